"""Carrying wall times, and the reason for the end, into an edit."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from codec.container import Reader, is_stored
from codec.container.records import Anchor, Ending, Provenance, TimeRecord
from codec.container.walltime import GAP_US, Dated, ticks_to_us
from codec.reading import Frames


class Dating:
    """Follows the spans of an edit, in order."""

    def __init__(self) -> None:
        self.after_gap = False  # whether wall time jumps where the newest span starts
        self._end_us: int | None = None
        self._ending = Ending.UNKNOWN

    def time_records(self, frames: Frames, span: range, seam: int) -> list[TimeRecord]:
        """What to store with a span whose first frame becomes frame `seam`."""
        due_us, cause = self._end_us, self._ending
        anchors, self._end_us, self._ending = [Anchor(seam, None)], None, Ending.UNKNOWN
        if isinstance(frames, Dated):
            anchors = frames.wall_times.within(span, seam - span.start)
            self._end_us = frames.wall_times.at(span[-1], frames.duration_ticks(span[-1]))
            if self._end_us is not None:
                self._ending = frames.ending if span.stop == len(frames) else Ending.EDIT
        start_us = anchors[0].wall_us
        self.after_gap = (
            due_us is not None and start_us is not None and abs(start_us - due_us) > GAP_US
        )
        if due_us is None and all(anchor.wall_us is None for anchor in anchors):
            return []
        return [replace(anchors[0], cause=cause), *anchors[1:], Provenance(self._ending)]


class Redating:
    """The same for a stored file that is encoded again, perhaps with fewer frames."""

    def __init__(self, source: Path, *, retimed: bool) -> None:
        self._anchors: deque[tuple[int, Anchor]] = deque()  # with their frames' times
        self._ending = Ending.UNKNOWN
        if is_stored(source) and not retimed:
            with Reader(source) as reader:
                anchors, self._ending = reader.wall_times.anchors, reader.ending
                self._anchors += ((reader.time_ticks(anchor.frame), anchor) for anchor in anchors)
        self._dated = bool(self._anchors)

    def before(self, frame: int, time_ticks: int) -> Iterator[TimeRecord]:
        while self._anchors and self._anchors[0][0] <= time_ticks:
            ticks, anchor = self._anchors.popleft()
            wall_us = anchor.wall_us and anchor.wall_us + ticks_to_us(time_ticks - ticks)
            yield Anchor(frame, wall_us, anchor.cause)

    def at_end(self, *, whole: bool) -> list[TimeRecord]:
        return [Provenance(self._ending if whole else Ending.EDIT)] if self._dated else []
