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
    def __init__(
        self, timeline: Timeline, start: int, frames: int | None, *, camera: bool = False
    ) -> None:
        """Of a camera, `frames` counts those that are sent; of a file, those that are passed."""
        self._timeline, camera = timeline, camera or timeline.live
        self.speed = self._asked_speed = 1.0
        self.index = self._newest if timeline.live else start  # the next frame
        self.last: int | None = None  # the last frame sent
        self.clock = Pacer()  # a file's; stopped, it starts again with the last frame on time
        self._last_ticks = math.inf
        self._sought = False
        limit = frames or math.inf
        self._stop = math.inf if camera else start + limit
        self._left = limit if camera else math.inf

    @property
    def has_all_it_asked_for(self) -> bool:
        return self.index >= self._stop or not self._left

    def set_speed(self, speed: float) -> None:
        """A camera plays at 1, but the speed holds for a jump into its past."""
        if speed != self._asked_speed:
            self._asked_speed, self.speed = speed, 1 if self._timeline.live else speed
            self.clock.stop()

    def carry_on(self, timeline: Timeline) -> None:
        """Into one whose numbers and times follow on."""
        self._timeline = timeline

    def leave_for(self, timeline: Timeline) -> None:
        """One that has nothing in common with this. A seek must follow."""
        self._timeline, self.last, self._last_ticks = timeline, None, math.inf
        if timeline.live:
            self._asked_speed = 1
        self.speed = self._asked_speed

    def ticks_in(self, seconds: float) -> int:
        """How much of the video plays in so many seconds."""
        return round(seconds * self.speed * TICKS_PER_SECOND)

    def seconds_for(self, ticks: float) -> float:
        return ticks / TICKS_PER_SECOND / self.speed

    def skim_ticks(self, seconds: float, now: float) -> int:
        """The time to show so long after the last frame sent, or the one that is due if later."""
        due = self.ticks_in(self.clock.position(now)) if self.clock.running else 0
        return max(int(self._last_ticks) + self.ticks_in(seconds), due)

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
            self.clock.start(self.seconds_for(min(self._last_ticks, time_ticks)), now)
        return -self.clock.delay(self.seconds_for(time_ticks), now)

    @property
    def _newest(self) -> int:
        return max(len(self._timeline) - 1, 0)
