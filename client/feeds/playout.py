"""Holds pulled frames until they are due."""

import asyncio
import math
import time

from client.feeds.base import Arrival, Inbox, Request
from codec import wire
from codec.pictures.picture import TICKS_PER_SECOND

_MOST_BYTES = 64 * 2**20


class Playout:
    def __init__(self, request: Request) -> None:
        self.played = -1  # the last frame that is past abandoning
        self._request = request
        self._buffer = Inbox()
        self._origin: float | None = None  # when the video's time 0 is due
        self._next_seconds = 0.0  # the time of the frame after the newest that has come
        self._awaited: wire.Frame | None = None
        self._count = self._abandoned = 0  # of messages
        self._overdue = 0.0

    @property
    def lead(self) -> float:
        """Seconds until the first frame that has not come is due."""
        if self._origin is None:
            return 0.0
        return self._origin + self._next_seconds - time.monotonic()

    @property
    def lateness(self) -> float:
        """Of the link, or of the decoder."""
        return max(-self.lead, self._overdue)

    async def room(self, frames: int) -> None:
        await self._buffer.room(frames, _MOST_BYTES)

    def put(self, message: wire.Message, size: int, hold: float | None = None) -> None:
        """A camera's frames are due `hold` seconds after the one that came soonest."""
        if isinstance(message, wire.Frame):
            seconds = message.time_ticks / TICKS_PER_SECOND
            origin = time.monotonic() + (hold or 0) - seconds
            if self._origin is None:
                self._origin, self._awaited = origin, message
            elif hold:
                self._origin = min(self._origin, origin)
            self._next_seconds = seconds + message.duration_ticks / TICKS_PER_SECOND
        self._count += 1
        self._buffer.put(Arrival(message, size, self._count))

    def postpone(self) -> None:
        """Stop being late without leaving out a frame."""
        if self._origin is not None:
            self._origin += self.lateness
        self._overdue = 0.0

    def abandon(self, *, restart_clock: bool) -> None:
        """Drop the waiting frames, for a keyframe will follow."""
        self._abandoned, self._overdue = self._count, 0.0
        if restart_clock:
            self._origin = None

    async def run(self, inbox: Inbox) -> None:
        """Returns after an End."""
        live_frames_left = math.inf
        while arrival := await self._buffer.peek():
            message = arrival.message
            if isinstance(message, wire.Hello) and message.live:
                live_frames_left = min(live_frames_left, self._request.frames or math.inf)
            if not isinstance(message, wire.Frame):
                inbox.put(arrival)
            elif arrival.position > self._abandoned:
                self.played = message.index
                await self._until_due(message)
                inbox.put(arrival)
                await inbox.room(1)
                live_frames_left -= 1
            self._buffer.pop()
            if not live_frames_left:
                inbox.put(Arrival(wire.End(), 0))
            if not live_frames_left or isinstance(message, wire.End):
                return

    async def _until_due(self, frame: wire.Frame) -> None:
        if self._request.paced and self._origin is not None and frame is not self._awaited:
            early = self._origin + frame.time_ticks / TICKS_PER_SECOND - time.monotonic()
            self._overdue = -early
            await asyncio.sleep(early)
