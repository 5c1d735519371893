import asyncio
import shutil
import socket
import ssl
import subprocess

import aiohttp
import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from yarl import URL

from client import watch
from client.feeds import http
from codec import wire
from codec.errors import RoistreamError
from codec.video.convert import to_rgb
from tests.client.relay import relaying
from tests.client.stage import TINY, all_right, indexes, served, until, watched, write_clip

WAYS = ["pass", "strip", "pull"]


def way_through(relay, way):
    relay.upgrades = way
    return {"pull": way == "pull"}


@pytest.mark.parametrize("way", [*WAYS, "refuse"])
@pytest.mark.parametrize("mode", wire.MODES)
async def test_every_way_and_mode_gives_the_stored_pictures(clip, way, mode):
    async with served(clip) as (url, _), relaying(url) as relay:
        options = way_through(relay, way)
        shown = await watched(relay.url, start=3, frames=30, mode=mode, pacing=False, **options)
    assert indexes(shown) == list(range(3, 33))
    assert all_right(shown, clip)
    if mode != "auto":
        assert [s.key for s in shown] == [True] + [mode == "full"] * 29
    assert shown[2].time == pytest.approx(0.1)
    assert np.array_equal(shown[0].rgb, to_rgb(shown[0].picture))


@pytest.mark.parametrize("pull", [False, True])
async def test_the_pixel_state_profile_joins_at_any_frame(tmp_path, pull):
    path = write_clip(tmp_path / "states.mj2", 24, profile="pixelstate")
    async with served(path) as (url, _):
        shown = await watched(url, start=11, pacing=False, pull=pull, overlay=True)
    assert indexes(shown) == list(range(11, 24))
    assert all_right(shown, path)
    assert shown[-1].overlay.shape == (TINY.height, TINY.width)
    assert shown[-1].overlay.any()


@pytest.mark.parametrize("way", WAYS)
async def test_pause_step_seek_and_resume(clip, way):
    async with served(clip) as (url, _), relaying(url) as relay:
        options = way_through(relay, way)
        async with watch(relay.url, mode="roi", **options) as viewer:
            shown = [await anext(viewer)]
            viewer.pause()
            for index in (20, 19, 1000, 20):
                viewer.seek(2)  # overtaken at once
                viewer.seek(index)
                shown.append(await anext(viewer))
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(viewer), 0.15)
            viewer.resume()
            shown += [picture async for picture in viewer]
            viewer.seek(38)
            shown += [picture async for picture in viewer]
    assert indexes(shown) == [0, 20, 19, 39, *range(20, 40), 38, 39]
    assert all_right(shown, clip)


async def test_a_paused_picture_is_refined_until_it_is_exact(clip):
    async with served(clip) as (url, _):
        viewer = watch(url, start=7, max_rate="60k")
        viewer.pause()
        async with viewer:
            shown = [await anext(viewer)]
            while not all_right(shown[-1:], clip):
                shown.append(await anext(viewer))
    assert set(indexes(shown)) == {7}
    assert [s.refined for s in shown[:2]] == [False, True]
    assert 0 <= viewer.received_bytes - sum(s.bytes for s in shown) < 1000


@pytest.mark.parametrize("way", ["pass", "strip"])
@pytest.mark.parametrize("fault", ["cut", "freeze", "flip"])
async def test_a_fault_of_the_link_loses_no_frame(clip, way, fault, monkeypatch):
    if fault == "freeze":
        monkeypatch.setattr(http, "SILENCE_SECONDS", 0.6)
    async with served(clip) as (url, _), relaying(url) as relay:
        relay.upgrades, shown = way, []
        async with watch(relay.url, mode="roi", frames=30) as viewer:
            async for picture in viewer:
                shown.append(picture)
                if len(shown) == 1 and fault == "flip":
                    relay.flip_after = 500
                elif len(shown) == 1:
                    getattr(relay, fault)()
    assert indexes(shown) == list(range(30))
    assert all_right(shown, clip)
    assert sum(s.key for s in shown) == (2 if fault == "flip" else 1)
    assert ("held=" in relay.requests[-1]) == (fault != "flip")


async def test_a_message_that_takes_long_is_not_taken_for_silence(clip, monkeypatch):
    monkeypatch.setattr(http, "SILENCE_SECONDS", 0.6)
    async with served(clip) as (url, _), relaying(url) as relay:
        relay.rate = 5000
        (shown,) = await watched(relay.url, mode="full", frames=1)
    assert shown.bytes / relay.rate > 0.7
    assert len(relay.requests) == 1


