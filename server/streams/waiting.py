"""The pictures that wait for a camera's encoder."""

import math
import threading
import time
from collections import deque

from codec.pictures.picture import Picture

# A camera's keyframe changes every pixel a little, and costs as much as several pictures.
_MAX_WAIT_SECONDS, _MAX_BYTES = 0.5, 48 * 2**20
_OVERLOAD_SECONDS = 2.0  # of work with no pause

Waiting = tuple[Picture, float]  # and its wall time


class WaitingPictures:
    """A few may wait out a burst of work. An overloaded encoder is given only the newest."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[tuple[float, Waiting]] = deque()
        self._idle_until = math.inf
        self._closed = False

    def put(self, picture: Picture, captured_at: float) -> int:
        """Gives the number of older pictures that were dropped for it."""
        now, size = time.monotonic(), sum(plane.nbytes for plane in picture.planes)
        with self._changed:
            waiting, dropped = self._waiting, 0
            if now > self._idle_until + _OVERLOAD_SECONDS:
                dropped = len(waiting)
                waiting.clear()
            while waiting and (
                now > waiting[0][0] + _MAX_WAIT_SECONDS or (len(waiting) + 1) * size > _MAX_BYTES
            ):
                waiting.popleft()
                dropped += 1
            waiting.append((now, (picture, captured_at)))
            self._changed.notify()
        return dropped

    def get(self) -> Waiting | None:
        """Waits for a picture. None once closed."""
        with self._changed:
            if not self._waiting:
                self._idle_until = math.inf
            self._changed.wait_for(lambda: self._waiting or self._closed)
            self._idle_until = min(self._idle_until, time.monotonic())
            return None if self._closed else self._waiting.popleft()[1]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
