"""Views in whole sessions, over simulated links."""

import asyncio
import functools
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from codec import wire
from codec.jpeg2000 import openjpeg
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View, windows
from codec.roi.frame import describe
from codec.settings import Region
from server.delivery.plans import Send
from server.streams.base import Counters
from server.streams.stored import StoredStream
from server.viewing import crops, messages
from server.viewing.updater import Updater
from tests.coding import encode, same_planes, store
from tests.footage import yard
from tests.server.viewing.simulation import Camera, Viewer, simulate

FORMAT = VideoFormat(640, 144)
PICTURES = yard(24, FORMAT, fps=10, speed=25)
LEFT, RIGHT = Region(13, 30, 101, 75), Region(530, 20, 100, 100)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    @functools.cache
    def made(**settings):
        path = tmp_path_factory.mktemp("views") / "yard.mj2"
        return store(path, PICTURES, **settings)

    return lambda **settings: StoredStream("yard", made(**settings), Counters())


def play(stream, rate, script=None, **asked):
    async def run():
        async with Viewer(stream, rate, **asked) as viewer:
            await (script(viewer) if script else asyncio.sleep(4))
        return viewer

    return simulate(run())


@functools.cache
def halved(index, halvings):
    (exact,) = encode([PICTURES[index]], lossless=True)
    return next([p.copy() for p in ps] for ps in openjpeg.decompress(exact.data, halvings=halvings))


def source(seen):
    index, halvings = seen.frame.index % len(PICTURES), seen.view.halvings
    planes = halved(index, halvings) if halvings else PICTURES[index].planes
    return windows(planes, FORMAT, seen.view.region, halvings)


