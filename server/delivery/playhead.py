"""Where one viewer is in a stream: which frame is next, and when it is due."""

import math
from typing import Protocol

from codec.pictures.picture import TICKS_PER_SECOND
from codec.support.pacing import Pacer


class Timeline(Protocol):
    live: bool
    complete: bool
    newest_ticks: int

    def __len__(self) -> int: ...


class Playhead:
    def __init__(self, timeline: Timeline, start: int, frames: int | None) -> None:
        self._timeline = timeline
        self.index = self._newest if timeline.live else start  # the next frame
        self.last: int | None = None  # the last frame sent
        self.clock = Pacer()  # a file's; stopped, it starts again with the last frame on time
        self._last_ticks = math.inf
        self._sought = False
        limit = frames or math.inf
        self._stop = math.inf if timeline.live else start + limit
        self._left = limit if timeline.live else math.inf

    @property
    def has_all_it_asked_for(self) -> bool:
        return self.index >= self._stop or not self._left

    def seek(self, index: int) -> None:
        self.index = self._newest if self._timeline.live else index
        self._sought = True
        self.clock.stop()
        self.keep_inside()
        if self.index >= self._stop:
            self._stop = math.inf

    def keep_inside(self) -> None:
        """A seek past the end goes to the last frame, as soon as it is known which that is."""
        if self._sought and self._timeline.complete:
            self.index = min(self.index, self._newest)

    def skip_to(self, index: float) -> None:
        """No further than the newest frame, or the last that the viewer asked for."""
        self.index = int(min(index, self._newest, self._stop - 1))

    def note_sent(self, time_ticks: int) -> None:
        self.last, self._last_ticks, self._left = self.index, time_ticks, self._left - 1

    def advance(self) -> None:
        self.index += 1
        self._sought = False

    def lateness(self, time_ticks: int, now: float) -> float:
        """Seconds since the frame of that time was due; negative if it is not due yet."""
        if self._timeline.live:
            return (self._timeline.newest_ticks - time_ticks) / TICKS_PER_SECOND
        if not self.clock.running:
            self.clock.start(min(self._last_ticks, time_ticks) / TICKS_PER_SECOND, now)
        return -self.clock.delay(time_ticks / TICKS_PER_SECOND, now)

    @property
    def _newest(self) -> int:
        return max(len(self._timeline) - 1, 0)
