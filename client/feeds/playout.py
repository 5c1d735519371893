"""Holds pulled frames until they are due."""

import asyncio
import math
import time

from client.feeds.base import Inbox, Incoming, Request
from codec import wire
from codec.pictures.picture import TICKS_PER_SECOND
from codec.support.pacing import Pacer

_MOST_BYTES = 64 * 2**20


class Playout:
    def __init__(self, request: Request) -> None:
        self.played = -1  # the last frame that has left the buffer
        self._request = request
        self._buffer = Inbox()
        self._pacer = Pacer()
        self._next_seconds = 0.0  # the time of the frame after the newest that has come
        self._awaited: wire.Frame | None = None
        self._count = self._abandoned = 0  # of messages
        self._overdue = 0.0

    @property
    def lead(self) -> float:
        """Seconds until the first frame that has not come is due."""
        return self._delay(self._next_seconds) if self._pacer.running else 0.0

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
            if not self._pacer.running:
                self._pacer.start(seconds, time.monotonic() + (hold or 0))
                self._awaited = message
            elif hold:
                self._pacer.postpone(min(hold - self._delay(seconds), 0))
            self._next_seconds = seconds + message.duration_ticks / TICKS_PER_SECOND
        self._count += 1
        self._buffer.put(Incoming(message, size, self._count))

    def postpone(self) -> None:
        """Stop being late without leaving out a frame."""
        self._pacer.postpone(self.lateness)
        self._overdue = 0.0

    def abandon(self, *, restart_clock: bool) -> None:
        """Drop the waiting frames, for a keyframe will follow."""
        self._abandoned, self._overdue = self._count, 0.0
        if restart_clock:
            self._pacer.stop()

    async def run(self, inbox: Inbox) -> None:
        """Returns after an End."""
        live_frames_left = math.inf
        while incoming := await self._buffer.peek():
            message = incoming.message
            if isinstance(message, wire.Hello) and message.live:
                live_frames_left = min(live_frames_left, self._request.frames or math.inf)
            if not isinstance(message, wire.Frame):
                inbox.put(incoming)
            elif incoming.position > self._abandoned:
                self.played = message.index
                await self._until_due(message)
                inbox.put(incoming)
                await inbox.room(1)
                live_frames_left -= 1
            self._buffer.pop()
            if not live_frames_left:
                inbox.put(Incoming(wire.End(), 0))
            if not live_frames_left or isinstance(message, wire.End):
                return

    async def _until_due(self, frame: wire.Frame) -> None:
        if self._request.paced and self._pacer.running and frame is not self._awaited:
            early = self._delay(frame.time_ticks / TICKS_PER_SECOND)
            self._overdue = -early
            await asyncio.sleep(early)

    def _delay(self, seconds: float) -> float:
        return self._pacer.delay(seconds, time.monotonic())
