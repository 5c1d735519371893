"""A folder's finished recordings and what moved in them, which the files can always give again."""

import itertools
from collections.abc import Sequence
from dataclasses import astuple, fields
from operator import attrgetter
from pathlib import Path
from typing import Any

from codec.container.records import Ending
from codec.events import touches
from codec.settings import Region
from server.archive.database import Database, Statement
from server.archive.folder import Recording
from server.archive.motion import Motion, Moved

FILE_NAME = "index.sqlite"
_VERSION = 3
_SCHEMA = """
CREATE TABLE recordings (
    id INTEGER PRIMARY KEY, camera TEXT, file TEXT, size_bytes INTEGER, frames INTEGER,
    start_us INTEGER, end_us INTEGER, steady_us INTEGER, ending TEXT,
    profile TEXT, width INTEGER, height INTEGER, analysed INTEGER DEFAULT 0,
    UNIQUE (camera, file)
);
CREATE INDEX by_order ON recordings (camera, steady_us, file);
CREATE INDEX by_end ON recordings (camera, end_us, start_us) WHERE frames;
CREATE INDEX by_start ON recordings (camera, start_us) WHERE frames;
CREATE INDEX unanalysed ON recordings (steady_us) WHERE NOT analysed;
CREATE TABLE activity (
    recording INTEGER PRIMARY KEY REFERENCES recordings ON DELETE CASCADE, levels BLOB
);
CREATE TABLE events (
    recording INTEGER REFERENCES recordings ON DELETE CASCADE, camera TEXT,
    start_us INTEGER, end_us INTEGER, x INTEGER, y INTEGER, width INTEGER, height INTEGER,
    footprint BLOB
);
CREATE INDEX events_by_start ON events (camera, start_us);
CREATE INDEX events_by_recording ON events (recording);
"""
_FIELDS = [field.name for field in fields(Recording)]
_COLUMNS = ", ".join(_FIELDS)
_row_of = attrgetter(*_FIELDS)
_NAMED = "camera = ? AND file = ?"
_OVERLAPS = "camera = ? AND frames AND end_us > ? AND +start_us < ?"
_BATCH = 256
_EVENT_PAGE = 5000
_LONGEST_EVENT_US = 3600 * 10**6  # the detector ends one after minutes
_MOST_PIXELS = 2**31


