"""What one viewer's link and decoder can take, judged from its acknowledgements.

As in BBR, the link is a bottleneck with a delivery rate and a minimum round trip, and each is
estimated alone. `Link` feeds them, and adds the bytes in flight and the viewer's own rate cap.
"""

import math
from collections import deque
from dataclasses import dataclass

from codec.support.throughput import SHORTEST_SECONDS, Throughput

_RATE_MEMORY_SECONDS = 0.3
_ROUND_TRIP_MEMORY_SECONDS = 30.0
_RECOVERY_RATIO = 3.0
# A smaller and quicker message times the two ends' overheads rather than the link.
_SAMPLE_BYTES, _SAMPLE_SECONDS = 2000, 0.05
_PROBE_BYTES = 300
_MAX_FLIGHT_SECONDS = 0.5
_MAX_UNSHOWN_SECONDS = 0.2
_MAX_UNSHOWN_MESSAGES = 64
_DECODER_LATE_SECONDS = 0.12
_FIRST_BACKOFF_SECONDS, _LONGEST_BACKOFF_SECONDS = 2.0, 60.0


class MinRoundTrip:
    """The least round trip. Once it is old, a probe that no queue delayed may raise it."""

    def __init__(self) -> None:
        self.seconds, self._sampled_at = 0.0, -math.inf

    def sample(self, seconds: float, now: float, *, probe: bool) -> None:
        expired = now - self._sampled_at > _ROUND_TRIP_MEMORY_SECONDS
        if seconds < self.seconds or (expired and probe):
            self.seconds, self._sampled_at = seconds, now


class DeliveryRate(Throughput):
    """A moving average. An application-limited sample may raise it, and never lowers it."""

    def __init__(self) -> None:
        super().__init__(_RATE_MEMORY_SECONDS)

    def sample(self, size: int, seconds: float, now: float) -> None:
        gain = size / max(seconds, SHORTEST_SECONDS) / self.rate if self.measured else 0
        if gain > 1 or size >= _SAMPLE_BYTES or seconds >= _SAMPLE_SECONDS:
            # Slow samples take long, so they would outweigh a recovery for seconds.
            self.add(size, seconds, now, self.fade(now) / (2 if gain > _RECOVERY_RATIO else 1))


class Backoff:
    """Exponential: a failure soon after the last backoff doubles the next."""

    def __init__(self) -> None:
        self.until, self._seconds = -math.inf, _FIRST_BACKOFF_SECONDS

    def fail(self, now: float) -> None:
        if now >= self.until:
            again = now < self.until + self._seconds
            doubled = min(2 * self._seconds, _LONGEST_BACKOFF_SECONDS)
            self._seconds = doubled if again else _FIRST_BACKOFF_SECONDS
            self.until = now + self._seconds


@dataclass(slots=True)
class _Flight:
    end: int  # the position in the stream after it
    size: int
    since: float
    probe: bool = False  # it was small and the link was idle, so it times the round trip


class Link:
    """Sizes are bytes, positions count from the start of the stream, and times are seconds."""

    def __init__(self, cap: float = math.inf, *, acknowledged: bool = True) -> None:
        self.cap = cap
        self.acknowledged = acknowledged
        self.position = 0
        self._flights: deque[_Flight] = deque()
        self._unshown: deque[_Flight] = deque()
        self._bytes_in_flight = 0
        self._cap_free_at = self._last_arrival = -math.inf
        self._round_trip, self._delivery, self._decoder = MinRoundTrip(), DeliveryRate(), Backoff()

    def sent(self, size: int, now: float) -> None:
        self.position += size
        self._cap_free_at = max(self._cap_free_at, now) + size / self.cap
        if self.acknowledged:
            probe = (size < _PROBE_BYTES or size == self.position) and not self._flights
            self._flights.append(_Flight(self.position, size, now, probe))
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
        seconds = self._crossing_for(first, now)
        self._last_arrival = now
        self._round_trip.sample(now - flight.since, now, probe=flight.probe)
        if flight.end != flight.size:  # the greeting measures only the round trip
            self._delivery.sample(size, seconds, now)

    def shown(self, position: int, now: float) -> None:
        while self._unshown and self._unshown[0].end <= position:
            waited = now - self._unshown.popleft().since
            if waited > _DECODER_LATE_SECONDS and self._unshown:
                self._decoder.fail(now)

    def decoder_behind(self, now: float) -> bool:
        """Pictures have lately queued at the viewer, so it should be spared whole frames."""
        return now < self._decoder.until

    def rate(self, now: float) -> float:
        rate = self._delivery.rate
        if self._flights:  # an overdue message shows a fall before any acknowledgement can
            head = self._flights[0]
            waited = self._crossing_for(head, now)
            if waited > _SAMPLE_SECONDS:
                rate = min(rate, max(head.size, _SAMPLE_BYTES) / waited)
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
            self.silence(now) > self._round_trip.seconds + _MAX_FLIGHT_SECONDS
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

    def _start(self, flight: _Flight) -> float:
        """When the link was free to begin on a message."""
        return max(flight.since, self._last_arrival - self._round_trip.seconds)

    def _crossing_for(self, flight: _Flight, now: float) -> float:
        """How long a message has had the link, less the round trip."""
        return now - self._round_trip.seconds - self._start(flight)
