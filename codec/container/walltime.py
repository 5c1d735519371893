"""The time of day of a file's frames, from its anchors."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Protocol, runtime_checkable

from codec.container.records import Anchor, Ending
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND

MICROSECONDS = 10**6
GAP_US = 2 * MICROSECONDS  # less is a camera's jitter
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d):(\d\d(?:\.\d{1,30})?)(Z|[-+ ]\d\d:[0-5]\d)", re.ASCII
)
_STAMPED_NAME = re.compile(r"(.+)-(\d{8}T\d{6}\.\d{3}Z)\.mj2", re.DOTALL)


@dataclass(frozen=True)
class Gap:
    """Wall time that a file leaves out before a frame. It runs backwards if the clock did."""

    frame: int
    start_us: int
    end_us: int
    cause: Ending


class WallTimes:
    """Microseconds since 1970. Frames follow the last anchor before them at their own pace."""

    def __init__(self, anchors: Iterable[Anchor], time_ticks: Callable[[int], int]) -> None:
        by_frame = {anchor.frame: anchor for anchor in anchors}
        self.anchors = [by_frame[frame] for frame in sorted(by_frame)]
        self._time_ticks = time_ticks

    def at(self, index: int, later_ticks: int = 0) -> int | None:
        """When that frame was captured, or so much later. None if it is not known."""
        after = bisect_right(self.anchors, index, key=lambda anchor: anchor.frame)
        if not after or (anchor := self.anchors[after - 1]).wall_us is None:
            return None
        ticks = self._time_ticks(index) + later_ticks - self._time_ticks(anchor.frame)
        return anchor.wall_us + ticks_to_us(ticks)

    def within(self, span: range, shift: int) -> list[Anchor]:
        """The anchors of a copy of these frames, whose numbers are `shift` higher."""
        inside = (anchor for anchor in self.anchors if span.start < anchor.frame < span.stop)
        anchors = Anchor(span.start, self.at(span.start)), *inside
        return [replace(anchor, frame=anchor.frame + shift) for anchor in anchors]

    def gaps(self) -> Iterator[Gap]:
        for anchor in self.anchors:
            if anchor.frame and anchor.wall_us is not None:
                last = anchor.frame - 1
                due = self.at(last, self._time_ticks(anchor.frame) - self._time_ticks(last))
                if due is not None and abs(anchor.wall_us - due) > GAP_US:
                    yield Gap(anchor.frame, due, anchor.wall_us, anchor.cause)


@runtime_checkable
class Dated(Protocol):
    """A store of frames that may know when they were captured, and why they end."""

    @property
    def wall_times(self) -> WallTimes: ...

    @property
    def ending(self) -> Ending: ...


def captured_us(frames: object, index: int) -> int | None:
    return frames.wall_times.at(index) if isinstance(frames, Dated) else None


def ticks_to_us(ticks: int) -> int:
    return (ticks * MICROSECONDS + TICKS_PER_SECOND // 2) // TICKS_PER_SECOND


def us_to_ticks(microseconds: int) -> int:
    return (microseconds * TICKS_PER_SECOND + MICROSECONDS // 2) // MICROSECONDS


def to_datetime(wall_us: int) -> datetime:
    earliest, latest = (
        bound.replace(tzinfo=UTC) - _EPOCH for bound in (datetime.min, datetime.max)
    )
    return _EPOCH + min(max(timedelta(microseconds=wall_us), earliest), latest)


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def rfc3339(wall_us: int) -> str:
    """In UTC, to the millisecond."""
    return to_datetime(wall_us).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_rfc3339(text: str) -> int:
    """A space may stand for the `+` of an offset, which is what a URL makes of one."""
    if match := _RFC_3339.fullmatch(text.strip().upper()):
        date, minute, second, zone = match.groups()
        second = "59.999999" if second.startswith("60") else second  # a leap second
        with suppress(ValueError):
            moment = datetime.fromisoformat(f"{date}T{minute}:{second}{zone.replace(' ', '+')}")
            return from_datetime(moment)
    raise RoistreamError(f"{text[:40]!r} is not a time like 2026-12-21T14:32:05Z or ...+01:00")


def stamp(wall_us: int) -> str:
    """A time for a file's name."""
    return re.sub("[-:]", "", rfc3339(wall_us))


def parse_stamped_name(file_name: str) -> tuple[str, int] | None:
    """The camera and the start that a recording's name gives, if it is such a name."""
    match = _STAMPED_NAME.fullmatch(file_name)
    try:
        return (match[1], from_datetime(datetime.fromisoformat(match[2]))) if match else None
    except ValueError:  # no real date
        return None
