"""A link's rate, from timed transfers of which the older count for less."""

import math

# Until something has been timed, assume a thin link: 500 kbit/s.
FIRST_GUESS_BYTES_PER_SECOND = 62_500.0
SHORTEST_SECONDS = 0.001  # no transfer counts as quicker


class Throughput:
    """Bytes over seconds, both of which fade by a factor of e every `memory_seconds`."""

    def __init__(self, memory_seconds: float) -> None:
        self._memory_seconds = memory_seconds
        self._bytes = self._seconds = 0.0
        self._timed_at = -math.inf

    @property
    def measured(self) -> bool:
        return self._seconds > 0

    @property
    def rate(self) -> float:
        """Bytes a second."""
        return self._bytes / self._seconds if self.measured else FIRST_GUESS_BYTES_PER_SECOND

    def fade(self, now: float) -> float:
        """The weight that time has left to the earlier transfers."""
        return math.exp((self._timed_at - now) / self._memory_seconds)

    def add(self, size: int, seconds: float, now: float, fade: float | None = None) -> None:
        """Count a transfer that ended at `now`. Give a lower `fade` to forget the past sooner."""
        fade = self.fade(now) if fade is None else fade
        self._bytes = self._bytes * fade + size
        self._seconds = self._seconds * fade + max(seconds, SHORTEST_SECONDS)
        self._timed_at = now
