"""When each frame of a video is due. The caller reads the clock and does the waiting."""

import math


class Pacer:
    """Ties a video's time, `seconds`, to a clock's, `now`.

    A frame more than `max_lag` late or `max_lead` early is due at once, and the rest follow from
    it: so playback neither rushes after a hold-up nor stalls at a jump in the timestamps.
    """

    def __init__(self, *, max_lag: float = math.inf, max_lead: float = math.inf) -> None:
        self._max_lag, self._max_lead = max_lag, max_lead
        self._origin: float | None = None  # when the video's time 0 is due

    @property
    def running(self) -> bool:
        return self._origin is not None

    def start(self, seconds: float, now: float) -> None:
        """Make that time of the video due at `now`."""
        self._origin = now - seconds

    def stop(self) -> None:
        self._origin = None

    def position(self, now: float) -> float:
        """The time of the video that is due at `now`. The pacer must be running."""
        assert self._origin is not None
        return now - self._origin

    def delay(self, seconds: float, now: float) -> float:
        """How long until a frame is due; negative if it is late. A stopped pacer starts with it."""
        if self.running:
            delay = seconds - self.position(now)
            if -self._max_lag <= delay <= self._max_lead:
                return delay
        self.start(seconds, now)
        return 0.0

    def postpone(self, delay: float) -> None:
        """Make every frame due that much later."""
        if self._origin is not None:
            self._origin += delay
