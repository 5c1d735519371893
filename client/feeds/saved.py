"""A stream that was saved to a file, with curl for example."""

import asyncio
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from client.feeds.base import Feed, Inbox, Incoming, Request, parse
from codec import wire
from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.support.pacing import Pacer

_CHUNK_BYTES = 1 << 16
_LONGEST_GAP_SECONDS = 2.0
_log = logging.getLogger(__name__)


class SavedFeed(Feed):
    repeatable = False

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise RoistreamError(
                f"{path}: no such file; a stream's URL is like http://HOST:8080/streams/NAME"
            )
        with path.open("rb") as file:
            if file.read(8)[4:] == b"jP  ":
                raise RoistreamError(
                    f"{path}: serve this with `python -m server`, and give its URL"
                )
        self._path = path
        self._reported = 0  # how far into the file damage has been logged

    async def run(self, request: Request, inbox: Inbox) -> None:
        entry, first, frames = await asyncio.to_thread(self._survey, request.start)
        frames_left = request.frames or math.inf
        pacer, seconds, last_ticks = Pacer(), 0.0, None
        try:
            for incoming in self._messages():
                message = incoming.message
                if isinstance(message, wire.Hello):
                    greeting = replace(message, live=False, frames=frames, archive=False)
                    incoming = replace(incoming, message=greeting)
                elif incoming.position < entry or isinstance(message, wire.Status | wire.Sought):
                    continue
                elif incoming.position < first:
                    incoming = replace(incoming, hidden=True)
                elif isinstance(message, wire.Frame):
                    frames_left -= 1
                    if last_ticks is None:
                        last_ticks = message.time_ticks
                    elif request.paused:
                        await asyncio.Future()
                    elif request.paced:
                        gap = (message.time_ticks - last_ticks) / TICKS_PER_SECOND
                        seconds += min(max(gap, 0), _LONGEST_GAP_SECONDS)
                        last_ticks = message.time_ticks
                        await asyncio.sleep(pacer.delay(seconds, time.monotonic()))
                self.received_bytes += incoming.size
                inbox.put(incoming)
                await inbox.room(0)
                if isinstance(message, wire.End):
                    return
                if not frames_left:
                    inbox.put(Incoming(wire.End(), 0))
                    return
                if incoming.position <= first:
                    pacer.start(seconds, time.monotonic())
            raise DamagedError("the stream is cut short")
        except DamagedError as error:
            inbox.put(Incoming(wire.End(f"{self._path}: {error}"), 0))

    def _survey(self, start: int) -> tuple[int, int, int | None]:
        """Where to begin decoding, where to begin showing, and the number of frames."""
        entry = first = 0
        last: int | None = None
        try:
            for incoming in self._messages():
                if isinstance(frame := incoming.message, wire.Frame):
                    last = frame.index
                    if not first and frame.key and not frame.cells:
                        entry = incoming.position
                    if not first and frame.index >= start:
                        first = incoming.position
        except DamagedError:
            pass  # playing reports it, after the frames that are whole
        if last is not None and not first:
            raise RoistreamError(f"{self._path}: start {start} is past the last frame, {last}")
        return entry, first, None if last is None else last + 1

    def _messages(self) -> Iterator[Incoming]:
        parser = wire.Parser()
        with self._path.open("rb") as file:
            while data := file.read(_CHUNK_BYTES):
                yield from self._parse(parser, data)
        parser.finish()

    def _parse(self, parser: wire.Parser, data: bytes) -> Iterator[Incoming]:
        while True:
            start = parser.position
            try:
                for incoming in parse(parser, data):
                    yield incoming
                    start = incoming.position
                return
            except DamagedError as error:
                if parser.position == start:
                    raise
                if parser.position > self._reported:
                    self._reported = parser.position
                    _log.warning(
                        "%s: at byte %d, %s; until a keyframe, the picture lacks what it held",
                        self._path,
                        start,
                        error,
                    )
                data = b""
