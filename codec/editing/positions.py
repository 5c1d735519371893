"""Places in a video as users write them: 125, 12.5s, 1:02 or 1:02:03.5."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from fractions import Fraction

from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.reading import Frames

_FRAME = re.compile(r"[0-9]{1,12}")
_SECONDS = re.compile(r"([0-9]{1,12}(?:[.,][0-9]{0,18})?|[.,][0-9]{1,18})\s*s", re.IGNORECASE)
_CLOCK = re.compile(r"([0-9]{1,9})(?::([0-5][0-9]))?:([0-5][0-9](?:[.,][0-9]{1,18})?)")
# Times are printed to the millisecond, and a printed time must lead back to its frame.
_SLACK_TICKS = TICKS_PER_SECOND // 2000


@dataclass(frozen=True)
class Position:
    text: str
    value: int  # a frame number, or ticks
    is_time: bool

    @classmethod
    def parse(cls, text: str) -> Position:
        text = text.strip()
        if _FRAME.fullmatch(text):
            return cls(text, int(text), False)
        if match := _SECONDS.fullmatch(text) or _CLOCK.fullmatch(text):
            seconds = Fraction()
            for term in filter(None, match.groups()):
                seconds = 60 * seconds + Fraction(term.replace(",", "."))
            return cls(text, round(seconds * TICKS_PER_SECOND), True)
        raise RoistreamError(
            f"{text[:40]!r} is not a frame like 125, nor a time like 12.5s or 1:02"
        )

    def frame(self, frames: Frames) -> int:
        """The first frame from this place on; `len(frames)` at the very end."""
        count = len(frames)
        if self.value > (end_ticks(frames) + _SLACK_TICKS if self.is_time else count):
            raise RoistreamError(
                f"{self.text} is past the end: the video has {count} frames "
                f"and lasts {clock(end_ticks(frames))}"
            )
        if not self.is_time:
            return self.value
        found = first_from(frames, self.value)
        overshoot = self.value - frames.time_ticks(found - 1) if found else _SLACK_TICKS + 1
        exact = found < count and frames.time_ticks(found) == self.value
        return found - 1 if overshoot <= _SLACK_TICKS and not exact else found


Place = int | str | None


def frame_range(frames: Frames, start: Place = None, end: Place = None) -> range:
    """The frames from `start` up to but without `end`. An empty range is refused."""
    first = 0 if start is None else Position.parse(str(start)).frame(frames)
    stop = len(frames) if end is None else Position.parse(str(end)).frame(frames)
    if first >= stop:
        raise RoistreamError(
            f"there is no frame from {start or 0} up to {'the end' if end is None else end} "
            f"(the end is left out; the video has {len(frames)} frames)"
        )
    return range(first, stop)


def frame_at(frames: Frames, ticks: int, first: int = 0) -> int:
    """The frame on show at that time, or the nearest one from `first` on."""
    return max(bisect_right(range(len(frames)), ticks, first, key=frames.time_ticks) - 1, first)


def first_from(frames: Frames, ticks: int) -> int:
    """The first frame that starts at that time or later; if none does, the count of frames."""
    return bisect_left(range(len(frames)), ticks, key=frames.time_ticks)


def end_ticks(frames: Frames, end: int | None = None) -> int:
    """When the frame before `end` is over; by default the last."""
    last = (len(frames) if end is None else end) - 1
    return frames.time_ticks(last) + frames.duration_ticks(last) if last >= 0 else 0


def clock(ticks: int) -> str:
    """A time that Position.parse reads back, like 1:02.500."""
    minutes, milliseconds = divmod(round(Fraction(ticks * 1000, TICKS_PER_SECOND)), 60_000)
    hours, minutes = divmod(minutes, 60)
    return (f"{hours}:{minutes:02}" if hours else str(minutes)) + f":{milliseconds / 1000:06.3f}"
