"""Whole sessions over simulated links: real frames, real pixels, no waiting."""

import asyncio
import errno
import functools
import itertools
import statistics

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codec import wire
from codec.container import Reader
from codec.pictures.picture import VideoFormat
from codec.reading import read_pictures
from server.streams.base import Counters
from server.streams.sharing import cache
from server.streams.stored import StoredStream
from server.viewing.channel import STALL_SECONDS, StalledError
from server.viewing.states import State
from tests.coding import luma_psnr, same_planes, store
from tests.footage import yard
from tests.server.viewing.simulation import Camera, Viewer, simulate

PICTURES = yard(200, fps=10, noise=1)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return store(tmp_path_factory.mktemp("session") / "yard.mj2", PICTURES, quality=44)


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    return store(tmp_path_factory.mktemp("session") / "states.mj2", PICTURES, profile="pixelstate")


@functools.cache
def _kept_open(path):
    return opened(path)


def frames(path):
    return _kept_open(path).frames()


def opened(path):
    return StoredStream("yard", path, Counters())


def rates(path):
    """Bits a second of the diffs, and of whole frames."""
    infos = [frames(path).info(index) for index in range(1, 100)]
    sizes = [info.diff_bytes for info in infos], [info.rung_bytes[-1] for info in infos]
    return [80 * (statistics.mean(column) + 60) for column in sizes]


def play(path, rate, seconds, script=None, **options):
    async def run():
        async with Viewer(opened(path), rate, **options) as viewer:
            await asyncio.gather(asyncio.sleep(seconds), *([script(viewer)] if script else []))
        return viewer

    return simulate(run())


def quality(seen):
    return statistics.mean(luma_psnr(s.planes, PICTURES[s.frame.index]) for s in seen)


def indexes(viewer):
    return [seen.frame.index for seen in viewer.seen]


def test_more_bandwidth_gives_a_better_picture_and_all_hold_real_time(path):
    diffs, whole = rates(path)
    viewers = [play(path, rate, 12) for rate in (diffs / 2, diffs * 0.8, diffs * 2, whole * 2)]
    qualities = [quality(viewer.seen) for viewer in viewers]
    assert qualities == sorted(qualities)
    assert qualities[-1] > 43.5
    for viewer in viewers:
        assert indexes(viewer) == list(range(len(viewer.seen)))
        assert max(seen.delay for seen in viewer.seen) < 0.4
    assert all(seen.frame.key for seen in viewers[-1].seen)
    assert not any(seen.frame.key for seen in viewers[1].seen[1:])


def test_a_long_round_trip_is_not_taken_for_a_thin_link(path):
    near, far = (play(path, rates(path)[0] * 2, 8, round_trip=trip) for trip in (0.01, 0.4))
    assert quality(far.seen[30:]) == pytest.approx(quality(near.seen[30:]), abs=1)


def test_a_link_too_thin_for_any_diff_skips_frames(path):
    viewer = play(path, 16_000, 18)
    assert len(viewer.seen) < indexes(viewer)[-1] * 0.8
    assert indexes(viewer)[-1] > 130
    assert max(seen.delay for seen in viewer.seen) < 2


def test_delay_and_quality_come_back_after_a_dip(path):
    async def dip(viewer):
        await asyncio.sleep(4)
        viewer.rate /= 10
        await asyncio.sleep(5)
        viewer.rate *= 10

    viewer = play(path, rates(path)[0] * 2, 15, dip)
    assert max(seen.delay for seen in viewer.between(10, 15)) < 0.35
    assert quality(viewer.between(12, 13)) > quality(viewer.between(3, 4)) - 1


def test_a_slow_decoder_builds_no_delay(path):
    viewer = play(path, 1e8, 15, decode_seconds=lambda _: 0.25)
    assert indexes(viewer)[-1] > 130
    assert max(seen.delay for seen in viewer.seen) < 1.5
    assert quality(viewer.seen) > 41


@pytest.mark.parametrize("stall", [0.6, 1.0, 1.5])
def test_a_capped_viewer_of_an_unrecorded_camera_outlasts_its_stalls(stall):
    waits = itertools.cycle([0.003] * 11 + [stall])

    async def run():
        async with (
            Camera(PICTURES) as camera,
            Viewer(camera, 1e8, decode_seconds=lambda _: next(waits)) as viewer,
        ):
            viewer.say(rate=20_000)
            await asyncio.sleep(12)
        return viewer

    viewer = simulate(run())
    assert indexes(viewer)[-1] > 95
    assert quality(viewer.seen) > 25


def test_a_decoder_too_slow_for_whole_frames_gets_diffs(path):
    whole_bytes = rates(path)[1] / 80
    viewer = play(path, 1e8, 15, decode_seconds=lambda size: 0.18 * size / whole_bytes)
    assert len(viewer.seen) > 140
    assert sum(seen.frame.key for seen in viewer.seen) < 30


