"""The adaptive stream, over a WebSocket or as a plain chunked response."""

import asyncio
import fcntl
import logging
import math
import struct
import sys
import termios
from contextlib import suppress

from aiohttp import WSCloseCode, WSMsgType, web

from codec import wire
from codec.commands.shell import parse_rate
from codec.errors import DamagedError, RoistreamError
from server.routes.common import abort, flag, keep_backlog_short, refusal, stream_of, whole_number
from server.streams.base import Stream
from server.viewing.session import STALL_SECONDS, Session, StalledError, ViewerRequest, past_the_end

_MAX_CONTROL_BYTES = 1024
_log = logging.getLogger(__name__)


async def push(request: web.Request) -> web.StreamResponse:
    stream = await stream_of(request)
    asked = _parse_request(request, stream)
    keep_backlog_short(request)
    response: web.StreamResponse = web.WebSocketResponse(
        compress=False, max_msg_size=_MAX_CONTROL_BYTES
    )
    if not (isinstance(response, web.WebSocketResponse) and response.can_prepare(request)):
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers | {"Content-Type": wire.MEDIA_TYPE})
    await response.prepare(request)
    if request.method == "HEAD":
        return response
    _log.info("%s: %s joins in %s mode", stream.name, request.remote, asked.mode)
    outcome = "leaves"
    try:
        if isinstance(response, web.WebSocketResponse):
            await _run_over_websocket(
                response, Session(stream, asked, response.send_bytes, interactive=True)
            )
        else:
            await Session(
                stream,
                asked,
                response.write,
                interactive=False,
                undelivered=lambda: _undelivered(request),
            ).run()
    except ConnectionError:
        pass
    except (StalledError, DamagedError) as error:
        outcome = f"is dropped: {str(error) or f'it took nothing for {STALL_SECONDS:g} s'}"
        abort(request)
    finally:
        _log.info("%s: %s %s", stream.name, request.remote, outcome)
    return response


def _parse_request(request: web.Request, stream: Stream) -> ViewerRequest:
    mode = request.query.get("mode", "auto")
    if mode not in wire.MODES:
        raise refusal(web.HTTPBadRequest, f"mode must be one of {', '.join(wire.MODES)}")
    try:
        rate = parse_rate(request.query["rate"]) if "rate" in request.query else math.inf
    except RoistreamError as error:
        raise refusal(web.HTTPBadRequest, str(error)) from None
    start = whole_number(request, "start") or 0
    if stream.complete and len(stream) and (cause := past_the_end(stream, start)):
        raise refusal(web.HTTPBadRequest, cause)
    return ViewerRequest(
        start=start,
        frames=whole_number(request, "frames", minimum=1),
        mode=mode,
        rate=rate,
        paced=flag(request, "pacing", True),
        paused=flag(request, "pause", False),
        held=whole_number(request, "held", minimum=1),
    )


async def _run_over_websocket(websocket: web.WebSocketResponse, session: Session) -> None:
    async def listen() -> None:
        async for message in websocket:
            if message.type == WSMsgType.TEXT:
                try:
                    session.control(wire.Control.parse(message.data))
                except DamagedError as error:
                    code = WSCloseCode.UNSUPPORTED_DATA
                    await websocket.close(code=code, message=str(error).encode())

    tasks = [asyncio.create_task(listen()), asyncio.create_task(session.run())]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _undelivered(request: web.Request) -> int:
    """Bytes that we and, on Linux, the kernel hold and the viewer's machine has not confirmed."""
    transport = request.transport
    if transport is None:
        raise ConnectionResetError
    count = transport.get_write_buffer_size()
    if sys.platform == "linux":
        descriptor = transport.get_extra_info("socket").fileno()
        with suppress(OSError, ValueError):
            count += struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0]
    return count
