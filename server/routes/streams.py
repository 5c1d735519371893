"""The list of streams, a stream itself, and single frames."""

import sys

from aiohttp import web

from codec.container.samples import jp2_file
from codec.errors import RoistreamError
from codec.roi.frame import RoiInfo
from server.routes import pages
from server.routes.common import (
    CATALOG,
    STREAM_PATH,
    refusal,
    require_frame,
    stop_if_unchanged,
    stream_of,
    whole_number,
)
from server.routes.push import push

routes = web.RouteTableDef()


@routes.get("/streams")
async def listing(request: web.Request) -> web.Response:
    count = whole_number(request, "recordings")
    entries = await request.app[CATALOG].listing(sys.maxsize if count is None else count)
    return web.json_response(entries, headers={"Cache-Control": "no-store"})


@routes.get(STREAM_PATH)
async def stream(request: web.Request) -> web.StreamResponse:
    if pages.wants_player(request):
        return await pages.player(request)
    return await push(request)


@routes.get(STREAM_PATH + "/frames/{frame}.{suffix:j2k|jp2}")
async def frame(request: web.Request) -> web.Response:
    stream = await stream_of(request)
    index, layers = whole_number(request, "frame") or 0, whole_number(request, "layers", minimum=1)
    await require_frame(stream, index, decodable=False)
    try:
        loaded = await stream.load(index)
        if not isinstance(loaded.info, RoiInfo):
            raise refusal(web.HTTPNotFound, f"{stream.profile.name} frames are not JPEG 2000")
        if not loaded.info.standalone:  # it would be grey outside its mask
            loaded = await stream.standalone(index)
        info = loaded.info
        all_layers = len(info.rung_bytes) // info.resolutions
        layers = min(layers or all_layers, all_layers)
        body = await stream.payload(index, loaded, layers * info.resolutions)
    except RoistreamError as error:
        raise refusal(web.HTTPUnprocessableEntity, f"frame {index}: {error}") from None
    headers = {
        "ETag": f'"{info.id:x}-{layers}"',
        # The URL names no version of the file, so a cache may keep it only for a short while.
        "Cache-Control": "max-age=10",
        "X-Layers": str(all_layers),
        "X-ROI-Layers": str(info.diff_rungs // info.resolutions),
    }
    stop_if_unchanged(request, headers)
    if request.match_info["suffix"] == "jp2":
        image = jp2_file(loaded.format, body)
        return web.Response(body=image, content_type="image/jp2", headers=headers)
    return web.Response(body=body, content_type="image/j2c", headers=headers)
