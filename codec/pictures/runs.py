"""The marked cells of a grid as runs along its rows, which is how kernels visit them."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from codec.pictures.cells import Grid
from codec.support.kernels import kernel
from codec.support.vectors import load, true_lanes

Runs = NDArray[np.int64]  # a row of cells, the first cell, and the cell after the last
_WORD_CELLS = 32


def find_runs(grid: Grid, least_gap: int) -> Runs:
    """Runs that are fewer than `least_gap` cells apart are joined."""
    return _runs(np.ascontiguousarray(grid).view(np.uint8), least_gap)


@kernel
def _runs(grid: NDArray[np.uint8], least_gap: int) -> Runs:
    rows, columns = grid.shape
    runs, count = np.empty((rows * (columns // 2 + 1), 3), np.int64), 0
    for row in range(rows):
        end = -least_gap
        for first in range(0, columns, _WORD_CELLS):
            marks = 0
            if first + _WORD_CELLS <= columns:
                marks = true_lanes(load(grid, row * columns + first, _WORD_CELLS) != 0)
            else:
                for j in range(columns - first):
                    marks |= (grid[row, first + j] != 0) << j
            while marks:
                start = trailing_zeros(marks)
                marks += 1 << start  # carries over the run, to the cell after it
                if first + start - end >= least_gap:
                    runs[count, 0], runs[count, 1] = row, first + start
                    count += 1
                runs[count - 1, 2] = end = first + trailing_zeros(marks)
                marks &= marks - 1
    return runs[:count]