@pytest.mark.parametrize("pull", [False, True])
async def test_it_waits_for_a_restarted_server(tmp_path, pull):
    path = write_clip(tmp_path / "slow.mj2", 40, fps=5)
    async with asyncio.timeout(60):
        first = served(path)
        url, _ = await first.__aenter__()
        async with watch(url, mode="roi", pull=pull, pacing=False) as viewer:
            shown = [await anext(viewer)]
            await first.__aexit__(None, None, None)

            async def rest():
                shown.extend([picture async for picture in viewer])

            watching = asyncio.create_task(rest())
            await until(lambda: not viewer.connected)
            async with served(path, port=URL(url).port):
                await watching
    assert indexes(shown) == list(range(40))
    assert all_right(shown, path)
    assert viewer.reconnects == 1


async def test_a_frame_that_never_decodes_costs_that_frame_alone(clip):
    async with served(clip) as (url, _), aiohttp.ClientSession() as session:

        async def spoil(request):
            async with session.get(url, params=request.query) as answer:
                messages = list(wire.Parser().feed(await answer.read()))
            body = wire.PREAMBLE
            for message in messages:
                if isinstance(message, wire.Frame) and message.index == 4:
                    message = wire.Frame(**vars(message) | {"payload": b"nonsense"})
                body += bytes(message)
            return web.Response(body=body)

        app = web.Application()
        app.router.add_get("/", spoil)
        async with TestServer(app) as server:
            shown = await watched(server.make_url("/"), frames=8, pacing=False, mode="roi")
    assert indexes(shown) == [0, 1, 2, 3, 5, 6, 7]
    assert all_right(shown, clip)


@pytest.mark.parametrize("pull", [False, True])
async def test_a_refusal_is_quoted_and_not_retried(clip, pull):
    async with served(clip) as (url, _), relaying(url + "s?token=hush") as relay:
        with pytest.raises(RoistreamError, match=r"404.*no stream named 'clips'") as raised:
            await watched(relay.url, pull=pull)
        assert len(relay.requests) == (1 if pull else 2)  # the upgrade, then the plain request
        assert "hush" not in str(raised.value)
        with pytest.raises(RoistreamError, match="start 40 is past the last frame, 39"):
            await watched(url, start=40, pull=pull)
        with pytest.raises(RoistreamError, match="not a stream's"):
            await watched(url.removesuffix("/clip"))


async def test_a_first_connection_is_not_retried():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(RoistreamError, match=r"cannot connect to 127\.0\.0\.1.*refused"):
            await watched(f"http://127.0.0.1:{deaf.getsockname()[1]}/streams/clip")


@pytest.mark.parametrize(
    "options",
    [{"mode": "best"}, {"start": -1}, {"frames": 0}, {"max_rate": 5}, {"token": "a\nb"}],
)
def test_bad_arguments_are_refused_at_once(options):
    with pytest.raises(RoistreamError):
        watch("http://127.0.0.1/streams/clip", **options)


async def test_tls_needs_a_trusted_certificate_and_carries_the_token(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is absent")
    pem, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", pem, "-keyout", key]
    subprocess.run([*make.split(), *names], check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(pem, key)
    heard = []

    async def end(request):
        heard.append(request.headers["Authorization"])
        websocket = web.WebSocketResponse()
        await websocket.prepare(request)
        await websocket.send_bytes(wire.PREAMBLE + bytes(wire.End()))
        async for _ in websocket:
            pass
        return websocket

    app = web.Application()
    app.router.add_get("/", end)
    server = TestServer(app)
    await server.start_server(ssl=context)
    try:
        with pytest.raises(RoistreamError, match=r"not trusted.*--ca-file"):
            await watched(server.make_url("/"), token="hush")
        assert await watched(server.make_url("/"), token="hush", ca_file=pem) == []
    finally:
        await server.close()
    assert heard == ["Bearer hush"]


@pytest.mark.parametrize("pull", [False, True])
async def test_a_camera_plays_and_leaves_no_task_behind(clip, pull):
    async with served(f"live:{clip}") as (url, catalog):
        await until(lambda: len(catalog.running["clip"]) > 5)
        before = asyncio.all_tasks()
        shown = await watched(url, start=10**6, frames=12, pull=pull)
        await until(lambda: asyncio.all_tasks() <= before)
    assert len(shown) == 12
    assert shown[0].key
    assert indexes(shown) == sorted(set(indexes(shown)))
    assert all(0 < s.delay_ms < 60_000 for s in shown)


@pytest.mark.parametrize("pull", [False, True])
async def test_the_address_of_a_paused_page_plays_from_its_frame(clip, pull):
    async with served(clip) as (url, _):
        shown = await watched(f"{url}?start=36&pause=1", pull=pull, pacing=False)
    assert indexes(shown) == [36, 37, 38, 39]
