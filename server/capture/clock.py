"""One timeline for a live source, across all of its connections."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from codec.pictures.picture import TICKS_PER_SECOND, Picture
from codec.video.reduction import RateLimit
from codec.video.timing import MIN_STEP_TICKS

_TOLERANCE_TICKS = TICKS_PER_SECOND


@dataclass(frozen=True)
class Captured:
    make: Callable[[], Picture | None]  # called only if it is kept; None if it proves spoilt
    camera_ticks: int | None  # by the source's own clock, if it has one
    arrived: float  # by time.monotonic()


class LiveClock:
    """Follows the camera's timestamps while they stay within a second of the wall clock."""

    def __init__(self, max_fps: float | None = None) -> None:
        self._limit = RateLimit(max_fps)
        self._started: float | None = None
        self._time = -MIN_STEP_TICKS
        self._camera_ticks: int | None = None
        self._kept_time: int | None = None  # of the last picture kept from this connection
        self._kept_step = 0

    def disconnect(self) -> None:
        self._camera_ticks = self._kept_time = None
        self._limit.restart()

    def stamp(self, captured: Captured) -> Picture | None:
        """The picture on this timeline, if it is kept. Its duration is a guess: the last step."""
        time = self._advance(captured)
        if not self._limit.keeps(time):
            return None
        if (picture := captured.make()) is None:
            self._limit.restart()
            return None
        interval = round(self._limit.interval_ticks)
        first_step = max(picture.duration_ticks, interval)
        step = first_step if self._kept_time is None else time - self._kept_time
        # One long step is a stall, and a run of them is a slow camera.
        longest = max(_TOLERANCE_TICKS, 2 * self._kept_step, 2 * interval)
        self._kept_time, self._kept_step = time, step
        return replace(picture, time_ticks=time, duration_ticks=min(step, longest))

    def _advance(self, captured: Captured) -> int:
        if self._started is None:
            self._started = captured.arrived
        time = wall = round((captured.arrived - self._started) * TICKS_PER_SECOND)
        if captured.camera_ticks is not None and self._camera_ticks is not None:
            step = captured.camera_ticks - self._camera_ticks
            claimed = self._time + step
            if 0 < step <= max(wall - self._time, 0) + _TOLERANCE_TICKS:
                late = claimed < wall - _TOLERANCE_TICKS
                time = wall if late else min(claimed, wall + _TOLERANCE_TICKS)
        self._time = max(time, self._time + MIN_STEP_TICKS)
        self._camera_ticks = captured.camera_ticks
        return self._time
