"""The stream that a server pushes: over a WebSocket, or else as a plain chunked response."""

import asyncio
import logging
from contextlib import suppress
from dataclasses import astuple

import aiohttp
from yarl import URL

from client.feeds.base import Feed, Inbox, Request, parse
from client.feeds.http import Http
from codec import wire
from codec.container.walltime import to_datetime
from codec.errors import RoistreamError
from codec.pictures.limits import MAX_FRAME_BYTES

_MAX_MESSAGE_BYTES = MAX_FRAME_BYTES + 2**21
# A server waits for acknowledgements long before this; only one that ignores them gets here.
_MOST_WAITING = 4096, 2 * _MAX_MESSAGE_BYTES
_MOST_WAITING_PLAIN = 2  # here a full socket is all that tells the server to slow down
_CLOSE_SECONDS = 0.2
_STEERED = ("at", "speed", "view", "width", "pause")  # the viewer says these, whatever the URL does
_log = logging.getLogger(__name__)


class PushedFeed(Feed):
    takes_views = True

    def __init__(self, http: Http) -> None:
        self._http = http
        self._outbox: asyncio.Queue[wire.Control] | None = None
        self._fell_back = False

    async def run(self, request: Request, inbox: Inbox) -> None:
        url = self._http.url
        steered = (*_STEERED, "start") if url.query.get("start", "").isdecimal() else _STEERED
        kept = [(name, value) for name, value in url.query.items() if name not in steered]
        url = url.with_query(kept).update_query(_query(request))
        async with self._http.watched():
            try:
                websocket = await self._http.session.ws_connect(
                    url, max_msg_size=_MAX_MESSAGE_BYTES
                )
            except (aiohttp.WSServerHandshakeError, aiohttp.ServerDisconnectedError):
                await self._over_http(url, inbox)  # which also gets the text of a refusal
            else:
                await self._over_websocket(websocket, inbox)

    def require_time_controls(self) -> None:
        pass

    def say(self, control: wire.Control) -> bool:
        if self._outbox:
            self._outbox.put_nowait(control)
        return self._outbox is not None

    async def close(self) -> None:
        await self._http.close()

    async def _over_websocket(
        self, websocket: aiohttp.ClientWebSocketResponse, inbox: Inbox
    ) -> None:
        parser = wire.Parser()
        self._outbox = asyncio.Queue()
        sender = asyncio.create_task(_send_controls(websocket, self._outbox))
        try:
            async for packet in websocket:
                if packet.type == aiohttp.WSMsgType.BINARY:
                    self._deliver(parser, packet.data, inbox)
                    await inbox.room(*_MOST_WAITING)
            raise self._http.broken()
        finally:
            self._outbox = None
            sender.cancel()
            with suppress(TimeoutError):
                await asyncio.wait_for(websocket.close(), _CLOSE_SECONDS)

    async def _over_http(self, url: URL, inbox: Inbox) -> None:
        parser = wire.Parser()
        async with self._http.get(url, {"Accept": wire.MEDIA_TYPE}) as response:
            if response.content_type not in (wire.MEDIA_TYPE, "application/octet-stream"):
                raise RoistreamError("the URL is not a stream's, which ends in /streams/NAME")
            if not self._fell_back:
                self._fell_back = True
                _log.info("no WebSocket gets through, so this plays over plain HTTP")
            async for data in response.content.iter_any():
                if self._deliver(parser, data, inbox):
                    return
                await inbox.room(_MOST_WAITING_PLAIN)
        raise self._http.broken()

    def _deliver(self, parser: wire.Parser, data: bytes, inbox: Inbox) -> bool:
        """Whether the data held an End."""
        self._http.heard()
        self.received_bytes += len(data)
        ended, start = False, parser.position
        for incoming in parse(parser, data):
            if not isinstance(incoming.message, wire.Ground):  # its frame speaks for both
                self.say(wire.Control(received=incoming.position))
            inbox.put(incoming)
            ended, start = isinstance(incoming.message, wire.End), incoming.position
        if parser.position > start:  # a bare preamble, or a message of a later version
            self.say(wire.Control(received=parser.position))
        return ended


async def _send_controls(
    websocket: aiohttp.ClientWebSocketResponse, outbox: asyncio.Queue[wire.Control]
) -> None:
    with suppress(aiohttp.ClientError, OSError):  # the reader reports a broken link
        while True:
            await websocket.send_str(str(await outbox.get()))


def _query(request: Request) -> dict[str, str | int]:
    """Only what differs from the defaults, so that parameters in the user's URL stand."""
    query: dict[str, str | int | None] = {
        "start": request.start or None,
        "at": None if request.at_us is None else to_datetime(request.at_us).isoformat(),
        "speed": None if request.speed == 1 else str(request.speed),
        "frames": request.frames,
        "mode": None if request.mode == "auto" else request.mode,
        "rate": round(request.rate) if request.rate else None,
        "pacing": None if request.paced else 0,
        "pause": 1 if request.paused else None,
        "held": request.held,
        "view": ",".join(map(str, astuple(request.view))) if request.view else None,
        "width": request.width,
        "ground": 1,
    }
    return {name: value for name, value in query.items() if value is not None}
