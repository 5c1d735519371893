"""The host's two clocks, which tests replace, and the archive's own."""

import time

from codec.container.records import Ending
from codec.container.walltime import MICROSECONDS
from server.archive.folder import Recording

_LONGEST_STOP_US = 366 * 86400 * MICROSECONDS
_SETTLING_SECONDS = 600  # for a clock that is wrong at a start to be set


class Clock:
    def wall(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


class SteadyClock:
    """Microseconds that never step or go back, even across restarts. See docs/recording.md."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._started_us = self._origin_us = round(clock.wall() * MICROSECONDS)
        self._started = clock.monotonic()
        self._doubted_us = 0

    def at(self, monotonic: float) -> int:
        return self._origin_us + round((monotonic - self._started) * MICROSECONDS)

    def now(self) -> int:
        return self.at(self._clock.monotonic())

    def now_for_ages(self) -> int:
        """At first without the stop before this start, which a wrong clock may have made up."""
        settling = self._clock.monotonic() - self._started < _SETTLING_SECONDS
        return self.now() - (self._doubted_us if settling else 0)

    def resume_after(self, newest: Recording | None) -> None:
        """Go on from the last recording of an earlier run."""
        self._origin_us, self._doubted_us = self._started_us, 0
        if newest:
            stopped_us = max(self._started_us - newest.end_us, 0)
            if newest.ending is not Ending.UNKNOWN:  # the first release kept no steady time
                self._doubted_us = stopped_us = 0 if stopped_us > _LONGEST_STOP_US else stopped_us
            self._origin_us = newest.steady_end_us + stopped_us

    def overtake(self, newest: Recording | None) -> None:
        """Recordings that were moved in must come before those that are still to be made."""
        if newest:
            self._origin_us += max(newest.steady_end_us - self.now(), 0)
