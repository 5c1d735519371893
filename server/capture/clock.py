"""One timeline for a live source, across all of its connections."""

from dataclasses import dataclass, replace

from codec.pictures.picture import TICKS_PER_SECOND, Picture
from codec.video.timing import MIN_STEP_TICKS

_TOLERANCE_TICKS = TICKS_PER_SECOND


@dataclass(frozen=True)
class Captured:
    picture: Picture
    camera_ticks: int | None  # by the source's own clock, if it has one
    arrived: float  # by time.monotonic()


class LiveClock:
    """Follows the camera's timestamps while they stay within a second of the wall clock."""

    def __init__(self) -> None:
        self._started: float | None = None
        self._time = -MIN_STEP_TICKS
        self._camera_ticks: int | None = None
        self._connected = False
        self._step = 0

    def disconnect(self) -> None:
        self._camera_ticks, self._connected = None, False

    def stamp(self, captured: Captured) -> Picture:
        """The picture on this timeline. Its duration is a guess: the step that led to it."""
        if self._started is None:
            self._started = captured.arrived
        time = wall = round((captured.arrived - self._started) * TICKS_PER_SECOND)
        if captured.camera_ticks is not None and self._camera_ticks is not None:
            step = captured.camera_ticks - self._camera_ticks
            claimed = self._time + step
            if 0 < step <= max(wall - self._time, 0) + _TOLERANCE_TICKS:
                late = claimed < wall - _TOLERANCE_TICKS
                time = wall if late else min(claimed, wall + _TOLERANCE_TICKS)
        time = max(time, self._time + MIN_STEP_TICKS)
        duration = time - self._time if self._connected else captured.picture.duration_ticks
        self._time, self._camera_ticks, self._connected = time, captured.camera_ticks, True
        # One long step is a stall, and a run of them is a slow camera.
        longest, self._step = max(_TOLERANCE_TICKS, 2 * self._step), duration
        return replace(captured.picture, time_ticks=time, duration_ticks=min(duration, longest))
