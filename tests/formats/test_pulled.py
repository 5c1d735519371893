"""Version 1 of the pull protocol: a released server's answers for v1-roi.mj2, from frame 3 on."""

import json
from pathlib import Path

from aiohttp import web
from aiohttp.test_utils import TestServer

from tests.client.stage import watched
from tests.formats.test_released import checksum
from tests.server.running import site

HERE = Path(__file__).parent
MANIFEST = json.loads((HERE / "v1-pull/manifest.json").read_text())
ANSWERS = {
    "manifest.json": "manifest.json",
    f"keyframes/{MANIFEST['edition']}/4/3.rois": "keyframe.rois",
    f"segments/{MANIFEST['edition']}/4/4-7.rois": "segment.rois",
}


async def check_plays(url):
    shown = await watched(url, pull=True, start=3, mode="roi", pacing=False)
    assert [picture.index for picture in shown] == [3, 4, 5, 6, 7]
    assert [picture.index for picture in shown if picture.key] == [3, 5]
    assert checksum(shown) == 0xBC53A5AF


async def test_the_client_plays_a_released_servers_answers():
    async def answer(request):
        return web.FileResponse(HERE / "v1-pull" / ANSWERS[request.match_info["path"]])

    app = web.Application()
    app.router.add_get("/streams/v1-roi/{path:.+}", answer)
    async with TestServer(app) as server:
        await check_plays(str(server.make_url("/streams/v1-roi")))


async def test_the_server_still_gives_every_member_and_the_same_pictures():
    async with site(HERE / "v1-roi.mj2") as server:
        manifest = await server.json("/streams/v1-roi/manifest.json")
        await check_plays(f"{server.url}/streams/v1-roi")
    for name, released in MANIFEST.items():
        assert type(manifest[name]) is type(released), name
        if name.endswith("_bytes"):  # estimates, one a layer
            assert [size > 0 for size in manifest[name]] == [True] * len(released)
        elif name != "edition":
            assert manifest[name] == released, name
