"""Readers that read nothing, or slowly, of every kind of answer."""

import asyncio
import socket
from contextlib import ExitStack, contextmanager, suppress

import pytest

from codec.pictures.picture import VideoFormat
from server.routes import limits, stalls
from tests.coding import store
from tests.footage import yard
from tests.server.running import site, until

SEGMENT = "/streams/yard/segments/{edition}/whole/0-3.rois"
FRAME = "/streams/yard/frames/0.j2k"
SCRIPT = "/static/stream/feed.js"


@pytest.fixture(scope="module")
def heavy(tmp_path_factory):
    path = tmp_path_factory.mktemp("heavy") / "yard.mj2"
    return store(path, yard(4, VideoFormat(960, 720), noise=40))


@contextmanager
def reader(server, path, times=1):
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.connect(("127.0.0.1", server.port))
        connection.sendall(times * f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        connection.setblocking(False)
        yield connection


async def segment_path(server):
    return SEGMENT.format(**await server.json("/streams/yard/manifest.json"))


async def until_used(server, limit, count):
    async def reached():
        return await server.metric("roistream_limit_used", of=limit) == count

    await until(reached)


@pytest.mark.parametrize(
    ("path", "times"),
    [(SEGMENT, 1), (FRAME, 1), ("/streams/yard/snapshot.jpg", 1), (SCRIPT, 30), ("/metrics", 30)],
)
async def test_a_reader_of_nothing_is_dropped(heavy, monkeypatch, caplog, path, times):
    monkeypatch.setattr(stalls, "STALL_SECONDS", 0.3)
    async with site(heavy) as server:
        with reader(server, await segment_path(server) if path == SEGMENT else path, times) as idle:
            await until(lambda: "is dropped" in caplog.text)
            with suppress(ConnectionResetError):
                while await asyncio.get_running_loop().sock_recv(idle, 2**16):
                    pass
        await until_used(server, "unsent bytes", 0)
        await until_used(server, "viewers", 0)


async def test_a_slow_reader_gets_it_all(heavy, monkeypatch, caplog):
    monkeypatch.setattr(stalls, "STALL_SECONDS", 0.6)
    async with site(heavy) as server:
        body, received = (await server.get(FRAME)).body, b""
        with reader(server, FRAME) as slow:
            while not received.endswith(body):
                piece = await asyncio.get_running_loop().sock_recv(slow, 4096)
                assert piece
                received += piece
                await asyncio.sleep(0.03)
    assert "is dropped" not in caplog.text


async def test_readers_of_segments_count_as_viewers(heavy):
    async with site(heavy, max_viewers=1) as server:
        path = await segment_path(server)
        with reader(server, path):
            await until_used(server, "viewers", 1)
            assert [(await server.get(each)).status for each in (path, FRAME)] == [503, 200]
        await until_used(server, "viewers", 0)
        assert (await server.get(path)).status == 200


async def test_unsent_bytes_are_limited_and_small_answers_still_pass(heavy, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNSENT_BYTES", 1)
    async with site(heavy) as server:
        path, size = await segment_path(server), len((await server.get(FRAME)).body)
        with reader(server, FRAME):
            await until_used(server, "unsent bytes", size)
            replies = [await server.get(each) for each in (path, FRAME, "/streams")]
        assert [reply.status for reply in replies] == [503, 503, 200]
        assert b"the limit on unsent bytes" in replies[0].body


async def test_other_requests_are_limited_but_not_the_health_check(heavy, monkeypatch):
    monkeypatch.setattr(limits, "MAX_REQUESTS", 2)

    async def full():
        return (await server.get("/streams")).status == 503

    async with site(heavy) as server:
        with ExitStack() as readers:
            for _ in range(2):
                readers.enter_context(reader(server, FRAME))
                await asyncio.sleep(0.1)
            await until(full)
            assert (await server.get("/healthz")).status == 200
