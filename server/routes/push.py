"""The adaptive stream, over a WebSocket or as a plain chunked response."""

import asyncio
import logging
import math
import re
import time
from dataclasses import replace

from aiohttp import WSCloseCode, WSMsgType, web

from codec import wire
from codec.commands.shell import parse_rate
from codec.container.walltime import MICROSECONDS
from codec.errors import DamagedError, RoistreamError
from codec.pictures.view import require_visible
from codec.settings import Region
from server.routes import common
from server.routes.common import abort, flag, refusal, stream_of, undelivered, whole_number
from server.streams.base import Stream
from server.streams.past import Place
from server.viewing.channel import STALL_SECONDS, StalledError
from server.viewing.request import ViewerRequest, past_the_end
from server.viewing.session import Session

_MAX_CONTROL_BYTES = 1024
# Nearly all that viewers say, at a fifth of the cost of parsing it as a Control.
_ACKNOWLEDGEMENT = re.compile(r'\{"(received|shown)": ?([1-9][0-9]{0,17})\}')
_WEBSOCKET_VERSIONS = ("13", "8", "7")  # aiohttp also speaks the last two drafts
_CLOCK_ERROR_SECONDS = 60  # a viewer's now may be ahead of ours
_log = logging.getLogger(__name__)


async def push(request: web.Request) -> web.StreamResponse:
    stream = await stream_of(request)
    asked = await _parse_request(request, stream)
    if (wall_us := common.wall_time(request, "at")) is not None:
        stream, start = await _place_at(stream, wall_us)
        asked = replace(asked, start=start)
    _check_handshake(request)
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
                undelivered=lambda: undelivered(request.transport),
            ).run()
    except ConnectionError:
        pass
    except (StalledError, DamagedError) as error:
        outcome = f"is dropped: {str(error) or f'it took nothing for {STALL_SECONDS:g} s'}"
        abort(request)
    finally:
        _log.info("%s: %s %s", stream.name, request.remote, outcome)
    return response


def _check_handshake(request: web.Request) -> None:
    """RFC 6455 4.2.2. A WebSocket client could make nothing of the plain stream."""
    wanted = request.headers.get("Upgrade", "").strip().lower() == "websocket"
    if wanted and request.headers.get("Sec-WebSocket-Version") not in _WEBSOCKET_VERSIONS:
        error = refusal(web.HTTPUpgradeRequired, "the WebSocket version must be 13")
        error.headers.update({"Sec-WebSocket-Version": "13", "Upgrade": "websocket"})
        raise error


async def _place_at(camera: Stream, wall_us: int) -> Place:
    past = common.past_of(camera)
    if place := await past.at(wall_us):
        return place
    if camera.complete or wall_us > (time.time() + _CLOCK_ERROR_SECONDS) * MICROSECONDS:
        error = await asyncio.to_thread(past.nothing_recorded, wall_us, wall_us)
        raise refusal(web.HTTPNotFound, str(error))
    return Place(camera, 0)


async def _start_frame(request: web.Request, stream: Stream) -> int:
    """`start` is a frame, or a time like 12.5s."""
    if request.query.get("start", "0").isdecimal():
        return whole_number(request, "start") or 0
    start = common.position(request, "start")
    if stream.live or start is None:
        return 0
    await common.wait_until_encoded(stream, start)
    try:
        return await asyncio.to_thread(start.frame, stream.frames())
    except RoistreamError as error:
        raise refusal(web.HTTPBadRequest, f"start: {error}") from None


async def _parse_request(request: web.Request, stream: Stream) -> ViewerRequest:
    mode = request.query.get("mode", "auto")
    if mode not in wire.MODES:
        raise refusal(web.HTTPBadRequest, f"mode must be one of {', '.join(wire.MODES)}")
    try:
        rate = parse_rate(request.query["rate"]) if "rate" in request.query else math.inf
        view = Region.parse(request.query["view"]) if "view" in request.query else None
        speed = wire.parse_speed(request.query.get("speed", "1"))
        if view and len(stream):
            require_visible(view, stream.format)
    except RoistreamError as error:
        raise refusal(web.HTTPBadRequest, str(error)) from None
    start = await _start_frame(request, stream)
    if stream.complete and len(stream) and (cause := past_the_end(stream, start)):
        raise refusal(web.HTTPBadRequest, cause)
    return ViewerRequest(
        start=start,
        frames=whole_number(request, "frames", minimum=1),
        mode=mode,
        rate=rate,
        speed=speed,
        paced=flag(request, "pacing", True),
        paused=flag(request, "pause", False),
        held=whole_number(request, "held", minimum=1),
        view=view,
        width=whole_number(request, "width", minimum=1),
        keeps_ground=flag(request, "ground", False),
    )


async def _run_over_websocket(websocket: web.WebSocketResponse, session: Session) -> None:
    async def listen() -> None:
        async for message in websocket:
            if message.type is not WSMsgType.TEXT:
                continue
            if plain := _ACKNOWLEDGEMENT.fullmatch(message.data):
                session.channel.acknowledge(int(plain[2]), shown=plain[1] == "shown")
                continue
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
