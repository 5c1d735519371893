"""Viewers of a compact file, over simulated links, and what else a server makes of one."""

import asyncio
import io
import logging
import statistics
import time

import av
import pytest

from codec import wire
from codec.container import Reader
from codec.reading import read_pictures
from codec.roi.decoder import RoiDecoder
from codec.settings import Settings
from server.archive.keeper import Archive
from server.archive.recorder import Recorder
from server.streams import live, restarts
from server.streams.base import Counters
from server.streams.stored import StoredStream
from tests.codec.container.stored import spoil, store
from tests.codec.test_compaction import compact, standalone
from tests.coding import luma_psnr, same_planes
from tests.footage import SMALL, yard
from tests.server.running import site
from tests.server.streams.test_live import feed, viewer
from tests.server.viewing.simulation import Viewer, simulate

PICTURES = yard(40, fps=10) + yard(200, fps=10, speed=0)[40:]


@pytest.fixture(scope="module")
def coded():
    return compact(PICTURES, quality=44)


@pytest.fixture
def path(tmp_path, coded):
    return store(tmp_path / "yard.mj2", coded, video=SMALL)


def pictures_of(path):
    with Reader(path) as reader:
        return [picture.planes for picture in read_pictures(reader)]


def play(path, rate, seconds, script=None, **options):
    async def run():
        async with Viewer(StoredStream("yard", path, Counters()), rate, **options) as watcher:
            await asyncio.gather(asyncio.sleep(seconds), *([script(watcher)] if script else []))
        return watcher

    return simulate(run())


@pytest.mark.parametrize("mode", wire.MODES)
def test_a_viewer_joins_at_any_frame_with_the_file_s_own_pictures(path, coded, mode):
    expected, seen = pictures_of(path), play(path, 50e6, 4, start=5, mode=mode).seen
    assert [shown.frame.index for shown in seen][:38] == list(range(5, 43))
    exact_until = [*standalone(coded), 200][1] if mode == "roi" else 200
    for shown in seen:
        index = shown.frame.index
        assert luma_psnr(shown.planes, PICTURES[index]) > 38
        assert index >= exact_until or same_planes(shown.planes, expected[index])


@pytest.mark.parametrize("mode", wire.MODES)
def test_a_step_back_sends_only_what_differs(path, mode):
    async def step(watcher):
        for epoch, index in enumerate((11, 10, 9), 1):
            await asyncio.sleep(1)
            watcher.say(seek=index, epoch=epoch)

    expected, watcher = (
        pictures_of(path),
        play(path, 50e6, 5, step, start=12, paused=True, mode=mode),
    )
    first, *steps = watcher.seen
    assert [shown.frame.index for shown in steps] == [11, 10, 9]
    for shown in steps:
        assert same_planes(shown.planes, expected[shown.frame.index])
        assert len(shown.frame.payload) < len(first.frame.payload) / 2


async def test_the_next_step_back_is_made_ahead_also_past_a_standalone_frame(
    path, coded, monkeypatch
):
    stream, start = StoredStream("yard", path, Counters()), standalone(coded)[1]
    await stream.reach(start + 1, start + 2)
    await stream._stepping_on
    monkeypatch.setattr(restarts.Seeker, "diff", None)
    step = await stream.reach(start - 1, start)
    stream._stepping_on.cancel()
    decoder = RoiDecoder(SMALL)
    decoder.apply(coded[start].data, key=True)
    decoder.apply(step.data, key=step.info.standalone)
    assert same_planes(decoder.planes(), pictures_of(path)[start - 1])


def test_a_paused_picture_on_a_thin_link_is_repaired_until_it_is_exact(path):
    async def pause(watcher):
        await asyncio.sleep(3)
        watcher.say(pause=True)

    seen = play(path, 30e3, 30, pause, start=3).seen
    expected = pictures_of(path)
    assert not all(same_planes(s.planes, expected[s.frame.index]) for s in seen)
    assert same_planes(seen[-1].planes, expected[seen[-1].frame.index])


def test_coarse_cells_are_repaired_though_no_standalone_frame_comes(path, coded):
    async def narrow_while_it_moves(watcher):
        await asyncio.sleep(1)
        watcher.rate = 20e3
        await asyncio.sleep(4)
        watcher.rate = 1e6

    seen, expected = play(path, 1e6, 19, narrow_while_it_moves).seen, pictures_of(path)
    quality = {s.frame.index: luma_psnr(s.planes, PICTURES[s.frame.index]) for s in seen}
    stored = luma_psnr(expected[-1], PICTURES[-1])
    assert standalone(coded)[-1] < 50
    assert min(quality.values()) < stored - 5
    assert quality[max(quality)] > stored - 0.2


def test_a_damaged_diff_does_not_stop_the_picture(path, coded):
    spoil(path, coded[4], -20)
    seen = play(path, 50e6, 2, mode="roi").seen
    assert [shown.frame.index for shown in seen][:12] == [0, 1, 2, 3, *range(5, 13)]
    assert statistics.mean(luma_psnr(s.planes, PICTURES[s.frame.index]) for s in seen) > 33


