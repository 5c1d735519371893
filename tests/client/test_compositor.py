import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from client.compositor import Compositor
from codec import wire
from codec.container import Reader
from codec.errors import DamagedError, RoistreamError
from codec.pictures.cells import Cells, grid_shape
from tests.client.stage import TINY, stored_planes
from tests.coding import same_planes

HELLO = wire.Hello("clip", "roi", TINY, False, 40)


def frame(clip, index, *, key, rungs=None, **fields):
    with Reader(clip) as reader:
        info = reader.info(index)
        rungs = rungs or (len(info.rung_bytes) if key else info.diff_rungs)
        payload = reader.profile.payload(reader.read(index), info, rungs)
    return replace(wire.Frame(index, info.id, 7, 9, 0, 0, key, False, b"", payload), **fields)


def joined(*messages):
    compositor = Compositor()
    assert not compositor.apply(HELLO)
    for message in messages:
        assert compositor.apply(message)
    return compositor


def left_half():
    grid = np.zeros(grid_shape(TINY.width, TINY.height), bool)
    grid[:, :6] = True
    return bytes(Cells(grid))


def test_a_keyframe_and_diffs_give_the_stored_picture(clip):
    picture = joined(frame(clip, 5, key=True), frame(clip, 6, key=False)).picture()
    assert same_planes(picture.planes, stored_planes(clip)[6])
    assert (picture.format, picture.time_ticks, picture.duration_ticks) == (TINY, 7, 9)


def test_a_keyframe_with_cells_paints_only_those(clip):
    compositor = joined(frame(clip, 0, key=True), frame(clip, 35, key=True, cells=left_half()))
    planes, luma = stored_planes(clip), compositor.picture().planes[0]
    assert np.array_equal(luma[:, :48], planes[35][0][:, :48])
    assert np.array_equal(luma[:, 48:], planes[0][0][:, 48:])


def test_repairs_in_slices_finish_a_coarse_keyframe(clip):
    with Reader(clip) as reader:
        data, rungs = reader.read(0), reader.info(0).rung_bytes
    compositor = joined(frame(clip, 0, key=True, rungs=2, keep=True))
    coarse = compositor.picture().planes[0]
    middle = rungs[1] + 100
    assert not compositor.apply(wire.Refine(rungs[1], 0, False, b"", data[rungs[1] : middle]))
    assert compositor.apply(wire.Refine(middle, len(rungs), True, left_half(), data[middle:]))
    luma, exact = compositor.picture().planes[0], stored_planes(clip)[0][0]
    assert np.array_equal(luma[:, :48], exact[:, :48])
    assert np.array_equal(luma[:, 48:], coarse[:, 48:])
    assert not np.array_equal(coarse[:, :48], exact[:, :48])


def test_only_another_format_starts_a_new_picture(clip):
    compositor = joined(frame(clip, 0, key=True))
    compositor.apply(replace(HELLO, frames=None))
    assert compositor.apply(frame(clip, 1, key=False))
    compositor.apply(replace(HELLO, format=replace(TINY, full_range=True)))
    with pytest.raises(DamagedError, match="before any keyframe"):
        compositor.apply(frame(clip, 2, key=False))


def test_messages_out_of_place_are_refused(clip):
    with pytest.raises(DamagedError, match="before the stream's greeting"):
        Compositor().apply(frame(clip, 0, key=True))
    compositor = joined(frame(clip, 0, key=True, rungs=2, keep=True))
    with pytest.raises(DamagedError, match="never came"):
        compositor.apply(wire.Refine(10**6, 0, False, b"", b"x"))
    for rungs in (9, 200):
        with pytest.raises(DamagedError, match="more than has come"):
            compositor.apply(wire.Refine(len(compositor.frame.payload), rungs, False, b"", b""))


def test_mangled_payloads_raise_only_our_errors(clip):
    rng, key, diff = random.Random(1), frame(clip, 3, key=True), frame(clip, 4, key=False)
    refused = 0
    for _ in range(150):
        compositor = joined(key)
        before, data = compositor.picture().planes, bytearray(diff.payload)
        data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        try:
            compositor.apply(replace(diff, payload=bytes(data), keep=True))
        except RoistreamError:
            refused += 1
            assert same_planes(compositor.picture().planes, before)
        with suppress(RoistreamError):
            offset, rungs = rng.randrange(len(data)), rng.randrange(40)
            compositor.apply(wire.Refine(offset, rungs, True, b"", rng.randbytes(3000)))
    assert refused