@pytest.mark.parametrize("mode", ["auto", "roi", "full"])
def test_a_cap_holds(path, mode):
    cap = rates(path)[0] * 0.8

    async def run():
        async with Viewer(opened(path), 1e8, mode=mode) as viewer:
            viewer.say(rate=cap)
            await asyncio.sleep(1)
            before = viewer.received
            await asyncio.sleep(10)
            return (viewer.received - before) * 8 / 10

    assert cap * 0.85 < simulate(run()) < cap * 1.1


@pytest.mark.parametrize("mode", ["roi", "full"])
def test_fixed_modes_show_exactly_what_decode_does(path, mode):
    viewer = play(path, 1e8, 3, mode=mode, start=17, frames=12, paced=False)
    expected = read_pictures(frames(path), 17, 29, roi_only=mode == "roi")
    assert all(same_planes(s.planes, p.planes) for s, p in zip(viewer.seen, expected, strict=True))
    assert [seen.frame.key for seen in viewer.seen] == [True] + [mode == "full"] * 11
    assert wire.End() in viewer.messages


def test_a_paused_picture_is_refined_to_the_stored_one(path):
    async def seek(viewer):
        await asyncio.sleep(2)
        viewer.say(pause=True)
        viewer.say(seek=150, epoch=1)

    viewer = play(path, 40_000, 8, seek)
    stills = [seen for seen in viewer.seen if seen.frame.index == 150]
    (stored,) = read_pictures(frames(path), 150, 151)
    assert quality(stills[:1]) < quality(stills[-1:]) - 1
    assert same_planes(viewer.seen[-1].planes, stored.planes)


def test_a_returning_viewer_goes_on_with_a_diff(path):
    async def run():
        stream = opened(path)
        async with Viewer(stream, 1e8, mode="roi", frames=5) as first:
            await asyncio.sleep(1)
        async with Viewer(stream, 1e8, mode="roi", start=5, held=frames(path).info(4).id) as second:
            second.compositor = first.compositor
            await asyncio.sleep(1)
        return second.seen

    seen = simulate(run())
    assert not seen[0].frame.key
    assert quality(seen) > 41


def test_a_viewer_that_takes_nothing_is_dropped(path):
    async def stall(viewer):
        await asyncio.sleep(1)
        viewer.rate = 1e-3

    with pytest.raises(StalledError):
        play(path, 1e6, STALL_SECONDS + 5, stall)


def test_a_damaged_frame_costs_that_frame_alone(path, tmp_path):
    data, victim = path.read_bytes(), frames(path).read(6)
    at = data.index(victim) + frames(path).info(6).diff_bytes - 1
    (tmp_path / "bad.mj2").write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    for mode in wire.MODES:
        viewer = play(tmp_path / "bad.mj2", 1e8, 2, mode=mode, frames=10)
        assert indexes(viewer) == [0, 1, 2, 3, 4, 5, 7, 8, 9]
        assert quality(viewer.seen[6:]) > 41


def test_so_does_one_that_the_disk_cannot_read(path, monkeypatch):
    def read(reader, index, count=None, sound=Reader.read):
        if index == 6:
            raise OSError(errno.EIO, "Input/output error")
        return sound(reader, index, count)

    cache.clear()
    monkeypatch.setattr(Reader, "read", read)
    assert indexes(play(path, 1e8, 2, frames=10)) == [0, 1, 2, 3, 4, 5, 7, 8, 9]


def test_pixel_states_are_joined_anywhere_and_skipped_cleanly(states):
    async def outage(viewer):
        await asyncio.sleep(2)
        viewer.rate = 100
        await asyncio.sleep(4)
        viewer.rate = 1e6

    viewer = play(states, 1e6, 10, outage, start=33)
    expected = list(read_pictures(frames(states)))
    assert all(same_planes(seen.planes, expected[seen.frame.index].planes) for seen in viewer.seen)
    assert indexes(viewer)[0] == 33
    assert indexes(viewer)[-1] > 120
    assert len(viewer.seen) < 80


SHOTS = yard(30, fps=10, speed=7) + yard(60, fps=10, seed=1, speed=7)[30:]


@pytest.fixture(scope="module")
def lossless(tmp_path_factory):
    return store(tmp_path_factory.mktemp("session") / "exact.mj2", SHOTS, lossless=True)


actions = st.one_of(
    st.fixed_dictionaries({"seek": st.integers(0, 70)}),
    st.fixed_dictionaries({"pause": st.booleans()}),
    st.fixed_dictionaries({"mode": st.sampled_from(wire.MODES)}),
    st.fixed_dictionaries({"link": st.sampled_from([15e3, 60e3, 200e3, 2e6])}),
)


