from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.errors import DamagedError
from codec.pictures.cells import Cells
from codec.roi import frame
from codec.roi.hints import Hints, Squares
from tests.coding import encode
from tests.footage import SMALL, yard


def hints_of(stored):
    """Grids of the cells that any layer must paint, and of those that are as their ground was."""
    info = frame.describe(lambda _: stored.data)
    mask = Cells.parse(info.mask, 160, 120).grid if info.mask else np.ones((15, 20), bool)
    hints = Hints.parse(info.hints, mask)
    changed, returned = np.zeros((2, *mask.shape), bool)
    changed[mask] = hints.layers[hints.squares.of_cells] == 0
    returned[mask] = hints.returned[hints.squares.of_cells]
    return changed, returned


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 1), st.integers(0, 10**6))
def test_hints_are_read_as_they_were_written(rows, columns, side_log2, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((rows, columns)) < 0.4
    squares = Squares(mask, side_log2)
    assert (squares.members()[:, squares.of_cells] == squares.cells).any(axis=0).all()
    fields = rng.integers(0, 4, len(squares), np.uint8), *(rng.random((2, len(squares))) < 0.5)
    read = Hints.parse(bytes(Hints(squares, *fields)), mask)
    assert all(map(np.array_equal, (read.layers, read.returned, read.rested), fields))


@pytest.mark.parametrize("data", [b"\7", b"\0", b"\0\xff\xff", b"\1\3\0"])
def test_malformed_hints_are_damage(data):
    with pytest.raises(DamagedError):
        Hints.parse(data, np.ones((4, 4), bool))


def test_what_an_object_covers_has_changed_and_what_it_leaves_has_returned():
    changed, returned = hints_of(encode(yard(4, speed=32))[3])
    assert changed[5:8, 12:15].all()
    assert returned[6:8, 8:10].all()
    assert not returned[5:8, 12:15].any()


def test_an_object_that_rests_becomes_the_ground():
    there, gone = (yard(3, speed=48)[index] for index in (1, 2))

    def back_after(seconds):
        pictures = [gone, there, gone, there]
        times = 0, 1, 1 + seconds, 2 + seconds
        timed = [replace(p, time_ticks=t * 360_000) for p, t in zip(pictures, times, strict=True)]
        return hints_of(encode(timed)[3])[1][6:8, 6:8]

    assert back_after(12).all()
    assert not back_after(1).any()


def test_a_plain_frame_has_hints_unless_its_scene_is_new():
    pictures = yard(3) + yard(1, SMALL, seed=5)
    first, _, same, new = encode(pictures, keys=(2, 3))
    assert hints_of(same)[0].mean() < 0.1
    assert [frame.describe(lambda _, f=f: f.data).hints for f in (first, new)] == [b"", b""]
