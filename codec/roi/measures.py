"""Per-cell sums that the mask is decided from."""

import numpy as np
from numpy import int32 as i32
from numpy.typing import NDArray

from codec.jpeg2000.wavelet import Bands, Samples, band
from codec.pictures.cells import CELL_LOG2, Grid
from codec.pictures.picture import Plane
from codec.support.kernels import kernel

Sums = NDArray[np.floating]
# The block coder's price of a zero, of a smallest value, and of each doubling beyond it.
_ZERO_BITS, _VALUE_BITS, _DOUBLING_BITS = 0.08, 5.2, 1.3


@kernel
def _fold(columns: Samples, across: int, cells: Samples) -> None:
    """Sum each cell's columns. `columns` is padded to whole cells."""
    if across:
        for j in range(len(cells)):
            cells[j] = columns[4 * j] + columns[4 * j + 1] + columns[4 * j + 2] + columns[4 * j + 3]
    else:
        for j in range(len(cells)):
            total = 0
            for k in range(8):
                total += columns[8 * j + k]
            cells[j] = total


@kernel
def add_gain(
    source: Plane, held: Plane, fresh: Plane, subsampling: tuple[int, int], gain: Sums, tint: Sums
) -> None:
    """How much closer to `source` each cell would come if `fresh` replaced `held`.

    `gain` takes the squared error saved, and `tint` the part of it that is one even offset.
    """
    across, down = subsampling
    rows, columns = source.shape
    height, width = 8 >> down, 8 >> across
    sums = np.empty((3, gain.shape[1] * width), np.int32)
    cells = np.empty((3, gain.shape[1]), np.int32)
    saved, stale, left = sums[0], sums[1], sums[2]
    per_sample = np.float32(1 / (height * width))
    for cell_row in range(gain.shape[0]):
        sums.fill(0)
        for i in range(cell_row * height, min(rows, (cell_row + 1) * height)):
            true, old, new = source[i], held[i], fresh[i]
            for j in range(columns):
                before, after = i32(true[j]) - i32(old[j]), i32(true[j]) - i32(new[j])
                saved[j] += before * before - after * after
                stale[j] += before
                left[j] += after
        for kind in range(3):
            _fold(sums[kind], across, cells[kind])
        for j in range(gain.shape[1]):
            gain[cell_row, j] += cells[0, j]
            tint[cell_row, j] += (cells[1, j] ** 2 - cells[2, j] ** 2) * per_sample


@kernel
def changed_counts(now: NDArray[np.uint16], before: NDArray[np.uint16], counts: Samples) -> None:
    """How many pixels of each cell differ."""
    rows, columns = now.shape
    sums = np.empty(counts.shape[1] * 8, np.int32)
    for cell_row in range(len(counts)):
        sums.fill(0)
        for i in range(cell_row * 8, min(rows, cell_row * 8 + 8)):
            a, b = now[i], before[i]
            for j in range(columns):
                sums[j] += a[j] != b[j]
        _fold(sums, 0, counts[cell_row])


@kernel
def add_bits(
    values: Samples,
    bands: Bands,
    drops: NDArray[np.int64],
    subsampling: tuple[int, int],
    bits: Sums,
) -> None:
    """About how many bits each cell's coefficients take."""
    levels = len(bands) // 3
    for index in range(len(bands)):
        level = levels - max(index - 1, 0) // 3
        # log2 of the coefficients across and down a cell; negative where one spans several cells
        across, down = (CELL_LOG2 - level - subsampling[0], CELL_LOG2 - level - subsampling[1])
        coefficients = band(values, bands, index)
        rows, columns = coefficients.shape
        sums = np.empty(max(columns, bits.shape[1] << max(across, 0)), np.float32)
        smallest = np.float32(1.5 * (1 << drops[index])).view(np.int32)
        portion = np.float32(2.0 ** (min(across, 0) + min(down, 0)))
        for cell_row in range(len(bits)):
            first = cell_row << down if down >= 0 else cell_row >> -down
            sums.fill(0)
            for i in range(first, min(rows, first + (1 << max(down, 0)))):
                row = coefficients[i]
                for j in range(columns):
                    # A float's bits are its logarithm, near enough.
                    log = np.float32(i32(np.float32(i32(abs(row[j]))).view(np.int32) - smallest))
                    cost = np.float32(_VALUE_BITS) + log * np.float32(_DOUBLING_BITS / 2**23)
                    sums[j] += cost if row[j] else np.float32(_ZERO_BITS)
            out = bits[cell_row]
            if across < 0:
                for j in range(len(out)):
                    out[j] += sums[j >> -across] * portion
                continue
            for halvings in range(across - 1, -1, -1):
                for j in range(len(out) << halvings):
                    sums[j] = sums[2 * j] + sums[2 * j + 1]
            for j in range(len(out)):
                out[j] += sums[j] * portion


@kernel
def copy_cells(source: Plane, target: Plane, grid: Grid, subsampling: tuple[int, int]) -> None:
    width, height = 8 >> subsampling[0], 8 >> subsampling[1]
    rows, columns = source.shape
    for cell_row in range(grid.shape[0]):
        for cell in range(grid.shape[1]):
            if grid[cell_row, cell]:
                for i in range(cell_row * height, min(rows, (cell_row + 1) * height)):
                    for j in range(cell * width, min(columns, (cell + 1) * width)):
                        target[i, j] = source[i, j]


@kernel
def settle(grid: Grid, forced: Grid, net: Sums, edge: Sums) -> None:
    """Flip cells, in place, while that raises their `net` worth less the price of their edges."""
    rows, columns = grid.shape
    for _ in range(4):
        for i in range(rows):
            above, own, below = grid[max(i - 1, 0)], grid[i], grid[min(i + 1, rows - 1)]
            for j in range(columns):
                marked = above[j] + below[j] + own[max(j - 1, 0)] + own[min(j + 1, columns - 1)]
                own[j] = forced[i, j] or net[i, j] > edge[i, j] * (4 - 2 * marked)
