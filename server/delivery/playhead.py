"""Where one viewer is in a stream: which frame is next, when it is due, and when to skip."""

import math
from typing import Protocol

from codec.errors import DamagedError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.profile import FrameInfo
from server.delivery import timing
from server.delivery.link import Link

_FIXED_MODE_SLACK_SECONDS = 2.0  # lateness past which a fixed mode holds a file or skips a camera


class Timeline(Protocol):
    live: bool
    first: int
    complete: bool

    def __len__(self) -> int: ...

    def time_ticks(self, index: int, /) -> int: ...

    def index_at(self, ticks: int) -> int: ...

    def info(self, index: int, /) -> FrameInfo: ...


class Playhead:
    def __init__(self, timeline: Timeline, start: int, frames: int | None, *, paced: bool) -> None:
        self._timeline, self._paced = timeline, paced
        self.index = self._newest if timeline.live else start  # the next frame
        self.last: int | None = None  # the last frame sent
        self.awaited = True  # the viewer waits for a picture, after a join or a seek
        self._sought = False
        self._origin: float | None = None  # when a stored stream's time 0 is due
        limit = frames or math.inf
        self._stop = math.inf if timeline.live else start + limit
        self._left = limit if timeline.live else math.inf

    @property
    def has_all_it_asked_for(self) -> bool:
        return self.index >= self._stop or not self._left

    @property
    def clock_stands(self) -> bool:
        return self._origin is None and not self._timeline.live

    def stop_clock(self) -> None:
        """It starts again when the next frame is asked for, with the last one on time."""
        self._origin = None

    def seek(self, index: int) -> None:
        self.index = self._newest if self._timeline.live else index
        self.awaited = self._sought = True
        self.stop_clock()
        self.keep_inside()
        if self.index >= self._stop:
            self._stop = math.inf

    def keep_inside(self) -> None:
        """A seek past the end goes to the last frame, as soon as it is known which that is."""
        if self.awaited and self._sought and self._timeline.complete:
            self.index = min(self.index, self._newest)

    def note_sent(self, index: int) -> None:
        self.last, self.awaited, self._left = index, False, self._left - 1

    def advance(self) -> None:
        self.index += 1
        self._sought = False

    def lateness(self, now: float) -> float:
        """Seconds since the next frame was due; negative if it is not due yet."""
        timeline = self._timeline
        if self.awaited or not self._paced:
            return 0
        if timeline.live:
            if self.index < timeline.first:
                return math.inf
            return self._seconds(self._newest) - self._seconds(self.index)
        if self._origin is None:
            shown = self.index if self.last is None else min(self.last, self.index)
            self._origin = now - self._seconds(shown)
        return now - self._origin - self._seconds(self.index)

    def catch_up(self, link: Link, now: float, *, adapting: bool) -> None:
        """Move on to a later frame if the viewer should skip."""
        late, live = self.lateness(now), self._timeline.live
        if live and (self.awaited or self.index < self._timeline.first):
            self.index = self._newest
        elif adapting:
            if late >= timing.LATE_SECONDS:
                self._weigh_skip(late, link, now)
        elif late > _FIXED_MODE_SLACK_SECONDS:
            if self._origin is None:
                self.index = self._newest
            else:
                self._origin += late

    def _weigh_skip(self, late: float, link: Link, now: float) -> None:
        timeline = self._timeline
        ticks = timeline.time_ticks(self.index) + round(late * TICKS_PER_SECOND)
        due = timeline.index_at(ticks)
        try:
            if late < timing.HOPELESS_SECONDS:
                overdue = [timeline.info(index) for index in range(self.index, due + 1)]
                if due == self.index or not timing.skip_pays(overdue, link.rate(now)):
                    return
            ticks += round(timing.skip_lead(timeline.info(due), link, now) * TICKS_PER_SECOND)
        except DamagedError:
            return
        self.index = int(min(timeline.index_at(ticks), self._stop - 1))

    @property
    def _newest(self) -> int:
        return max(len(self._timeline) - 1, 0)

    def _seconds(self, index: int) -> float:
        return self._timeline.time_ticks(index) / TICKS_PER_SECOND
