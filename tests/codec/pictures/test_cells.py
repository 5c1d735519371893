import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.errors import DamagedError
from codec.pictures.cells import Cells, grid_shape, pack_indices


@given(
    st.integers(1, 400),
    st.integers(1, 300),
    st.sampled_from([0, 3]),
    st.sampled_from([0, 0.002, 0.5, 0.998, 1]),
)
def test_a_mask_survives_packing(width, height, size_log2, density):
    grid = np.random.default_rng(width).random(grid_shape(width, height, size_log2)) < density
    parsed = Cells.parse(bytes(Cells(grid, size_log2)), width, height)
    assert np.array_equal(parsed.grid, grid)
    assert parsed.size_log2 == size_log2


def test_a_chroma_sample_is_inside_if_any_of_its_pixels_is():
    grid = np.zeros((3, 5), bool)
    grid[1, 1] = grid[2, 4] = True
    assert Cells(grid, 0).samples((2, 3), (1, 1)).tolist() == [[1, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    "packed",
    [
        b"",
        b"\x05",
        b"\x03nonsense",
        b"\x03" + zlib.compress(b"\x41", wbits=-15),
        b"\x03" + zlib.compress(bytes(10**7), wbits=-15),
    ],
)
def test_a_bad_mask_is_refused(packed):
    with pytest.raises(DamagedError, match="mask"):
        Cells.parse(packed, 64, 64)


@given(st.integers(1, 900), st.integers(1, 300), st.sampled_from([0, 0.002, 0.5, 0.998, 1]))
def test_a_list_of_cells_packs_as_their_grid_does(width, height, density):
    grid = np.random.default_rng(width).random(grid_shape(width, height)) < density
    assert np.array_equal(Cells.parse(pack_indices(np.flatnonzero(grid)), width, height).grid, grid)