def worst_cell(seen):
    """The object is far brighter than the ground, so a stale one shows even in a coarse picture."""
    error, side = seen.planes[0] - source(seen)[0].astype(float), 16 >> seen.view.halvings
    rows, columns = (count // side for count in error.shape)
    cells = error[: rows * side, : columns * side].reshape(rows, side, columns, side)
    return abs(cells.mean(axis=(1, 3))).max(initial=0)


@pytest.mark.parametrize("mode", wire.MODES)
def test_inside_a_view_the_picture_is_the_same_for_fewer_bytes(stored, mode):
    whole, part = (play(stored(), 1e8, mode=mode, paced=False, view=v) for v in (None, LEFT))
    assert len(part.seen) == len(PICTURES)
    for full, seen in zip(whole.seen, part.seen, strict=True):
        assert same_planes(seen.planes, windows(full.planes, FORMAT, LEFT))
    assert part.received < 0.7 * whole.received


@pytest.mark.parametrize("halvings", [1, 3])
def test_a_width_leaves_out_the_finer_resolutions(stored, halvings):
    stream = stored(lossless=True)
    whole, small = (
        play(stream, 1e8, mode="full", frames=3, width=w) for w in (None, 640 >> halvings)
    )
    for seen in small.seen:
        data = stream.frames().read(seen.frame.index)
        assert all(
            same_planes(seen.planes, p) for p in openjpeg.decompress(data, halvings=halvings)
        )
    assert len(small.seen) == 3
    assert small.received < 0.6 * whole.received


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("ends", [False, True])
def test_a_still_picture_shows_a_new_view_at_once_and_then_sharpens(stored, compact, ends):
    async def script(viewer):
        await asyncio.sleep(4 if ends else 2.2)
        viewer.say(pause=not ends, rate=200_000)
        await asyncio.sleep(1)
        viewer.before, viewer.asked_at = len(viewer.seen), asyncio.get_running_loop().time()
        viewer.say(view=list(astuple(RIGHT)))
        await asyncio.sleep(10)

    viewer = play(stored(lossless=True, background=not compact), 200e3, script, view=LEFT)
    first, *_, last = stills = [seen for seen in viewer.seen if seen.view.region == RIGHT]
    assert {seen.frame.index for seen in stills} == {viewer.seen[viewer.before - 1].frame.index}
    assert first.at - viewer.asked_at < 0.7
    assert worst_cell(first) < 30
    assert not same_planes(first.planes, source(first))
    assert same_planes(last.planes, source(last))


def test_a_view_that_comes_back_costs_nothing_if_nothing_changed(stored):
    async def script(viewer):
        for view in (RIGHT, LEFT):
            await asyncio.sleep(2)
            viewer.before = viewer.received
            viewer.say(view=list(astuple(view)))
        await asyncio.sleep(1)

    viewer = play(stored(lossless=True), 1e6, script, view=LEFT, paused=True)
    assert viewer.seen[-1].view.region == LEFT
    assert same_planes(viewer.seen[-1].planes, source(viewer.seen[-1]))
    assert viewer.received - viewer.before < 500


@pytest.mark.parametrize("paused_for", [None, 1, 25])
def test_an_unrecorded_camera_zooms(paused_for):
    async def run():
        async with Camera(PICTURES) as camera, Viewer(camera, 1e6, view=LEFT) as viewer:
            await asyncio.sleep(2.25)
            viewer.say(pause=bool(paused_for))
            await asyncio.sleep(paused_for or 0)
            viewer.say(view=list(astuple(RIGHT)))
            await asyncio.sleep(2)
        return viewer

    seen = simulate(run()).seen
    assert [seen[0].view.region, seen[-1].view.region] == [LEFT, RIGHT]
    assert max(map(worst_cell, seen)) < 30
    assert worst_cell(seen[-1]) < 3


def test_viewers_of_one_view_do_not_mix_up_crops_of_a_frame_and_of_its_diff(stored):
    async def run():
        stream, view = stored(lossless=True), View.of(FORMAT, LEFT)
        await crops.prepare()
        frame, send = await stream.load(1, whole=True), Send(4, False, np.array([243]))
        for whole in (True, False):
            part = crops.to_view(stream, frame, view, whole=whole)
            message = await messages.frame_message(stream, 1, part, send, view)
            *_, sent = wire.Parser().feed(wire.PREAMBLE + message)
            assert describe(lambda _, sent=sent: sent.payload).standalone == whole

    simulate(run())


async def test_the_share_of_bytes_follows_the_view(stored):
    view = View.of(FORMAT, LEFT)
    updater = Updater(stored(lossless=True), FORMAT, view, "auto", held=None, keeps_ground=False)
    assert updater.byte_share < 0.2
    updater.look(View.of(FORMAT))
    assert updater.byte_share == 1


def test_a_pixel_state_stream_comes_whole(stored):
    viewer = play(stored(profile="pixelstate"), 1e8, view=LEFT, width=20, frames=2)
    assert [seen.view for seen in viewer.seen] == [View.of(FORMAT)] * 2


spans = (0, 600), (0, 120), (1, 700), (1, 200)
actions = st.one_of(
    st.fixed_dictionaries({"view": st.tuples(*(st.integers(*span) for span in spans)).map(list)}),
    st.fixed_dictionaries({"view": st.just([]), "width": st.sampled_from([0, 80, 300])}),
    st.fixed_dictionaries({"width": st.sampled_from([0, 40, 150])}),
    st.fixed_dictionaries({"seek": st.integers(0, 23)}),
    st.fixed_dictionaries({"pause": st.booleans()}),
    st.fixed_dictionaries({"mode": st.sampled_from(wire.MODES)}),
    st.fixed_dictionaries({"link": st.sampled_from([40e3, 200e3, 5e6])}),
)


@settings(max_examples=20, phases=[Phase.explicit, Phase.generate])
@example(True, [(0.2, {"seek": 5}), (0.83, {"pause": False})])
@example(False, [(0.4, {"view": [138, 36, 121, 181]}), (0.74, {"view": [], "width": 80})])
@given(st.booleans(), st.lists(st.tuples(st.floats(0.02, 0.7), actions), min_size=3, max_size=8))
def test_whatever_happens_nothing_stale_shows_and_the_view_ends_exact(stored, compact, script):
    async def act(viewer):
        for wait, action in script:
            await asyncio.sleep(wait)
            viewer.rate = action.get("link", viewer.rate)
            viewer.say(**{name: value for name, value in action.items() if name != "link"})
        await asyncio.sleep(0.01)
        viewer.rate = 5e6
        viewer.say(pause=True, mode="auto", width=0)
        await asyncio.sleep(5)

    stream = stored(lossless=True, background=not compact)
    seen = play(stream, 200e3, act, view=LEFT, keeps_ground=True).seen
    assert max(map(worst_cell, seen)) < 40
    assert same_planes(seen[-1].planes, source(seen[-1]))


def test_a_repair_sends_only_the_blocks_that_are_owed(tmp_path):
    async def script(viewer):
        await crops.prepare()
        await asyncio.sleep(0.75)
        viewer.say(rate=20_000)
        await asyncio.sleep(1)
        viewer.say(pause=True, rate=0)
        await asyncio.sleep(3)

    pictures = yard(24, FORMAT, fps=10, speed=2)
    path = store(tmp_path / "slow.mj2", pictures, lossless=True, background=False)
    viewer = play(StoredStream("yard", path, Counters()), 1e8, script)
    last = viewer.seen[-1]
    assert same_planes(last.planes, pictures[last.frame.index].planes)
    refines = [message for message in viewer.messages if isinstance(message, wire.Refine)]
    assert refines[-1].offset + len(refines[-1].data) < 0.6 * viewer.seen[0].frame.whole_bytes
