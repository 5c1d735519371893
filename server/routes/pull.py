"""Video that viewers pull, under URLs that any cache may keep. See docs/scale-out.md."""

import asyncio
import hashlib
import json
from contextlib import suppress

from aiohttp import web

from codec import wire
from codec.errors import DamagedError
from server.routes.common import STREAM_PATH, refusal, stream_of, whole_number
from server.streams.base import Stream
from server.viewing import segments

routes = web.RouteTableDef()
_WAIT_SECONDS = 3.0  # for frames that are yet to come; less than a viewer bears in silence
_STORED_CACHING = "public, max-age=31536000, immutable"
_LIVE_CACHING = "public, max-age=60, immutable"
_MANIFEST_CACHING = "public, max-age=1"
_KEY_NOTICE_FRAMES = 2  # the encoder is this far ahead of the newest frame, at most
_LINGER_SECONDS = 5.0


@routes.get(STREAM_PATH + "/manifest.json")
async def manifest(request: web.Request) -> web.Response:
    stream = _stream(request)
    await stream.wait_for(0, _WAIT_SECONDS)
    body = json.dumps(segments.manifest(stream)).encode()
    return _respond(request, stream, body, "application/json", _MANIFEST_CACHING)


@routes.get(STREAM_PATH + "/segments/{edition}/{layers}/{first:[^/-]+}-{last:[^/-]+}.rois")
async def segment(request: web.Request) -> web.Response:
    stream = _stream(request)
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
        raise _absent(stream, last)
    parts = []
    for part in segments.segment(stream, range(first, min(last + 1, len(stream))), layers):
        parts.append(part)
        await asyncio.sleep(0)
    # Checked last, as a camera's frames expire meanwhile. The one before tells a seam.
    if max(first - 1, 0) < stream.first:
        raise _absent(stream, first)
    return _immutable(request, stream, b"".join(parts))


@routes.get(STREAM_PATH + "/keyframes/{edition}/{layers}/{frame}.rois")
async def keyframe(request: web.Request) -> web.Response:
    stream, layers = _stream(request), _layers(request)
    wanted = whole_number(request, "frame") or 0
    body = await _first_keyframe(stream, wanted, layers)
    if body is None or wanted < stream.first:
        raise _absent(stream, wanted)
    return _immutable(request, stream, body)


async def _first_keyframe(stream: Stream, index: int, layers: int) -> bytes | None:
    """At or after the index. A camera codes a background only when asked, so this asks."""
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
            info = stream.info(index)
            if info.standalone or not info.progressive:
                restarted = None if info.standalone else await stream.restart(index)
                return segments.keyframe(stream, index, layers, restarted)
        index += 1
        await asyncio.sleep(0)
    return None


def _stream(request: web.Request) -> Stream:
    stream = stream_of(request)
    # A file closes with its last user, and would be opened anew for each request.
    asyncio.get_running_loop().call_later(_LINGER_SECONDS, lambda: stream)
    if request.match_info.get("edition") not in (None, segments.edition(stream)):
        raise _not_found("this edition of the stream is gone; see its manifest.json")
    return stream


def _layers(request: web.Request) -> int:
    layers = whole_number(request, "layers", minimum=1) or 0
    if layers > segments.LAYERS:
        raise refusal(web.HTTPBadRequest, f"layers must be 1 to {segments.LAYERS}")
    return layers


def _absent(stream: Stream, index: int) -> web.HTTPError:
    held = f"{stream.first} to {len(stream) - 1}" if len(stream) else "none yet"
    return _not_found(f"frame {index} is not to be had; the frames are {held}")


def _not_found(cause: str) -> web.HTTPError:
    error = refusal(web.HTTPNotFound, cause)
    error.headers["Cache-Control"] = "no-store"  # CDNs keep a 404 unless told not to
    return error


def _immutable(request: web.Request, stream: Stream, body: bytes) -> web.Response:
    caching = _LIVE_CACHING if stream.live else _STORED_CACHING
    return _respond(request, stream, body, wire.MEDIA_TYPE, caching)


def _respond(
    request: web.Request, stream: Stream, body: bytes, media_type: str, caching: str
) -> web.Response:
    tag = hashlib.blake2b(body, digest_size=12).hexdigest()
    headers = {"ETag": f'"{tag}"', "Cache-Control": caching}
    if any(known.value in (tag, "*") for known in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    if request.method == "GET":
        stream.counters.sent_bytes["pulled"] += len(body)
    return web.Response(body=body, content_type=media_type, headers=headers)