class Index:
    """Thread-safe. Every call may wait for the disk. Queries by time pass over broken files."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder / FILE_NAME, _SCHEMA, _VERSION)

    def add(self, found: Sequence[tuple[Recording, Motion | None]]) -> None:
        insert = f"REPLACE INTO recordings ({_COLUMNS}) VALUES ({','.join('?' * len(_FIELDS))})"
        analysed = [(recording, motion) for recording, motion in found if motion]
        self.database.change((insert, [_row_of(r) for r, _ in found]), *_storing(analysed))

    def set_motion(self, found: Sequence[tuple[Recording, Motion]]) -> None:
        self.database.change(*_storing(found))

    def remove(self, camera: str, files: Sequence[str]) -> None:
        rows = [(camera, file) for file in files]
        self.database.change((f"DELETE FROM recordings WHERE {_NAMED}", rows))

    def forget_broken(self) -> None:
        self.database.change(("DELETE FROM recordings WHERE NOT frames", [()]))

    def totals(self) -> dict[str, int]:
        """Bytes, by camera."""
        query = "SELECT camera, sum(size_bytes) FROM recordings GROUP BY +camera"
        return dict(self.database.query(query))

    def sizes(self, camera: str) -> dict[str, int]:
        query = "SELECT file, size_bytes FROM recordings WHERE camera = ?"
        return dict(self.database.query(query, camera))

    def oldest(self, camera: str) -> Recording | None:
        return self._first("camera = ? ORDER BY steady_us, file", camera)

    def newest(self, camera: str) -> Recording | None:
        return self._first("camera = ? ORDER BY steady_us DESC, file DESC", camera)

    def latest(self, camera: str, count: int) -> list[Recording]:
        order = "ORDER BY steady_us DESC, file DESC"
        return self._select(f"camera = ? AND +frames {order} LIMIT ?", camera, count)

    def named(self, camera: str, file: str) -> Recording | None:
        return self._first(_NAMED, camera, file)

    def neighbour(self, recording: Recording, *, later: bool) -> Recording | None:
        """In the order of recording."""
        sign, order = (">", "ASC") if later else ("<", "DESC")
        return self._first(
            f"camera = ? AND (steady_us, file) {sign} (?, ?) AND +frames AND file != ?3"
            f" ORDER BY steady_us {order}, file {order}",
            *(recording.camera, recording.steady_us, recording.file),
        )

    def overlapping(self, camera: str, start_us: int, end_us: int) -> list[Recording]:
        return self._select(_OVERLAPS, camera, start_us, end_us)

    def first_from(self, camera: str, wall_us: int) -> Recording | None:
        where = "camera = ? AND frames AND start_us >= ? ORDER BY start_us"
        return self._first(where, camera, wall_us)

    def last_until(self, camera: str, wall_us: int) -> Recording | None:
        where = "camera = ? AND frames AND end_us <= ? ORDER BY end_us DESC"
        return self._first(where, camera, wall_us)

    def expired(self, camera: str, age_us: int, steady_us: int, wall_us: int) -> list[Recording]:
        """Some that are older than the age at that steady time, and not recent by the wall time."""
        return self._select(
            "camera = ?1 AND steady_us < ?2 AND steady_us + end_us - start_us < ?2"
            " AND end_us NOT BETWEEN ?3 AND ?4 ORDER BY steady_us LIMIT ?5",
            *(camera, steady_us - age_us, wall_us - age_us, wall_us, _BATCH),
        )

    def is_analysed(self, recording: Recording) -> bool:
        return not self._first(f"{_NAMED} AND NOT analysed", recording.camera, recording.file)

    def newest_unanalysed(self) -> Recording | None:
        return self._first("NOT analysed ORDER BY steady_us DESC")

    def unanalysed_in(self, camera: str, start_us: int, end_us: int) -> Recording | None:
        return self._first(f"{_OVERLAPS} AND NOT analysed", camera, start_us, end_us)

    def levels(self, camera: str, start_us: int, end_us: int) -> list[tuple[int, int, bytes]]:
        """The start, the end and the `Motion.levels` of each recording in that range."""
        tables = "recordings LEFT JOIN activity ON recording = id"
        query = f"SELECT start_us, end_us, coalesce(levels, x'') FROM {tables} WHERE {_OVERLAPS}"
        return self.database.query(query, camera, start_us, end_us)

    def events(
        self, camera: str, start_us: int, end_us: int, region: Region | None, count: int
    ) -> list[Moved]:
        """The newest so many that overlap the range, newest first."""
        x, y, width, height = (
            min(term, _MOST_PIXELS) for term in astuple(region or Region(0, 0, *[_MOST_PIXELS] * 2))
        )
        query = (
            "SELECT start_us, end_us, x, y, width, height, footprint FROM events"
            " WHERE camera = ? AND start_us > ? AND start_us < ? AND end_us > ?"
            " AND x + width > ? AND y + height > ? AND x < ? AND y < ?"
            " ORDER BY start_us DESC LIMIT ? OFFSET ?"
        )
        bounds = start_us - _LONGEST_EVENT_US, end_us, start_us, x, y, x + width, y + height
        page = _EVENT_PAGE if region else min(count, _EVENT_PAGE)
        found: list[Moved] = []
        for offset in itertools.count(0, page):
            rows = self.database.query(query, camera, *bounds, page, offset)
            found += (
                Moved(row[0], row[1], row[2:6], row[6])
                for row in rows
                if region is None or touches(row[6], region)
            )
            if len(rows) < page or len(found) >= count:
                break
        return found[:count]

    def _first(self, where: str, *parameters: object) -> Recording | None:
        return next(iter(self._select(f"{where} LIMIT 1", *parameters)), None)

    def _select(self, where: str, *parameters: object) -> list[Recording]:
        rows = self.database.query(f"SELECT {_COLUMNS} FROM recordings WHERE {where}", *parameters)
        return [_recording(list(row)) for row in rows]


def _storing(analysed: Sequence[tuple[Recording, Motion]]) -> list[Statement]:
    """A recording that has been deleted meanwhile selects no row, and so stores nothing."""
    names = [(recording.camera, recording.file) for recording, _ in analysed]
    levels = [(bytes(motion.levels), r.camera, r.file) for r, motion in analysed]
    events = [
        (event.start_us, event.end_us, *event.box, event.footprint, r.camera, r.file)
        for r, motion in analysed
        for event in motion.events_from(r.start_us)
    ]
    source = f"FROM recordings WHERE {_NAMED} AND NOT +analysed"
    return [
        (f"INSERT INTO activity SELECT id, ? {source}", levels),
        (f"INSERT INTO events SELECT id, camera, ?, ?, ?, ?, ?, ?, ? {source}", events),
        (f"UPDATE recordings SET analysed = 1 WHERE {_NAMED}", names),
    ]


def _recording(row: list[Any]) -> Recording:
    at = _FIELDS.index("ending")
    row[at] = Ending(row[at])
    return Recording(*row)
