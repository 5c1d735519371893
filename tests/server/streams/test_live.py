"""A live stream, fed by the test one picture at a time."""

import asyncio
import threading
import time
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from client.compositor import Compositor
from codec import wire
from codec.encoding import SceneEncoder
from codec.errors import DamagedError
from codec.pictures.picture import VideoFormat
from codec.settings import PROFILE_NAMES, Region, Settings
from codec.video.convert import convert
from server.streams import live, live_encoder, waiting
from server.streams.base import Counters
from server.viewing.request import ViewerRequest
from server.viewing.session import Session
from tests.coding import luma_psnr
from tests.footage import yard
from tests.server.running import PATIENCE_SECONDS, until


@asynccontextmanager
async def camera(**settings):
    stream = live.LiveStream("gate", Settings(**settings), Counters(), None)
    try:
        yield stream
    finally:
        stream.stop(5)


async def feed(stream, pictures):
    for picture in pictures:
        index = len(stream)
        stream.on_picture(replace(picture, time_ticks=index * picture.duration_ticks), time.time())
        assert await stream.wait_for(index, PATIENCE_SECONDS)
        await asyncio.sleep(0.005)


@asynccontextmanager
async def viewer(stream, **asked):
    parser, compositor, seen = wire.Parser(), Compositor(), []

    async def write(data):
        for message in parser.feed(data):
            seen.append((message, compositor.picture() if compositor.apply(message) else None))

    task = asyncio.create_task(
        Session(stream, ViewerRequest(**asked), write, interactive=False).run()
    )
    await asyncio.sleep(0.01)
    try:
        yield seen
    finally:
        assert not task.done() or task.result() is None
        task.cancel()


def frames(seen):
    return [(message, picture) for message, picture in seen if isinstance(message, wire.Frame)]


async def test_the_background_is_coded_only_when_somebody_needs_it(monkeypatch):
    monkeypatch.setattr(live_encoder, "_URGENT_SECONDS", 0)
    pictures = yard(12)
    async with camera() as stream:
        await feed(stream, pictures[:5])
        async with viewer(stream, mode="roi") as first, viewer(stream, mode="roi") as second:
            await feed(stream, pictures[5:])
        assert [i for i in range(12) if stream.frames().info(i).standalone] in ([0, 5], [0, 5, 6])
        assert stream.counters.encoded_frames == 12
    for seen in (first, second):
        assert [(f.index, f.key) for f, _ in frames(seen)] == [(i, i == 5) for i in range(5, 12)]
        assert luma_psnr(frames(seen)[-1][1].planes, pictures[-1]) > 38


@pytest.mark.parametrize("profile", PROFILE_NAMES)
async def test_a_cut_is_a_keyframe_on_that_very_frame(profile):
    pictures = yard(15) + yard(15, seed=1)
    async with camera(profile=profile) as stream, viewer(stream, mode="roi") as seen:
        await feed(stream, pictures)
        assert [cut.frame for cut in stream.cuts] == [15]
    assert [frame.index for frame, _ in frames(seen) if frame.key] == [0, 15]
    assert luma_psnr(convert(frames(seen)[15][1], pictures[0].format).planes, pictures[15]) > 30


@pytest.mark.parametrize("mode", wire.MODES)
async def test_a_change_of_size_greets_the_viewer_again(mode):
    async with camera() as stream, viewer(stream, mode=mode) as seen:
        await feed(stream, yard(3) + yard(3, VideoFormat(96, 64)))
    assert [m.format.width for m, _ in seen if isinstance(m, wire.Hello)] == [160, 96]
    assert [picture.format.width for _, picture in frames(seen)] == [160] * 3 + [96] * 3


async def test_a_viewer_hears_of_an_absent_camera():
    async with camera() as stream, viewer(stream) as seen:
        stream.on_state("offline", "connection refused")
        await until(lambda: (wire.Status("offline", "connection refused"), None) in seen)


@pytest.mark.parametrize("overloaded", [False, True])
async def test_pictures_wait_out_a_burst_but_overload_leaves_only_the_newest(
    monkeypatch, overloaded
):
    busy, go_on, push = threading.Event(), threading.Event(), SceneEncoder.push

    def slow_push(*arguments, **options):
        busy.set()
        go_on.wait(PATIENCE_SECONDS)
        return push(*arguments, **options)

    monkeypatch.setattr(SceneEncoder, "push", slow_push)
    monkeypatch.setattr(waiting, "_OVERLOAD_SECONDS", 0 if overloaded else 60)
    monkeypatch.setattr(waiting, "_MAX_WAIT_SECONDS", 60)
    pictures, dropped = yard(10), 8 * overloaded
    async with camera() as stream:
        stream.on_picture(pictures[0], time.time())
        await until(busy.is_set)
        for picture in pictures[1:]:
            stream.on_picture(picture, time.time())
        go_on.set()
        await until(lambda: len(stream) == 10 - dropped)
        assert stream.newest_ticks == pictures[9].time_ticks
        assert stream.counters.dropped_frames == dropped


def test_no_picture_waits_too_long_or_in_too_much_memory(monkeypatch):
    pictures, queue = yard(5), waiting.WaitingPictures()
    monkeypatch.setattr(waiting, "_MAX_BYTES", 3 * sum(p.nbytes for p in pictures[0].planes))
    assert [queue.put(picture, 0) for picture in pictures[:4]] == [0, 0, 0, 1]
    monkeypatch.setattr(waiting, "_MAX_WAIT_SECONDS", -1)
    assert queue.put(pictures[4], 7) == 3
    assert queue.get() == (pictures[4], 7)


async def test_only_recent_frames_are_kept():
    async with camera() as stream:
        await feed(stream, yard(9, fps=0.2))
        assert (stream.first, len(stream)) == (4, 9)
        with pytest.raises(DamagedError, match="last 20 s"):
            await stream.load(3)


async def test_settings_that_do_not_fit_the_camera_are_reported_until_they_do():
    async with camera(always=(Region(100, 0, 8, 8),)) as stream:
        stream.on_picture(yard(1, VideoFormat(96, 64))[0], time.time())
        await until(lambda: stream.state == "failed")
        assert "outside the 96x64 picture" in stream.detail
        await feed(stream, yard(1))
        assert stream.state == "live"
