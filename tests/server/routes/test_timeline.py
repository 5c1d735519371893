import asyncio

import pytest

from codec.container import Reader, Writer
from codec.scenes.cut import Cut
from server.routes import timeline
from server.streams import live
from tests.coding import encode
from tests.server.running import site, until


async def test_buckets_hold_their_peaks(stored, monkeypatch):
    with Reader(stored) as reader:
        activity = [reader.info(index).activity for index in range(30)]
    monkeypatch.setattr(timeline, "MAX_BUCKETS", 10)
    async with site(stored) as server:
        found = await server.json("/streams/yard/timeline")
    peaks = [max(activity[at : at + 3]) for at in range(0, 30, 3)]
    assert max(peaks) > 0
    assert found.pop("activity") == pytest.approx(peaks, abs=1e-4)
    assert found == {"first": 0, "frames": 30, "duration": 1.2, "cuts": []}


async def test_cuts_are_listed(tmp_path, pictures):
    with Writer(tmp_path / "yard.mj2", "roi", pictures[0].format) as writer:
        for frame in encode(pictures[:8]):
            writer.write(frame)
        writer.mark(Cut(5, "fade"))
    async with site(tmp_path) as server:
        cuts = (await server.json("/streams/yard/timeline"))["cuts"]
    assert cuts == [{"frame": 5, "time": 0.2, "kind": "fade"}]


async def test_a_long_file_is_sampled_and_only_once(stored, monkeypatch):
    read, info = [], Reader.info
    monkeypatch.setattr(timeline, "MAX_HEADERS", 8)
    monkeypatch.setattr(timeline, "MAX_BUCKETS", 4)
    monkeypatch.setattr(Reader, "info", lambda self, at: read.append(at) or info(self, at))
    async with site(stored) as server:
        for _ in range(2):
            assert all((await server.json("/streams/yard/timeline"))["activity"])
    assert read == list(range(0, 30, 4))


async def test_it_grows_with_the_encoder(video):
    async def is_whole():
        found = await server.json("/streams/yard/timeline")
        assert len(found["activity"]) == found["frames"]
        return found["frames"] == 30

    async with site(video) as server:
        await until(is_whole)


async def test_a_camera_s_starts_at_a_frame_that_decodes(video, absent_camera, monkeypatch):
    monkeypatch.setattr(live, "KEPT_SECONDS", 0.5)
    async with site(f"live:{video}", absent_camera) as server:
        stream = server.catalog.running["yard"]
        await until(lambda: stream.first > 3)
        server.catalog._captures[0].stop()
        await asyncio.sleep(0.3)  # for the pictures that the encoder still holds
        first = (await server.json("/streams/yard/timeline"))["first"]
        shown = [
            await server.get(f"/streams/yard/snapshot.jpg?frame={n}") for n in (first, first - 1)
        ]
        assert first > 3 and [reply.status for reply in shown] == [200, 404]
        assert (await server.json("/streams/gate/timeline"))["frames"] == 0
