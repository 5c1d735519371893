"""One viewer's connection: writing to it, what is known of its link, and waiting."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from codec import wire
from server.delivery import timing
from server.delivery.link import Link
from server.streams.base import Counters

STALL_SECONDS = 20.0
POLL_SECONDS = 0.01
_UNPACED_WINDOW = 16


class StalledError(Exception):
    """The viewer has taken nothing for STALL_SECONDS."""


class Channel:
    def __init__(
        self,
        write: Callable[[bytes], Awaitable[None]],
        counters: Counters,
        link: Link,
        undelivered: Callable[[], int] | None,
    ) -> None:
        """`undelivered` reads the send queue, in place of acknowledgements."""
        self.link, self._write, self._counters = link, write, counters
        self._undelivered = undelivered
        self._loop = asyncio.get_running_loop()
        self._spoke_at = self._loop.time()
        self._waker: asyncio.Future[None] | None = None
        self._woken = self._awaits_link = False

    def acknowledge(self, position: int, *, shown: bool) -> None:
        (self.link.shown if shown else self.link.received)(position, self._loop.time())
        if self._awaits_link:
            self.wake()

    def check(self, now: float) -> None:
        """Before each step. Raises StalledError."""
        link, self._woken, self._awaits_link = self.link, False, False
        if self._undelivered and link.outstanding:
            delivered = link.position - self._undelivered()
            link.received(delivered, now)
            link.shown(delivered, now)
        if link.silence(now) > STALL_SECONDS:
            raise StalledError

    def owes_heartbeat(self, now: float) -> bool:
        return now - self._spoke_at >= wire.HEARTBEAT_SECONDS

    def until_room(self, now: float, *, paced: bool) -> float:
        """How long until the link can take another frame, unless the viewer is heard from."""
        link = self.link
        if not paced:
            wait = math.inf if link.outstanding >= _UNPACED_WINDOW else link.cap_backlog(now)
        elif link.blocked(now):
            wait = math.inf
        else:
            wait = max(0, link.backlog(now) - timing.MAX_BACKLOG_SECONDS)
        self._awaits_link = wait > 0
        return wait

    def until_delivered(self, now: float) -> float:
        """The same, until all that was sent has arrived."""
        self._awaits_link = not self.link.idle or self.link.blocked(now)
        return math.inf if self._awaits_link else 0

    async def send(self, message: bytes, kind: str = "control") -> None:
        self._spoke_at = self._loop.time()
        self.link.sent(len(message), self._spoke_at)
        self._counters.sent_bytes[kind] += len(message)
        await self._write(message)

    async def sleep(self, seconds: float) -> None:
        """No longer than until the next heartbeat is due, or `wake` is called."""
        if self._undelivered and self.link.outstanding:
            seconds = min(seconds, POLL_SECONDS)
        now = self._loop.time()
        seconds = min(seconds, self._spoke_at + wire.HEARTBEAT_SECONDS - now)
        if seconds <= 0 or self._woken:
            await asyncio.sleep(0)
            return
        self._waker = self._loop.create_future()
        timer = self._loop.call_at(now + max(seconds, 0.001), self.wake)
        try:
            await self._waker
        finally:
            timer.cancel()

    def wake(self) -> None:
        self._woken = True  # in case the session is waiting for the disk or the socket
        if self._waker and not self._waker.done():
            self._waker.set_result(None)
