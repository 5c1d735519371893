"""What moved in a recording, from its frames' headers. A finished one stores it as its appendix."""

from __future__ import annotations

import json
import logging
import math
import zlib
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from codec.container.walltime import MICROSECONDS, ticks_to_us
from codec.errors import DamagedError
from codec.events import Event, EventDetector, touches
from codec.profile import FrameInfo
from codec.reading import Frames
from codec.settings import Region

_MOST_SECONDS = 7 * 86400  # of one file, which the recorder ends long before
_MAX_JSON_BYTES = 2**26
_MAX_NUMBER = 2**53
_KEPT_SLIPS = 128  # more than one event spans
_log = logging.getLogger(__name__)


class Moved(NamedTuple):
    """An event, in wall time or else from its recording's start."""

    start_us: int
    end_us: int
    box: tuple[int, int, int, int]
    footprint: bytes

    def later_by(self, microseconds: int) -> Moved:
        return Moved(self.start_us + microseconds, self.end_us + microseconds, *self[2:])

    def matches(self, start_us: int, end_us: int, region: Region | None) -> bool:
        if not (self.end_us > start_us and self.start_us < end_us):
            return False
        if region is None:
            return True
        x, y, width, height = self.box
        across = x < region.x + region.width and region.x < x + width
        down = y < region.y + region.height and region.y < y + height
        return across and down and touches(self.footprint, region)


@dataclass
class Motion:
    """One thread may add to it while others read."""

    levels: bytearray = field(default_factory=bytearray)  # the peak of each second; see `share`
    events: list[Moved] = field(default_factory=list)  # they end here, but may start earlier
    ongoing: list[Moved] = field(default_factory=list)

    def events_from(self, start_us: int) -> list[Moved]:
        """In wall time, given the recording's start."""
        return [event.later_by(start_us) for event in (*self.events, *self.ongoing)]

    def __bytes__(self) -> bytes:
        events = [(e.start_us, e.end_us, *e.box, e.footprint.hex()) for e in self.events]
        return zlib.compress(json.dumps({"activity": list(self.levels), "events": events}).encode())

    @classmethod
    def parse(cls, appendix: bytes) -> Motion | None:
        with suppress(zlib.error, ValueError, KeyError, TypeError, RecursionError):
            members = json.loads(zlib.decompressobj().decompress(appendix, _MAX_JSON_BYTES))
            events = []
            for *numbers, footprint in members["events"]:
                if not all(type(n) is int and abs(n) < _MAX_NUMBER for n in numbers):
                    return None
                start_us, end_us, x, y, width, height = numbers
                events.append(
                    Moved(start_us, end_us, (x, y, width, height), bytes.fromhex(footprint))
                )
            return cls(bytearray(list(members["activity"])), events)
        return None


class MotionTracker:
    """Follows consecutive recordings, so that an event that crosses from one to the next is one."""

    def __init__(self, width: int, height: int) -> None:
        self.motion = Motion()
        self._size, self._failed = (width, height), False
        self._detector = EventDetector(width, height)
        self._first_ticks = self._end_ticks = 0
        self._slips: deque[tuple[int, int]] = deque(maxlen=_KEPT_SLIPS)  # ticks, microseconds

    def begin(self, first_ticks: int, slip_us: int = 0) -> Motion:
        """The next recording starts at that time, and so much later by the wall clock."""
        if slip_us > 0:
            self._slips.append((first_ticks, slip_us))
        self.motion.ongoing = []
        self.motion, self._first_ticks = Motion(), first_ticks
        return self.motion

    def feed(self, info: FrameInfo, time_ticks: int, duration_ticks: int) -> None:
        levels, elapsed_us = self.motion.levels, ticks_to_us(time_ticks - self._first_ticks)
        second = min(elapsed_us // MICROSECONDS, _MOST_SECONDS)
        levels += bytes(max(second + 1 - len(levels), 0))
        levels[second] = max(levels[second], math.ceil(255 * math.sqrt(info.activity)))
        self._end_ticks = time_ticks + duration_ticks
        try:
            self._note(self._detector.feed(info, time_ticks, duration_ticks))
        except Exception:  # no fault in finding events may stop a recording
            if not self._failed:
                _log.exception("some events could not be found")
            self._detector, self._failed = EventDetector(*self._size), True

    def read(self, frames: Frames, span: range, rest: Callable[[], None] = lambda: None) -> Motion:
        """Take these frames as the next recording. `rest` is called after each, and may raise."""
        motion = self.begin(self._end_ticks)
        shift = self._end_ticks - frames.time_ticks(span.start)
        for index in span:
            with suppress(DamagedError):
                times = frames.time_ticks(index) + shift, frames.duration_ticks(index)
                self.feed(frames.info(index), *times)
            rest()
        return motion

    def finish(self) -> None:
        self._note(self._detector.flush())

    def _note(self, changes: list[Event]) -> None:
        self.motion.ongoing = self._timed(self._detector.ongoing)
        self.motion.events += self._timed(event for event in changes if event.ended)

    def _timed(self, events: Iterable[Event]) -> list[Moved]:
        first, end = self._first_ticks, self._end_ticks
        return [
            Moved(
                ticks_to_us(event.start_ticks - first)
                - sum(slip_us for ticks, slip_us in self._slips if ticks > event.start_ticks),
                ticks_to_us(min(event.end_ticks, end) - first),
                event.box,
                event.footprint,
            )
            for event in events
        ]


def share(level: int) -> float:
    """Of the picture. Levels count its square root, so that a byte tells small things apart."""
    return round((level / 255) ** 2, 5)
