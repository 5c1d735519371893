"""The list of streams, a stream itself, and single frames."""

import asyncio

from aiohttp import web

from codec.errors import RoistreamError
from codec.roi.frame import RoiInfo
from server.routes import pages
from server.routes.common import CATALOG, STREAM_PATH, refusal, stream_of, whole_number
from server.routes.push import push

routes = web.RouteTableDef()
_ENCODING_WAIT_SECONDS = 60


@routes.get("/streams")
async def listing(request: web.Request) -> web.Response:
    catalog, entries = request.app[CATALOG], []
    for name in catalog.names():
        if entry := catalog.summary(name):
            entries.append(entry | {"viewers": catalog.counters[name].viewers})
        await asyncio.sleep(0)  # a folder of recordings may be long
    return web.json_response(entries, headers={"Cache-Control": "no-store"})


@routes.get(STREAM_PATH)
async def stream(request: web.Request) -> web.StreamResponse:
    if pages.wants_player(request):
        return pages.player(request)
    return await push(request)


@routes.get(STREAM_PATH + "/frames/{frame}.j2k")
async def frame(request: web.Request) -> web.Response:
    stream = stream_of(request)
    index, layers = whole_number(request, "frame") or 0, whole_number(request, "layers", minimum=1)
    wait = 0 if stream.live else _ENCODING_WAIT_SECONDS
    if not await stream.wait_for(index, wait) or index < stream.first:
        held = f"{stream.first} to {len(stream) - 1}" if len(stream) else "none yet"
        raise refusal(web.HTTPNotFound, f"there is no frame {index}; the frames are {held}")
    try:
        info = stream.info(index)
        if not isinstance(info, RoiInfo):
            raise refusal(web.HTTPNotFound, f"{stream.profile.name} frames are not JPEG 2000")
        all_layers = len(info.rung_bytes) // info.resolutions
        layers = min(layers or all_layers, all_layers)
        body = stream.payload(index, layers * info.resolutions)
    except RoistreamError as error:
        raise refusal(web.HTTPUnprocessableEntity, f"frame {index}: {error}") from None
    tag = f"{info.id:x}-{layers}"
    headers = {
        "ETag": f'"{tag}"',
        # The URL names no version of the file, so a cache may keep it only for a short while.
        "Cache-Control": "max-age=10",
        "X-Layers": str(all_layers),
        "X-ROI-Layers": str(info.diff_rungs // info.resolutions),
    }
    if any(known.value == tag for known in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    return web.Response(body=body, content_type="image/j2c", headers=headers)
