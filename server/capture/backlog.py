"""The packets between a camera's connection and its decoder."""

import threading
from collections import deque
from dataclasses import dataclass

import av

from codec.errors import RoistreamError

_MAX_LAG_SECONDS = 0.5
_MAX_BYTES = 64 * 2**20
_MAX_PACKETS = 1000


@dataclass(frozen=True)
class Arrival:
    packet: av.Packet
    time: float


class Backlog:
    """Sheds what a slow decoder has not reached, always up to a keyframe so that none is spoilt."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[Arrival] = deque()
        self._bytes = 0
        self._needs_key = False
        self._end: RoistreamError | None = None

    def put(self, arrival: Arrival, *, independent: bool) -> None:
        """`independent` is for codecs such as JPEG, in which only the newest packet matters."""
        key = independent or arrival.packet.is_keyframe
        with self._changed:
            late = self._waiting and arrival.time - self._waiting[0].time > _MAX_LAG_SECONDS
            full = self._bytes > _MAX_BYTES or len(self._waiting) >= _MAX_PACKETS
            if independent or (key and late) or full:
                self._waiting.clear()
                self._bytes, self._needs_key = 0, True
            if key or not self._needs_key:
                self._waiting.append(arrival)
                self._bytes += arrival.packet.size
                self._needs_key = False
                self._changed.notify()

    def end(self, cause: RoistreamError) -> None:
        with self._changed:
            self._end = cause
            self._changed.notify()

    def take(self, timeout: float) -> Arrival | None:
        """The oldest packet, or None in time. After the last, raises the cause of the end."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._end, timeout)
            if self._waiting:
                self._bytes -= self._waiting[0].packet.size
                return self._waiting.popleft()
            if self._end:
                raise self._end
            return None
