"""deploy/nginx.conf under a real nginx, changed only in its two addresses."""

import asyncio
import os
import re
import shutil
import socket
import subprocess
from collections import Counter
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
import pytest
from yarl import URL

from client import watch
from codec import wire
from codec.errors import RoistreamError
from tests.client.stage import all_right, indexes, served, until, watched, write_clip

CONFIGURATION = Path(__file__).parents[2] / "deploy" / "nginx.conf"
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
TOKEN = "a-long-enough-test-token"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
pytestmark = pytest.mark.skipif(not NGINX, reason="nginx is absent")


@pytest.fixture
def clip(tmp_path):
    return write_clip(tmp_path / "clip.mj2", 24, fps=12)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@asynccontextmanager
async def behind_nginx(url, folder):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    text = CONFIGURATION.read_text()
    for old, new in (("127.0.0.1:8080;", URL(url).port), ("127.0.0.1:8000;", port)):
        assert text.count(old) == 1
        text = text.replace(old, f"127.0.0.1:{new};")
    (folder / "nginx.conf").write_text(text)
    # Started by root, workers would become a user who cannot enter the folder.
    settings = "daemon off;" + (" user root;" if os.geteuid() == 0 else "")
    with subprocess.Popen([NGINX, "-p", folder, "-c", "nginx.conf", "-g", settings]) as nginx:
        try:
            await until(lambda: nginx.poll() is not None or listening(port))
            assert nginx.poll() is None
            yield f"http://127.0.0.1:{port}/video{URL(url).raw_path}"
        finally:
            nginx.terminate()


def bytes_by_outcome(folder):
    totals = Counter()
    for line in (folder / "access.log").read_text().splitlines():
        _, _, _, size, outcome, _ = line.split(maxsplit=5)
        totals[outcome.removeprefix("cache=")] += int(size)
    return totals


async def test_the_pushed_stream_works_under_the_prefix(clip, tmp_path):
    async with served(clip) as (origin, catalog), behind_nginx(origin, tmp_path) as url:
        async with watch(url, mode="roi") as viewer:
            shown = [await anext(viewer)]
            viewer.seek(21)
            shown += [picture async for picture in viewer]
        await until(lambda: not catalog.counters["clip"].viewers)

        # A paused stream never fills a buffer, so its frame comes only if nothing buffers.
        async with aiohttp.request("GET", url, params={"pause": 1}) as response:
            parser, kinds = wire.Parser(), set()
            while wire.Frame not in kinds:
                kinds |= set(map(type, parser.feed(await response.content.readany())))
    assert indexes(shown) == [0, 21, 22, 23]
    assert all_right(shown, clip)
    assert (tmp_path / "access.log").read_text().split()[2] == "101"


async def test_fifty_pulling_viewers_are_served_by_the_cache(clip, tmp_path):
    async with served(clip) as (origin, catalog), behind_nginx(origin, tmp_path) as url:
        viewings = await asyncio.gather(*(watched(url, pull=True) for _ in range(50)))
        from_origin = catalog.counters["clip"].sent_bytes["pulled"]
    totals = bytes_by_outcome(tmp_path)
    assert all(shown[-1].index == 23 for shown in viewings)
    assert totals["HIT"] >= 0.9 * totals.total()
    assert 0 < from_origin <= 0.1 * totals.total()


async def test_a_host_that_the_server_refuses_gets_nothing_from_the_cache(clip, tmp_path):
    foreign, answers = {"Host": "other.example.org"}, []
    async with served(clip) as (origin, _), behind_nginx(origin, tmp_path) as url:
        for headers in ({}, {}, foreign):
            async with aiohttp.request("GET", f"{url}/frames/1.j2k", headers=headers) as response:
                await response.read()
                answers.append((response.status, response.headers.get("X-Cache")))
    assert answers == [(200, "MISS"), (200, "HIT"), (403, None)]


async def test_what_a_token_guards_is_not_served_from_the_cache(clip, tmp_path):
    async def status(url, **options):
        async with aiohttp.request("GET", url, **options) as response:
            return response.status, response.headers.get("Cache-Control", "")

    async with served(clip, token=TOKEN) as (origin, _), behind_nginx(origin, tmp_path) as url:
        for pull in (True, False):
            assert len(await watched(url, pull=pull, pacing=False, token=TOKEN)) == 24
            with pytest.raises(RoistreamError, match="401"):
                await watched(url, pull=pull)
        log = (tmp_path / "access.log").read_text()
        paths = set(re.findall(r'"(/video/\S+\.(?:rois|json))"', log))
        assert len(paths) >= 3
        for path in paths:
            each = URL(url).with_path(path)
            for options in ({"headers": BEARER}, {"params": {"token": TOKEN}}):
                code, caching = await status(each, **options)
                assert (code, "private" in caching, "public" in caching) == (200, True, False)
                assert (await status(each))[0] == 401
    assert not bytes_by_outcome(tmp_path)["HIT"]
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert all(TOKEN not in log.read_text() for log in tmp_path.glob("*.log"))