async def test_viewers_share_one_restart_frame(path, monkeypatch):
    made = []
    restart = restarts.Seeker.restart
    monkeypatch.setattr(restarts.Seeker, "restart", lambda *a: made.append(a) or restart(*a))
    stream = StoredStream("yard", path, Counters())
    frames = await asyncio.gather(*(stream.standalone(7) for _ in range(20)))
    assert len(made) == len({frame.data for frame in frames}) == 1


async def test_a_restart_frame_outlasts_the_viewer_that_left_while_it_was_made(path, monkeypatch):
    made, restart = [], restarts.Seeker.restart

    def slowly(*given):
        made.append(given)
        time.sleep(0.2)
        return restart(*given)

    monkeypatch.setattr(restarts.Seeker, "restart", slowly)
    stream = StoredStream("yard", path, Counters())
    impatient = asyncio.create_task(stream.standalone(7))
    while not made:
        await asyncio.sleep(0.01)
    impatient.cancel()
    assert (await stream.standalone(7)).info.standalone
    assert len(made) == 1


async def test_single_frames_keyframes_and_clips_are_true_pictures(path, tmp_path):
    expected, decoder = pictures_of(path), RoiDecoder(SMALL)
    async with site(path) as server:
        decoder.apply((await server.get("/streams/yard/frames/7.j2k")).body, key=True)
        assert same_planes(decoder.planes(), expected[7])

        edition = (await server.json("/streams/yard/manifest.json"))["edition"]
        pulled = await server.get(f"/streams/yard/keyframes/{edition}/4/9.rois")
        *_, key = wire.Parser().feed(pulled.body)
        decoder.apply(key.payload, key=True)
        assert key.index == 9 and same_planes(decoder.planes(), expected[9])

        jpeg = (await server.get("/streams/yard/snapshot.jpg?frame=8")).body
        with av.open(io.BytesIO(jpeg)) as image:
            luma = next(image.decode()).to_ndarray(format="yuv420p")[: SMALL.height]
        assert luma_psnr([luma], PICTURES[8]) > 22

        clip = await server.get("/streams/yard/clip.mj2?start=6&end=30")
        (tmp_path / "clip.mj2").write_bytes(clip.body)
        assert all(map(same_planes, pictures_of(tmp_path / "clip.mj2"), expected[6:30]))


async def record(folder, pictures, *, watched, **settings):
    archive = Archive(folder)
    stream = live.LiveStream(
        "gate", Settings(**settings), Counters(), Recorder(archive, "gate", "roi")
    )
    try:
        if watched:
            async with viewer(stream, mode="full"):
                await feed(stream, pictures)
        else:
            await feed(stream, pictures)
    finally:
        stream.stop(5)
        archive.close()
    return stream, min(folder.rglob("*.mj2"))


async def test_viewers_of_a_camera_do_not_bloat_its_compact_recording(tmp_path):
    _, alone = await record(tmp_path / "alone", yard(12), watched=False, compact=True)
    stream, watched = await record(tmp_path / "watched", yard(12), watched=True, compact=True)
    assert all(stream.frames().info(index).standalone for index in range(2, 12))
    with Reader(watched) as reader:
        assert sum(reader.info(index).standalone for index in range(12)) <= 2
    assert watched.stat().st_size < 1.1 * alone.stat().st_size
    assert luma_psnr(pictures_of(watched)[-1], yard(12)[-1]) > 38


async def test_a_recording_starts_with_one_key_frame_however_late_it_arrives(tmp_path, monkeypatch):
    write = Recorder.write
    monkeypatch.setattr(Recorder, "write", lambda *given: time.sleep(0.05) or write(*given))
    _, path = await record(tmp_path, yard(4, speed=0), watched=False, compact=True)
    with Reader(path) as reader:
        assert [reader.info(index).standalone for index in range(4)] == [True, False, False, False]


@pytest.mark.parametrize("is_compact", [False, True])
async def test_a_recording_of_whole_frames_says_once_what_a_day_takes(tmp_path, caplog, is_compact):
    with caplog.at_level(logging.WARNING):
        await record(tmp_path, yard(8, fps=0.5), watched=False, compact=is_compact)
    assert sum("a day of recording will take" in line for line in caplog.messages) == (
        not is_compact
    )


async def test_a_camera_s_oldest_kept_frame_still_has_a_picture():
    pictures = yard(8, fps=0.2)
    stream = live.LiveStream("gate", Settings(), Counters(), None)
    try:
        await feed(stream, pictures)
        assert stream.earliest() == stream.first == 3
        assert not (await stream.load(3)).info.standalone
        decoder = RoiDecoder(SMALL)
        decoder.apply((await stream.standalone(3)).data, key=True)
    finally:
        stream.stop(5)
    assert luma_psnr(decoder.planes(), pictures[3]) > 38
