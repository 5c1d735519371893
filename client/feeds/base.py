"""What all feeds share: the request, the failures, and the queue in front of the decoder."""

from __future__ import annotations

import asyncio
import operator
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from codec import wire
from codec.errors import RoistreamError
from codec.settings import Region


class LinkError(RoistreamError):
    """The server is out of reach, perhaps only for now."""


class RefusedError(RoistreamError):
    """The server answered with a 4xx, so asking again is no use."""

    def __init__(self, cause: str, status: int) -> None:
        super().__init__(cause)
        self.status = status


@dataclass(frozen=True, kw_only=True)
class Request:
    start: int = 0
    at_us: int | None = None  # a wall time in a recorded camera's past, in place of `start`
    speed: float = 1
    frames: int | None = None
    mode: str = "auto"
    rate: float | None = None  # a cap in bits a second
    paced: bool = True
    paused: bool = False  # one picture, and then no new frame
    held: int | None = None  # the id of the frame in the picture
    view: Region | None = None
    width: int | None = None  # that the view is shown at

    def with_view(self, view: Sequence[int] | str | None, width: int | None) -> Request:
        try:
            if not (view is None or isinstance(view, str)):
                view = ",".join(str(operator.index(term)) for term in view)
            width = None if width is None else operator.index(width)
        except TypeError:
            raise RoistreamError(
                "a view is (x, y, width, height), and all sizes are whole"
            ) from None
        if width is not None and not 0 < width < 2**31:
            raise RoistreamError(f"the width must be a number of pixels from 1, not {width}")
        return replace(self, view=None if view is None else Region.parse(view), width=width)


@dataclass(frozen=True)
class Incoming:
    message: wire.Message
    size: int
    position: int = 0  # to acknowledge
    hidden: bool = False  # decoded only for the sake of later frames


def parse(parser: wire.Parser, data: bytes) -> Iterator[Incoming]:
    """The messages that `data` completes."""
    start = parser.position
    for message in parser.feed(data):
        yield Incoming(message, parser.position - start, parser.position)
        start = parser.position


class Inbox:
    """One connection's messages, from their arrival until the decoder is done with them."""

    def __init__(self) -> None:
        self.bytes = 0
        self._waiting: deque[Incoming] = deque()
        self._closed = False
        self._filled, self._drained = asyncio.Event(), asyncio.Event()

    def put(self, incoming: Incoming) -> None:
        self._waiting.append(incoming)
        self.bytes += incoming.size
        self._filled.set()

    async def room(self, messages: int, size: float = float("inf")) -> None:
        """Wait until no more than so many messages and bytes are waiting."""
        while len(self._waiting) > messages or self.bytes > size:
            self._drained.clear()
            await self._drained.wait()

    def close(self) -> None:
        self._closed = True
        self._filled.set()

    async def peek(self) -> Incoming | None:
        """The oldest message, or None once there will be no more."""
        while not self._waiting and not self._closed:
            self._filled.clear()
            await self._filled.wait()
        return self._waiting[0] if self._waiting else None

    def pop(self) -> None:
        self.bytes -= self._waiting.popleft().size
        self._drained.set()


class Feed(ABC):
    repeatable = True  # asking again may undo damage, or bring a keyframe
    takes_views = False  # it may bring only what a view needs
    received_bytes = 0

    @abstractmethod
    async def run(self, request: Request, inbox: Inbox) -> None:
        """Deliver one connection's messages. Returns only after an End."""

    def require_time_controls(self) -> None:
        raise RoistreamError(
            "a time or a speed needs a server's stream, and not a pulled or saved one"
        )

    def say(self, control: wire.Control) -> bool:
        """False if this connection cannot be told anything, so that only a new one will do."""
        return False

    async def close(self) -> None:  # noqa: B027
        """Let go of whatever outlives a connection."""
