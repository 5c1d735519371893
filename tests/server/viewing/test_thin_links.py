"""A link too thin for the diffs' finer layers, with and without hints and a ground."""

import asyncio

import numpy as np
import pytest

from benchmarks.common import mse, psnr
from codec import wire
from codec.pictures.picture import VideoFormat
from server.streams.base import Counters
from server.streams.stored import StoredStream
from tests.coding import store
from tests.footage import yard
from tests.server.viewing.simulation import Viewer, simulate

PICTURES = yard(50, VideoFormat(320, 160), fps=10, speed=5, noise=1)
TRAIL = np.s_[56:80, 64:200]  # what the object has crossed by the end


def watched(path, **asked):
    async def run():
        stream = StoredStream("yard", path, Counters())
        async with Viewer(stream, 1e6, **asked) as viewer:
            await asyncio.sleep(0.35)
            viewer.say(rate=32_000)
            await asyncio.sleep(6)
        return viewer

    viewer = simulate(run())
    assert len(viewer.seen) >= len(PICTURES)
    return viewer


def trail_db(viewer):
    return psnr(mse(viewer.seen[len(PICTURES) - 1].planes[0][TRAIL], PICTURES[-1].planes[0][TRAIL]))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return store(tmp_path_factory.mktemp("thin") / "yard.mj2", PICTURES, quality=44)


def test_uncovered_ground_comes_back_sharp_for_a_viewer_that_keeps_it(path):
    without, keeping = (watched(path, keeps_ground=keeps) for keeps in (False, True))
    assert trail_db(keeping) > max(trail_db(without) + 3, 38)
    assert not any(isinstance(message, wire.Ground) for message in without.messages)


def test_hints_stay_off_the_wire(path):
    diffs = [seen.frame for seen in watched(path).seen if not seen.frame.key]
    assert diffs
    assert not any(b"ROIh" in diff.payload for diff in diffs)
    assert b"ROIh" in path.read_bytes()
