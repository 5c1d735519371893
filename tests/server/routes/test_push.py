"""The pushed stream and single frames, over real sockets."""

import asyncio
import socket
import struct
from pathlib import Path

import aiohttp
import pytest

from client.compositor import Compositor
from codec import wire
from codec.container import Reader
from codec.jpeg2000 import openjpeg
from codec.reading import read_pictures
from server.viewing import channel, session
from tests.coding import luma_psnr, same_planes, store
from tests.footage import yard
from tests.server.running import site, until


def shown(data):
    parser, compositor = wire.Parser(), Compositor()
    messages = list(parser.feed(data))
    parser.finish()
    assert messages[-1] == wire.End()
    return [(compositor.frame, compositor.picture()) for m in messages if compositor.apply(m)]


@pytest.fixture(scope="module")
def clip(tmp_path_factory, pictures):
    return store(tmp_path_factory.mktemp("push") / "yard.mj2", pictures)


@pytest.fixture(scope="module")
def heavy(tmp_path_factory):
    pictures = yard(400, fps=400, noise=9)
    return store(tmp_path_factory.mktemp("push") / "heavy.mj2", pictures, lossless=True)


async def test_a_plain_get_holds_what_decode_gives(stored):
    async with site(stored) as server:
        response = await server.get("/streams/yard?start=7&frames=9&mode=roi&pacing=0")
    assert response.headers["Transfer-Encoding"] == "chunked"
    with Reader(stored) as reader:
        expected = list(read_pictures(reader, 7, 16, roi_only=True))
    for (frame, picture), index in zip(shown(response.body), range(7, 16), strict=True):
        assert (frame.index, frame.key) == (index, index == 7)
        assert same_planes(picture.planes, expected[index - 7].planes)


async def test_serving_neither_encodes_nor_decodes(clip, monkeypatch):
    monkeypatch.delattr(openjpeg, "_Session")
    async with site(clip) as server:
        response = await server.get("/streams/yard?start=5&frames=12&rate=60k")
    monkeypatch.undo()
    assert len(shown(response.body)) > 3


async def test_a_rate_thins_the_stream(clip):
    async with site(clip) as server:
        thin, rich = [await server.get(f"/streams/yard?pacing=0{q}") for q in ("&rate=100k", "")]
    assert len(shown(thin.body)) == len(shown(rich.body)) == 30
    assert len(thin.body) < 1.3 * 100e3 / 8 * 30 / 25 < len(rich.body) / 3


async def test_an_ordinary_video_plays_while_it_is_encoded(video, pictures):
    async with site(video) as server:
        frames = shown((await server.get("/streams/yard?mode=full&pacing=0")).body)
        assert (await server.json("/streams"))[0]["state"] == "ready"
    assert all(luma_psnr(p.planes, s) > 39 for (_, p), s in zip(frames, pictures, strict=True))


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("nothing", 404, "no stream named"),
        ("yard?start=30", 400, "past the last frame"),
        ("yard?start=-1", 400, "is not a frame like 125, nor a time"),
        ("yard?start=1:00", 400, "past the end"),
        ("yard?frames=0", 400, "frames must be"),
        ("yard?mode=best", 400, "mode must be"),
        ("yard?rate=0", 400, "a rate is"),
        ("yard?rate=1e999", 400, "a rate is"),
        ("yard?pacing=no", 400, "pacing must be"),
        ("yard/frames/30.j2k", 404, "0 to 29"),
        ("yard/frames/x.j2k", 400, "frame must be"),
        ("yard/frames/1.j2k?layers=0", 400, "layers must be"),
    ],
)
async def test_bad_requests_get_one_line(clip, path, status, cause):
    async with site(clip) as server:
        response = await server.get(f"/streams/{path}")
    assert response.status == status
    assert cause in response.body.decode()
    assert response.body.count(b"\n") == 1


async def test_each_layer_of_a_frame_is_a_cacheable_codestream(clip, pictures):
    async with site(clip) as server:
        layers = [await server.get(f"/streams/yard/frames/9.j2k?layers={k}") for k in range(1, 10)]
        tag = {"If-None-Match": layers[0].headers["ETag"]}
        assert (await server.get("/streams/yard/frames/9.j2k?layers=1", headers=tag)).status == 304
        assert (await server.get("/streams/yard/frames/9.j2k", headers=tag)).status == 200
    qualities = [
        luma_psnr([planes[0].astype("uint8")], pictures[9])
        for response in layers
        for planes in openjpeg.decompress(response.body)
    ]
    assert qualities[3] < qualities[4] < qualities[7] == qualities[8]
    with Reader(clip) as reader:
        assert layers[-1].body == reader.read(9)


async def test_a_bad_control_closes_the_socket_with_its_cause(clip):
    async with site(clip) as server, server.session.ws_connect(f"{server.url}/streams/yard") as ws:
        await ws.send_str('{"seek": "far"}')
        while (message := await ws.receive()).type == aiohttp.WSMsgType.BINARY:
            pass
    assert (message.data, "seek" in message.extra) == (1003, True)


async def raw_viewer(server, target, upgrade=False):
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.connect(("127.0.0.1", server.port))
    head = f"GET /streams/{target} HTTP/1.1\r\nHost: 127.0.0.1\r\n"
    if upgrade:
        head += "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
        head += "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
    connection.sendall(f"{head}\r\n".encode())
    await asyncio.sleep(0)
    return connection


@pytest.mark.parametrize("mode", wire.MODES)
@pytest.mark.parametrize("upgrade", [False, True])
async def test_a_stalled_reader_costs_little_and_is_dropped(heavy, monkeypatch, mode, upgrade):
    for module in (channel, session):
        monkeypatch.setattr(module, "STALL_SECONDS", 0.3)
    async with site(heavy) as server:
        counters = server.catalog.counters["heavy"]
        with await raw_viewer(server, f"heavy?mode={mode}&pacing=0", upgrade):
            await until(lambda: counters.sent_frames)
            await until(lambda: not counters.viewers)
    assert counters.sent_bytes.total() < 1_000_000 < heavy.stat().st_size / 5


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="counts descriptors in /proc")
@pytest.mark.parametrize("query", ["mode=auto", "pause=1"])
async def test_abrupt_disconnects_leave_nothing_behind(clip, query):
    def resources():
        return len(asyncio.all_tasks()), len(list(Path("/proc/self/fd").iterdir()))

    async with site(clip) as server:
        stream = await server.catalog.get("yard")
        before = resources()
        for batch in range(5):
            viewers = [await raw_viewer(server, f"yard?{query}", n % 2) for n in range(20)]
            await until(lambda batch=batch: stream.counters.sent_frames >= 20 * (batch + 1))
            for viewer in viewers:
                viewer.close()
        await until(lambda: all(a <= b for a, b in zip(resources(), before, strict=True)))
        assert (stream.counters.viewers, stream.listeners) == (0, set())