@settings(max_examples=30)
@given(st.integers(0, 59), st.lists(st.tuples(st.floats(0.05, 1.2), actions), max_size=8))
def test_whatever_happens_no_ghost_shows_and_the_picture_ends_exact(lossless, start, script):
    path, pictures = lossless, SHOTS

    def no_ghost(_, compositor):
        # The object is far brighter than the ground, so a stale one shows even in a coarse picture.
        error = (
            compositor.picture().planes[0].astype(int) - pictures[compositor.frame.index].planes[0]
        )
        assert abs(error.reshape(15, 8, 20, 8).mean(axis=(1, 3))).max() < 45

    async def act(viewer):
        for wait, action in script:
            await asyncio.sleep(wait)
            viewer.rate = action.get("link", viewer.rate)
            viewer.say(**{name: value for name, value in action.items() if name != "link"})
        viewer.rate = 2e6
        viewer.say(pause=True, mode="auto")
        await asyncio.sleep(5)

    last = play(path, 60e3, 0, act, start=start, on_paint=no_ghost).seen[-1]
    assert same_planes(last.planes, pictures[last.frame.index].planes)


def test_a_still_comes_whole_and_a_slow_file_sharpens_while_it_stands(tmp_path):
    slow = yard(2, VideoFormat(320, 240), fps=0.2, noise=6)
    still = play(store(tmp_path / "still.mj2", slow[:1], lossless=True), 1e8, 1)
    assert [same_planes(seen.planes, slow[0].planes) for seen in still.seen] == [True]
    standing = play(store(tmp_path / "slow.mj2", slow, lossless=True), 1e8, 2).seen
    assert [same_planes(s.planes, slow[0].planes) for s in (standing[0], standing[-1])] == [0, 1]


def test_a_frame_of_a_later_version_ends_the_stream_with_its_cause(path, monkeypatch):
    monkeypatch.setattr("codec.roi.frame.VERSION", 0)
    cache.clear()
    assert "unknown version" in play(path, 1e8, 1).messages[-1].error


class Unfinished(StoredStream):
    """Still being encoded, and expected to be longer than it turns out."""

    def __init__(self, path):
        super().__init__("yard", path, Counters())
        self.complete, self.expected_frames = False, 900

    def finish(self):
        self.complete, self.expected_frames = True, len(self)
        self._notify()


@pytest.mark.parametrize("seeks", [False, True])
def test_a_place_past_an_end_that_is_not_yet_known(path, seeks):
    async def run():
        stream = Unfinished(path)
        async with Viewer(stream, 1e8, start=500) as viewer:
            if seeks:
                viewer.say(seek=600)
            await asyncio.sleep(1)
            stream.finish()
            await asyncio.sleep(1)
        return viewer

    viewer = simulate(run())
    assert [m.frames for m in viewer.messages if isinstance(m, wire.Hello)] == [900, 200]
    assert indexes(viewer) == ([199] if seeks else [])
    assert viewer.messages[-1] == wire.End("" if seeks else "start 500 is past the last frame, 199")


def test_a_session_passes_through_every_state(path):
    script = [
        ({}, State.PLAYING),
        ({"pause": True}, State.PAUSED),
        ({"seek": 198}, State.PAUSED),
        ({"pause": False}, State.ENDED),
        ({"pause": True}, State.ENDED_PAUSED),
        ({"pause": False}, State.ENDED),
        ({"seek": 0}, State.PLAYING),
    ]

    async def run():
        async with Viewer(opened(path), 1e8) as viewer:
            assert viewer.session.state is State.JOINING
            for control, state in script:
                viewer.say(**control)
                await asyncio.sleep(0.5)
                assert viewer.session.state is state, control
        async with Viewer(Unfinished(path), 1e8, start=500, paused=True) as viewer:
            await asyncio.sleep(0.5)
            assert viewer.session.state is State.JOINING_PAUSED

    simulate(run())


def test_viewers_of_diffs_share_their_reads_and_read_no_background(path, monkeypatch):
    infos = [frames(path).info(index) for index in range(200)]
    diffs, whole = sum(i.diff_bytes for i in infos), sum(i.rung_bytes[-1] for i in infos)
    sizes, read_at = [], Reader.read_at
    monkeypatch.setattr(Reader, "read_at", lambda *at: sizes.append(at[2]) or read_at(*at))
    monkeypatch.setattr(Reader, "info", lambda _, index: infos[index])  # headers do not count
    cache.clear()
    for _ in range(3):
        assert len(play(path, 1e8, 2, mode="roi", paced=False).seen) == 200
    assert diffs <= sum(sizes) < diffs + 20_000 < whole / 2
