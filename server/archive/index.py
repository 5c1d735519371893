"""The list of a folder's finished recordings, which the files can always give again."""

from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

from codec.container.records import Ending
from server.archive.database import Database
from server.archive.folder import Recording

FILE_NAME = "index.sqlite"
_VERSION = 1
_SCHEMA = """
CREATE TABLE recordings (
    camera TEXT, file TEXT, size_bytes INTEGER, frames INTEGER,
    start_us INTEGER, end_us INTEGER, steady_us INTEGER, ending TEXT,
    PRIMARY KEY (camera, file)
);
CREATE INDEX by_order ON recordings (camera, steady_us, file);
"""
_BATCH = 256


class Index:
    """Thread-safe. Every call may wait for the disk."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder / FILE_NAME, _SCHEMA, _VERSION)

    def add(self, recordings: Sequence[Recording]) -> None:
        rows = [astuple(recording) for recording in recordings]
        self.database.change(("INSERT OR REPLACE INTO recordings VALUES (?,?,?,?,?,?,?,?)", rows))

    def remove(self, camera: str, files: Sequence[str]) -> None:
        rows = [(camera, file) for file in files]
        self.database.change(("DELETE FROM recordings WHERE camera = ? AND file = ?", rows))

    def totals(self) -> dict[str, int]:
        """Bytes, by camera."""
        return dict(
            self.database.query("SELECT camera, sum(size_bytes) FROM recordings GROUP BY 1")
        )

    def sizes(self, camera: str) -> dict[str, int]:
        query = "SELECT file, size_bytes FROM recordings WHERE camera = ?"
        return dict(self.database.query(query, camera))

    def oldest(self, camera: str) -> Recording | None:
        return next(iter(self._select("camera = ? ORDER BY steady_us, file LIMIT 1", camera)), None)

    def newest(self, camera: str) -> Recording | None:
        found = self._select("camera = ? ORDER BY steady_us DESC, file DESC LIMIT 1", camera)
        return next(iter(found), None)

    def expired(self, camera: str, age_us: int, steady_us: int, wall_us: int) -> list[Recording]:
        """Some that are older than the age at that steady time, and not recent by the wall time."""
        return self._select(
            "camera = ?1 AND steady_us < ?2 AND steady_us + end_us - start_us < ?2"
            " AND end_us NOT BETWEEN ?3 AND ?4 ORDER BY steady_us LIMIT ?5",
            *(camera, steady_us - age_us, wall_us - age_us, wall_us, _BATCH),
        )

    def _select(self, where: str, *parameters: object) -> list[Recording]:
        rows = self.database.query(f"SELECT * FROM recordings WHERE {where}", *parameters)
        return [_recording(row) for row in rows]


def _recording(row: Sequence[Any]) -> Recording:
    *fields, ending = row
    return Recording(*fields, Ending(ending))  # type: ignore[call-arg]
