"""snapshot.jpg and mjpeg."""

import logging
from contextlib import aclosing, suppress
from weakref import WeakValueDictionary

from aiohttp import web

from codec.container.walltime import MICROSECONDS, rfc3339
from codec.errors import DamagedError
from codec.pictures.picture import Picture
from server.routes import common
from server.routes.common import (
    STREAM_PATH,
    refusal,
    require_frame,
    stream_of,
    unavailable,
    whole_number,
)
from server.routes.limits import Limit
from server.streams.base import Stream
from server.streams.past import NotRecordedError
from server.viewing.jpegs import JpegMaker
from server.viewing.playback import Pictures, Playback, camera_pictures

MAKER = web.AppKey("jpeg maker", JpegMaker)
ENCODERS = web.AppKey("mjpeg encoders", Limit)
SNAPSHOTS = web.AppKey("snapshots", Limit)
_LOOPS = web.AppKey("loops", WeakValueDictionary[str, Playback])
MAX_ENCODERS = 32
MAX_SNAPSHOTS = 64
_MIN_WIDTH = 16
_BOUNDARY = b"roistream"
_PART = b"--%b\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\nX-Frame: %d\r\n\r\n%b\r\n"
_MJPEG_HEADERS = {
    "Content-Type": f"multipart/x-mixed-replace; boundary={_BOUNDARY.decode()}",
    "Cache-Control": "no-store",
    "X-Accel-Buffering": "no",
}
_log = logging.getLogger(__name__)


def install(app: web.Application) -> None:
    async def close(_: web.Application) -> None:
        app[MAKER].close()

    app[MAKER], app[_LOOPS] = JpegMaker(), WeakValueDictionary()
    app[ENCODERS] = Limit("MJPEG encoders", MAX_ENCODERS)
    app[SNAPSHOTS] = Limit("snapshots", MAX_SNAPSHOTS)
    app.on_cleanup.append(close)
    app.router.add_get(STREAM_PATH + "/snapshot.jpg", snapshot)
    app.router.add_get(STREAM_PATH + "/mjpeg", mjpeg)


async def snapshot(request: web.Request) -> web.Response:
    stream, maker = await stream_of(request), request.app[MAKER]
    index, width = whole_number(request, "frame"), whole_number(request, "width", _MIN_WIDTH)
    wall_us, headers = common.wall_time(request, "at"), {"Cache-Control": "no-store"}
    if wall_us is not None and index is not None:
        raise refusal(web.HTTPBadRequest, "give at or frame, and not both")
    with request.app[SNAPSHOTS].place((stream.tag, index, wall_us, width)):
        if wall_us is not None:
            stream, index, headers["X-Time"] = await _recorded_at(stream, wall_us)
        if stream.live and index is None:
            async with aclosing(camera_pictures(stream)) as pictures:
                index, picture = await _first(stream, pictures)
            jpeg = await maker.of_picture(stream, picture, width)
        else:
            index = index or 0
            await require_frame(stream, index, decodable=True)
            try:
                jpeg = await maker.of_frame(stream, index, width)
            except DamagedError as error:
                raise refusal(web.HTTPUnprocessableEntity, str(error)) from None
    stream.counters.sent_bytes["snapshot"] += len(jpeg)
    if wall_us is None:
        headers["X-Frame"] = str(index)
    return web.Response(body=jpeg, content_type="image/jpeg", headers=headers)


async def _recorded_at(camera: Stream, wall_us: int) -> tuple[Stream, int, str]:
    try:
        stream, index = await common.past_of(camera).exactly_at(wall_us)
        frame = await stream.load(index)
    except NotRecordedError as error:
        raise refusal(web.HTTPNotFound, str(error)) from None
    except DamagedError as error:
        raise refusal(web.HTTPUnprocessableEntity, str(error)) from None
    return stream, index, rfc3339(round(frame.captured_at * MICROSECONDS))


async def mjpeg(request: web.Request) -> web.StreamResponse:
    stream, app = await stream_of(request), request.app
    start, width = whole_number(request, "start"), whole_number(request, "width", _MIN_WIDTH)
    alone = start is not None and not stream.live
    with app[ENCODERS].place(None if alone else (stream.tag, width)):
        if stream.live:
            pictures = camera_pictures(stream)
        else:
            await require_frame(stream, start or 0, decodable=True)
            playback = Playback(stream, start, app[MAKER].pool)
            pictures = (
                playback if alone else app[_LOOPS].setdefault(stream.tag, playback)
            ).pictures()
        async with aclosing(pictures):
            return await _send_parts(request, stream, pictures, width)


async def _send_parts(
    request: web.Request, stream: Stream, pictures: Pictures, width: int | None
) -> web.StreamResponse:
    shown: tuple[int, Picture] | None = await _first(stream, pictures)
    response, counters = web.StreamResponse(headers=_MJPEG_HEADERS), stream.counters
    if request.method == "HEAD":
        return response
    _log.info("%s: %s joins for MJPEG", stream.name, request.remote)
    counters.viewers += 1
    try:
        with suppress(ConnectionError):
            await response.prepare(request)
            while shown:
                index, picture = shown
                jpeg = await request.app[MAKER].of_picture(stream, picture, width)
                part = _PART % (_BOUNDARY, len(jpeg), index, jpeg)
                counters.sent_bytes["mjpeg"] += len(part)
                await common.send(request, response, part)
                shown = await anext(pictures, None)
            await common.send(request, response, b"--%b--\r\n" % _BOUNDARY)
    finally:
        counters.viewers -= 1
        _log.info("%s: %s leaves", stream.name, request.remote)
    return response


async def _first(stream: Stream, pictures: Pictures) -> tuple[int, Picture]:
    if shown := await anext(pictures, None):
        return shown
    if not stream.live:
        raise refusal(web.HTTPUnprocessableEntity, "all the frames asked for are damaged")
    raise unavailable(f"the camera is {stream.state}{stream.detail and f': {stream.detail}'}")
