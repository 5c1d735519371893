import shutil

import pytest

from codec import wire
from codec.video.decoding import VideoFile
from codec.video.output import VideoOutput
from server.routes import common
from server.streams import on_demand
from tests.coding import encode
from tests.footage import yard
from tests.server.running import site, until

PICTURES = yard(12)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(common, "_LINGER_SECONDS", 0)
    with VideoOutput(tmp_path / "a.y4m", PICTURES[0].format) as output:
        for picture in PICTURES:
            output.write(picture)
    for name in "bc":
        shutil.copy(tmp_path / "a.y4m", tmp_path / f"{name}.y4m")
    return tmp_path


def leave_room_for(videos, monkeypatch):
    size = sum(len(frame.data) for frame in encode(PICTURES))
    monkeypatch.setattr(on_demand, "MAX_BYTES", videos * size)


async def states(server):
    return [entry["state"] for entry in await server.json("/streams")]


async def watch(server, name):
    """The number of frames that came, and the error that ended them."""
    reply = await server.get(f"/streams/{name}?pacing=0&mode=full")
    messages = list(wire.Parser().feed(reply.body))
    await until(lambda: not server.catalog.running[name].users)
    return sum(isinstance(message, wire.Frame) for message in messages), messages[-1].error


async def test_a_folder_opens_only_the_video_that_is_watched(folder, monkeypatch):
    opened = []

    def noted(path, *arguments):
        opened.append(path.name)
        return VideoFile(path, *arguments)

    monkeypatch.setattr("codec.video.input.VideoFile", noted)
    (folder / "c.y4m").write_text("not a video")
    async with site(folder) as server:
        listed = [(e["state"], e["width"], e["frames"]) for e in await server.json("/streams")]
        assert (listed, opened) == ([("waiting", None, 0)] * 3, [])
        assert await watch(server, "b") == (12, "")
        assert (await states(server), opened) == (["waiting", "ready", "waiting"], ["b.y4m"])
        count, error = await watch(server, "c")
        assert count == 0 and error.startswith("c: ") and str(folder) not in error
        assert error in (await server.get("/streams/c/snapshot.jpg")).body.decode()


async def test_the_encoding_that_was_watched_longest_ago_makes_room(folder, monkeypatch):
    leave_room_for(2.5, monkeypatch)
    async with site(folder) as server:
        for name in "ab":
            await watch(server, name)
        file = server.catalog.running["b"].frames().file
        for name in "ac":
            assert await watch(server, name) == (12, "")
        assert await states(server) == ["ready", "waiting", "ready"]
        await until(lambda: file.closed)
        assert await watch(server, "b") == (12, "")


async def test_a_watched_encoding_stays_and_the_other_tries_again_later(folder, monkeypatch):
    leave_room_for(1.5, monkeypatch)
    async with site(folder) as server:
        await watch(server, "a")
        async with server.session.ws_connect(f"{server.url}/streams/a?pause=1"):
            count, error = await watch(server, "b")
            assert 0 < count < 12 and "temporary encodings" in error
            assert await states(server) == ["ready", "failed", "waiting"]
        await until(lambda: not server.catalog.running["a"].users)
        assert await watch(server, "b") == (12, "")


async def test_a_video_that_alone_passes_the_limit_plays_up_to_it(folder, monkeypatch):
    leave_room_for(0.5, monkeypatch)
    async with site(folder) as server:
        count, error = await watch(server, "a")
        assert 0 < count < 12 and "python -m codec encode" in error
        assert await watch(server, "a") == (count, error)
        assert server.catalog.counters["a"].encoded_frames == count
