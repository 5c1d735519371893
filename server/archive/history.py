"""One camera's recordings by the clock, open ones included. Every call may wait for the disk."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from codec.container import Reader
from codec.container.records import Ending
from codec.container.walltime import GAP_US, MICROSECONDS
from codec.settings import Region
from server.archive.folder import UNBROKEN, Recording
from server.archive.keeper import Archive
from server.archive.motion import Moved, share

FOREVER_US = 2**62


@dataclass(frozen=True)
class Recorded:
    """Wall time with no gap in it."""

    start_us: int
    end_us: int
    ending: Ending | None  # None if it goes on


class History:
    def __init__(self, archive: Archive, camera: str) -> None:
        self.archive, self.camera = archive, camera
        self._index = archive.index

    def open(self, recording: Recording) -> Reader:
        return Reader(recording.path(self.archive.folder))

    def named(self, file: str) -> Recording | None:
        found = [recording for recording in self._growing() if recording.file == file]
        return found[0] if found else self._index.named(self.camera, file)

    def latest(self, count: int) -> list[Recording]:
        return _in_order(self._growing(), self._index.latest(self.camera, count))[::-1][:count]

    def overlapping(self, start_us: int, end_us: int) -> list[Recording]:
        """In the order of recording."""
        growing = [r for r in self._growing() if r.end_us > start_us and r.start_us < end_us]
        return _in_order(growing, self._index.overlapping(self.camera, start_us, end_us))

    def first_from(self, wall_us: int) -> Recording | None:
        found = *self._growing(), self._index.first_from(self.camera, wall_us)
        later = (r for r in found if r and r.start_us >= wall_us)
        return min(later, key=lambda recording: recording.start_us, default=None)

    def last_until(self, wall_us: int) -> Recording | None:
        found = *self._growing(), self._index.last_until(self.camera, wall_us)
        earlier = (r for r in found if r and r.end_us <= wall_us)
        return max(earlier, key=lambda recording: recording.end_us, default=None)

    def neighbour(self, recording: Recording, *, later: bool) -> Recording | None:
        found = _in_order(
            [recording, *self._growing()], [self._index.neighbour(recording, later=later)]
        )
        at = [other.file for other in found].index(recording.file) + (1 if later else -1)
        return found[at] if 0 <= at < len(found) else None

    def extent(self) -> tuple[int, int] | None:
        first, last = self.first_from(-FOREVER_US), self.last_until(FOREVER_US)
        return (first.start_us, last.end_us) if first and last else None

    def recorded(self, start_us: int, end_us: int) -> list[Recorded]:
        growing = {recording.file for recording in self._growing()}
        spans: list[Recorded] = []
        jitter_us = 0
        for recording in sorted(self.overlapping(start_us, end_us), key=lambda r: r.start_us):
            start, end = max(recording.start_us, start_us), min(recording.end_us, end_us)
            ending: Ending | None = recording.ending
            going_on = recording.file in growing and ending is Ending.INTERRUPTED
            if going_on or end < recording.end_us or (end == end_us and ending in UNBROKEN):
                ending = None
            if spans and start <= spans[-1].end_us + (0 if broke_off(spans[-1]) else jitter_us):
                if end > spans[-1].end_us:
                    spans[-1] = Recorded(spans[-1].start_us, end, ending)
            else:
                spans.append(Recorded(start, end, ending))
            # Under a recording's length, so that even a short one is missed if it is deleted.
            jitter_us = min(recording.end_us - recording.start_us, GAP_US) * 3 // 4
        return spans

    def activity(self, start_us: int, end_us: int, buckets: int) -> list[float | None]:
        growing = [
            (entry.recording.start_us, entry.recording.end_us, bytes(entry.motion.levels))
            for entry in self.archive.growing(self.camera)
        ]
        stored = self._index.levels(self.camera, start_us, end_us)
        return peaks([*growing, *stored], start_us, end_us, buckets)

    def events(self, start_us: int, end_us: int, region: Region | None, count: int) -> list[Moved]:
        """The newest so many, in the order of time."""
        recent = [
            event
            for entry in self.archive.growing(self.camera)
            for event in entry.motion.events_from(entry.recording.start_us)
            if event.matches(start_us, end_us, region)
        ]
        stored = self._index.events(self.camera, start_us, end_us, region, count)
        return sorted({*recent, *stored})[-count:]

    def is_analysed(self, start_us: int, end_us: int) -> bool:
        """Whether all that moved in that range is known. If not, it will be next."""
        if self._index.unanalysed_in(self.camera, start_us, end_us) is None:
            return self.archive.indexed.is_set()
        self.archive.analyst.hurry(self.camera, start_us, end_us)
        return False

    def _growing(self) -> list[Recording]:
        """Ask before the index, which a recording enters before it leaves these."""
        return [entry.recording for entry in self.archive.growing(self.camera)]


def peaks(
    spans: Iterable[tuple[int, int, bytes]], start_us: int, end_us: int, buckets: int
) -> list[float | None]:
    """The most activity in each bucket of a range, from spans with their `Motion.levels`."""
    highest, scale = np.full(buckets, -1, np.int16), buckets / (end_us - start_us)

    def bucket(wall_us: int) -> int:
        return min(max(int((wall_us - start_us) * scale), 0), buckets - 1)

    for first_us, last_us, levels in spans:
        if last_us <= start_us or first_us >= end_us:
            continue
        first, last = bucket(first_us), bucket(last_us - 1)
        seconds = np.frombuffer(levels.ljust((last_us - first_us) // MICROSECONDS + 1, b"\0"), "B")
        edges = (np.arange(first, last + 2) / scale + (start_us - first_us)) / MICROSECONDS
        starts = edges[:-1].clip(0, len(seconds) - 1).astype(int)
        ends = (np.ceil(edges[1:]) - 1).clip(0, len(seconds) - 1).astype(int)
        # A second that an edge divides counts on both sides of it.
        found = np.maximum(np.maximum.reduceat(seconds[: ends[-1] + 1], starts), seconds[ends])
        np.maximum(highest[first : last + 1], found, out=highest[first : last + 1])
    return [None if level < 0 else share(level) for level in highest.tolist()]


def broke_off(span: Recorded) -> bool:
    """Then even a short pause after it is a gap, and not a camera's jitter."""
    return span.ending not in (None, Ending.UNKNOWN, Ending.FORMAT, *UNBROKEN)


def _in_order(*lists: Iterable[Recording | None]) -> list[Recording]:
    by_file = {recording.file: recording for found in lists for recording in found if recording}
    return sorted(by_file.values(), key=lambda recording: (recording.steady_us, recording.file))
