"""What the server tells as it happens: motion starts and ends, and cameras come and go."""

import asyncio
import itertools
import secrets
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

KEPT_NOTICES = 1000


@dataclass(frozen=True)
class Notice:
    number: int
    posted_at: float  # on the monotonic clock
    members: dict[str, Any]  # `type` and `stream`, and others by the type


class NoticeBoard:
    """The latest notices. It belongs to the event loop.

    Each reader keeps its own place, so a slow one costs no memory and holds up nobody.
    """

    def __init__(self) -> None:
        self.run = secrets.token_hex(4)  # tells these numbers from those before a restart
        self.count = 0
        self._notices: deque[Notice] = deque(maxlen=KEPT_NOTICES)
        self._standing: dict[str, Notice] = {}
        self._posted = asyncio.Event()

    @property
    def oldest(self) -> int:
        return self.count - len(self._notices)

    def post(self, subject: str, members: dict[str, Any], *, stands: bool) -> None:
        """A notice that stands is true until the next one on its subject."""
        notice = Notice(self.count, time.monotonic(), members)
        self.count += 1
        self._notices.append(notice)
        self._standing.pop(subject, None)
        if stands:
            self._standing[subject] = notice
        self._posted.set()
        self._posted = asyncio.Event()

    def standing(self) -> list[Notice]:
        """How things are now."""
        return list(self._standing.values())

    def since(self, number: int) -> list[Notice]:
        return list(itertools.islice(self._notices, max(number - self.oldest, 0), None))

    async def wait_for(self, number: int, timeout: float | None = None) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while self.count <= number:
                    await self._posted.wait()
