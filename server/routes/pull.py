"""Video that viewers pull, under URLs that any cache may keep. See docs/scale-out.md."""

import asyncio
import hashlib
import json
from contextlib import suppress

from aiohttp import web

from codec import wire
from codec.errors import DamagedError
from server.routes.common import (
    STREAM_PATH,
    absent_frame,
    refusal,
    stop_if_unchanged,
    stream_of,
    whole_number,
)
from server.routes.limits import UNSENT_BYTES
from server.streams.base import Stream
from server.viewing import segments

routes = web.RouteTableDef()
_BUILDERS = web.AppKey("segment builders", asyncio.Semaphore)
_MAX_BUILDERS = 4  # a segment's bytes are counted only once it is whole
_WAIT_SECONDS = 3.0  # for frames that are yet to come; less than a viewer's timeout
_STORED_CACHING = "public, max-age=31536000, immutable"
_LIVE_CACHING = "public, max-age=60, immutable"
_MANIFEST_CACHING = "public, max-age=1"
_KEY_NOTICE_FRAMES = 2  # the encoder is this far ahead of the newest frame, at most


def install(app: web.Application) -> None:
    app[_BUILDERS] = asyncio.Semaphore(_MAX_BUILDERS)
    app.add_routes(routes)


@routes.get(STREAM_PATH + "/manifest.json")
async def manifest(request: web.Request) -> web.Response:
    stream = await _stream(request)
    await stream.wait_for(0, _WAIT_SECONDS)
    body = json.dumps(await segments.manifest(stream)).encode()
    return _respond(request, stream, body, "application/json", _MANIFEST_CACHING)


@routes.get(STREAM_PATH + "/segments/{edition}/{layers}/{first:[^/-]+}-{last:[^/-]+}.rois")
async def segment(request: web.Request) -> web.Response:
    stream = await _stream(request)
    layers = None if request.match_info["layers"] == "whole" else _layers(request)
    first, last = (whole_number(request, name) or 0 for name in ("first", "last"))
    count = last + 1 - first
    if not 0 < count <= segments.MAX_FRAMES or count.bit_count() != 1 or first % count:
        raise refusal(
            web.HTTPBadRequest,
            f"a segment has 1, 2, 4 ... {segments.MAX_FRAMES} frames, "
            "and starts at a multiple of that",
        )
    with suppress(TimeoutError):
        async with asyncio.timeout(_WAIT_SECONDS):
            while len(stream) <= last and not stream.complete:
                if layers is None and len(stream) + _KEY_NOTICE_FRAMES >= first:
                    stream.want_background(urgently=True)
                await stream.wait_for(len(stream), _WAIT_SECONDS)
    if first >= len(stream) or (last >= len(stream) and not stream.complete):
        raise absent_frame(stream, last)
    span = range(first, min(last + 1, len(stream)))
    async with request.app[_BUILDERS]:
        request.app[UNSENT_BYTES].require_room()
        body, intact = await segments.segment(stream, span, layers)
    # Checked last, as a camera's frames expire meanwhile. The one before is read too.
    if max(first - 1, 0) < stream.first:
        raise absent_frame(stream, first)
    return _video(request, stream, body, intact=intact)


@routes.get(STREAM_PATH + "/keyframes/{edition}/{layers}/{frame}.rois")
async def keyframe(request: web.Request) -> web.Response:
    stream, layers = await _stream(request), _layers(request)
    wanted = whole_number(request, "frame") or 0
    found = await _first_keyframe(stream, wanted, layers)
    if found is None or wanted < stream.first:
        raise absent_frame(stream, wanted)
    return _video(request, stream, found[1], intact=stream.live or found[0] == wanted)


async def _first_keyframe(stream: Stream, index: int, layers: int) -> tuple[int, bytes] | None:
    """At or after the index. Few of a camera's frames may have a background, so this asks."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + _WAIT_SECONDS
    while index >= stream.first and loop.time() < deadline:
        if index >= len(stream):
            if stream.complete:
                break
            if len(stream) + _KEY_NOTICE_FRAMES >= index:
                stream.want_background(urgently=True)
            await stream.wait_for(len(stream), deadline - loop.time())
            continue
        with suppress(DamagedError):
            frame = await stream.load(index)
            if not (frame.info.standalone or (stream.live and frame.info.progressive)):
                frame = await stream.standalone(index)
            if frame.info.standalone:
                return index, await segments.keyframe(stream, index, frame, layers)
        index += 1
        await asyncio.sleep(0)
    return None


async def _stream(request: web.Request) -> Stream:
    stream = await stream_of(request)
    edition = request.match_info.get("edition")
    if edition is not None and edition != await segments.edition(stream):
        raise refusal(web.HTTPNotFound, "this edition of the stream is gone; see its manifest.json")
    return stream


def _layers(request: web.Request) -> int:
    layers = whole_number(request, "layers", minimum=1) or 0
    if layers > segments.LAYERS:
        raise refusal(web.HTTPBadRequest, f"layers must be 1 to {segments.LAYERS}")
    return layers


def _video(request: web.Request, stream: Stream, body: bytes, *, intact: bool) -> web.Response:
    """No cache may keep what lacks a damaged frame, since another server's copy may have it."""
    caching = _LIVE_CACHING if stream.live else _STORED_CACHING
    return _respond(request, stream, body, wire.MEDIA_TYPE, caching if intact else "no-store")


def _respond(
    request: web.Request, stream: Stream, body: bytes, media_type: str, caching: str
) -> web.Response:
    tag = hashlib.blake2b(body, digest_size=12).hexdigest()
    headers = {"ETag": f'"{tag}"', "Cache-Control": caching}
    stop_if_unchanged(request, headers)
    if request.method == "GET":
        stream.counters.sent_bytes["pulled"] += len(body)
    return web.Response(body=body, content_type=media_type, headers=headers)
