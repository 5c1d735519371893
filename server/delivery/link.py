"""What one viewer's link and decoder can take, judged from its acknowledgements."""

import math
from collections import deque
from typing import NamedTuple

# Until a picture has been timed, assume a thin link: 500 kbit/s.
FIRST_GUESS_BYTES_PER_SECOND = 62_500.0
_MEMORY_SECONDS = 0.3
_ROUND_TRIP_MEMORY_SECONDS = 30.0
_LEAP = 3.0
_SHORTEST_SECONDS = 0.001
# A small, quick message times the two ends' overheads rather than the link.
_TELLING_BYTES, _TELLING_SECONDS = 2000, 0.05
_PROBE_BYTES = 300
_MAX_FLIGHT_SECONDS = 0.5
_MAX_UNSHOWN_SECONDS = 0.2
_MAX_UNSHOWN_MESSAGES = 64
_BEHIND_SECONDS = 0.12
_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 2.0, 60.0


class _Flight(NamedTuple):
    end: int  # the position in the stream after it
    size: int
    since: float
    alone: bool = False  # it was small and the link was idle, so it times the round trip


class Link:
    """Sizes are bytes, positions count from the start of the stream, and times are seconds."""

    def __init__(self, cap: float = math.inf, *, acknowledged: bool = True) -> None:
        self.cap = cap
        self.acknowledged = acknowledged
        self.position = 0
        self._flights: deque[_Flight] = deque()
        self._unshown: deque[_Flight] = deque()
        self._bytes_in_flight = 0
        self._cap_free_at = self._last_arrival = self._last_sample = -math.inf
        self._round_trip, self._round_trip_at = 0.0, -math.inf
        self._timed_bytes = self._timed_seconds = 0.0
        self._behind_until, self._rest = -math.inf, _FIRST_REST_SECONDS

    def sent(self, size: int, now: float) -> None:
        self.position += size
        self._cap_free_at = max(self._cap_free_at, now) + size / self.cap
        if self.acknowledged:
            alone = (size < _PROBE_BYTES or size == self.position) and not self._flights
            self._flights.append(_Flight(self.position, size, now, alone))
            self._bytes_in_flight += size

    def received(self, position: int, now: float) -> None:
        if not self._flights or self._flights[0].end > position:
            return
        first, size = self._flights[0], 0
        while self._flights and self._flights[0].end <= position:
            flight = self._flights.popleft()
            self._unshown.append(_Flight(flight.end, flight.size, now))
            size += flight.size
        self._bytes_in_flight -= size
        seconds = max(now - self._round_trip - self._start(first), _SHORTEST_SECONDS)
        self._last_arrival = now
        self._note_round_trip(flight, now)
        if flight.end == flight.size:
            return  # the greeting measures the round trip
        faster = self._timed_seconds and size / seconds > self._measured
        if faster or size >= _TELLING_BYTES or seconds >= _TELLING_SECONDS:
            fade = math.exp((self._last_sample - now) / _MEMORY_SECONDS)
            if faster and size / seconds > _LEAP * self._measured:
                fade /= 2  # slow samples take long, so they would outweigh a recovery for seconds
            self._timed_bytes = self._timed_bytes * fade + size
            self._timed_seconds = self._timed_seconds * fade + seconds
            self._last_sample = now

    def shown(self, position: int, now: float) -> None:
        while self._unshown and self._unshown[0].end <= position:
            waited = now - self._unshown.popleft().since
            if waited > _BEHIND_SECONDS and self._unshown and not self.decoder_behind(now):
                # Each relapse doubles the rest, so that a slow viewer is seldom tried again.
                relapse = now < self._behind_until + self._rest
                doubled = min(2 * self._rest, _LONGEST_REST_SECONDS)
                self._rest = doubled if relapse else _FIRST_REST_SECONDS
                self._behind_until = now + self._rest

    def decoder_behind(self, now: float) -> bool:
        """Pictures have lately queued at the viewer, so it should be spared whole frames."""
        return now < self._behind_until

    def rate(self, now: float) -> float:
        rate = self._measured
        if self._flights:  # an overdue message shows a fall before any acknowledgement can
            head = self._flights[0]
            waited = now - self._round_trip - self._start(head)
            if waited > _TELLING_SECONDS:
                rate = min(rate, max(head.size, _TELLING_BYTES) / waited)
        return min(rate, self.cap)

    def backlog(self, now: float) -> float:
        """How long a message sent now would wait behind others."""
        free_at = self._cap_free_at
        if self._flights:
            crossing = self._bytes_in_flight / self.rate(now)
            free_at = max(free_at, self._start(self._flights[0]) + crossing)
        return max(0.0, free_at - now)

    def cap_backlog(self, now: float) -> float:
        return max(0.0, self._cap_free_at - now)

    def blocked(self, now: float) -> bool:
        """Nothing more should be sent before the viewer is heard from."""
        return (
            self.silence(now) > self._round_trip + _MAX_FLIGHT_SECONDS
            or len(self._unshown) >= _MAX_UNSHOWN_MESSAGES
            or (len(self._unshown) > 1 and now - self._unshown[0].since > _MAX_UNSHOWN_SECONDS)
        )

    def silence(self, now: float) -> float:
        """The age of the oldest message that has not arrived."""
        return now - self._flights[0].since if self._flights else 0.0

    @property
    def idle(self) -> bool:
        return not self._flights

    @property
    def outstanding(self) -> int:
        """Messages that are on their way or waiting to be shown."""
        return len(self._flights) + len(self._unshown)

    @property
    def _measured(self) -> float:
        if not self._timed_seconds:
            return FIRST_GUESS_BYTES_PER_SECOND
        return self._timed_bytes / self._timed_seconds

    def _start(self, flight: _Flight) -> float:
        """When the link was free to begin on a message."""
        return max(flight.since, self._last_arrival - self._round_trip)

    def _note_round_trip(self, flight: _Flight, now: float) -> None:
        expired = now - self._round_trip_at > _ROUND_TRIP_MEMORY_SECONDS
        if now - flight.since < self._round_trip or (expired and flight.alone):
            self._round_trip, self._round_trip_at = now - flight.since, now
