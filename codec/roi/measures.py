"""Per-cell sums that the mask is decided from."""

from collections.abc import Sequence

import numpy as np
from numpy import int32 as i32
from numpy import uint64 as u64
from numpy.typing import NDArray

from codec.jpeg2000.wavelet import Bands, Samples, band
from codec.pictures.cells import CELL_LOG2, Grid, grid_shape
from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.roi.vectors import COLUMNS, compare_strip
from codec.support.kernels import kernel

Sums = NDArray[np.floating]
Runs = NDArray[np.int64]  # a row of cells, the first cell, and the cell after the last
# The block coder's price of a zero, of a smallest value, and of each doubling beyond it.
_ZERO_BITS, _VALUE_BITS, _DOUBLING_BITS = 0.08, 5.2, 1.3
_BRIDGED_CELLS = COLUMNS // 4  # the most cells in a strip


def runs_of(grid: Grid) -> Runs:
    """Stretches of rows that hold all the marked cells, and few others."""
    return _runs(grid, _BRIDGED_CELLS)


def differences(one: Picture, other: Sequence[Plane], runs: Runs) -> Sums:
    """For each cell in the runs, the squared difference, and the part of it that is an even offset.

    Other cells have nothing, or a part of theirs.
    RGB counts the mean of its three planes, as the quantiser's step does.
    """
    video = one.format
    sums = np.zeros((2, *grid_shape(video.width, video.height)), np.float32)
    weight = 1 / 3 if video.layout == "rgb" else 1.0
    for a, b, subsampling in zip(one.planes, other, video.subsampling, strict=False):
        _add_differences(a, b, subsampling, runs, weight, sums)
    return sums


def copy_cells(
    sources: Sequence[Plane], targets: Sequence[Plane], video_format: VideoFormat, grid: Grid
) -> None:
    runs = _runs(grid, 1)
    for source, target, step in zip(sources, targets, video_format.subsampling, strict=True):
        _copy_runs(source, target, step, runs)


@kernel
def _runs(grid: Grid, least_gap: int) -> Runs:
    runs, count = np.empty((len(grid) * (grid.shape[1] // 2 + 1), 3), np.int64), 0
    for row in range(len(grid)):
        marks, end = grid[row], -least_gap
        for cell in range(len(marks)):
            if marks[cell]:
                if cell - end >= least_gap:
                    runs[count, 0], runs[count, 1] = row, cell
                    count += 1
                runs[count - 1, 2] = end = cell + 1
    return runs[:count]


@kernel
def _add_differences(
    one: Plane, other: Plane, subsampling: tuple[int, int], runs: Runs, weight: float, sums: Sums
) -> None:
    across, down = subsampling
    (rows, columns), height, width = one.shape, 8 >> down, 8 >> across
    scale, per_sample = np.float32(weight), np.float32(weight / (height * width))
    for run in range(len(runs)):
        row, cell, end = runs[run, 0], runs[run, 1], runs[run, 2]
        top, squared, even = row * height, sums[0, row], sums[1, row]
        # A strip may reach past its run, but never into the next one.
        while cell < end and cell * width + COLUMNS <= columns and top + height <= rows:
            strip = compare_strip(one, other, top * columns + cell * width, columns, not down)
            if across:
                for k in range(4):
                    squared[u64(cell + k)] += np.float32(strip[k]) * scale
                    even[u64(cell + k)] += np.float32(strip[k + 4]) ** 2 * per_sample
            else:
                for k in range(2):
                    squared[u64(cell + k)] += np.float32(strip[2 * k] + strip[2 * k + 1]) * scale
                    offset = np.float32(strip[2 * k + 4] + strip[2 * k + 5])
                    even[u64(cell + k)] += offset**2 * per_sample
            cell += 2 << across
        for edge in range(cell, end):
            squares = total = np.int64(0)
            for i in range(top, min(top + height, rows)):
                for j in range(edge * width, min((edge + 1) * width, columns)):
                    difference = np.int64(one[i, j]) - np.int64(other[i, j])
                    squares, total = squares + difference**2, total + difference
            squared[edge] += squares * scale
            even[edge] += total**2 * per_sample


@kernel
def _copy_runs(source: Plane, target: Plane, subsampling: tuple[int, int], runs: Runs) -> None:
    width, height = 8 >> subsampling[0], 8 >> subsampling[1]
    for run in range(len(runs)):
        row, left, right = runs[run, 0], runs[run, 1] * width, runs[run, 2] * width
        for i in range(row * height, min(len(source), (row + 1) * height)):
            taken, given = source[i, left:right], target[i, left:right]
            for j in range(len(taken)):
                given[j] = taken[j]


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
def settle(grid: Grid, forced: Grid, net: Sums, edge: Sums) -> None:
    """Flip cells, in place, while that raises their `net` worth less the price of their edges."""
    rows, columns = grid.shape
    for _ in range(4):
        for i in range(rows):
            above, own, below = grid[max(i - 1, 0)], grid[i], grid[min(i + 1, rows - 1)]
            for j in range(columns):
                if not (own[j] or above[j] or below[j] or net[i, j] > 0):
                    continue
                marked = above[j] + below[j] + own[max(j - 1, 0)] + own[min(j + 1, columns - 1)]
                own[j] = forced[i, j] or net[i, j] > edge[i, j] * (4 - 2 * marked)
