"""Per-cell sums that the mask is decided from."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from codec.pictures.cells import Grid, grid_shape
from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.pictures.runs import Runs, find_runs
from codec.support.kernels import inlined, kernel
from codec.support.vectors import (
    Vector,
    concatenate,
    convert,
    load,
    pair_sums,
    prefetch,
    store,
    true_lanes,
)

Sums = NDArray[np.floating]
Places = NDArray[np.intp]  # of cells in a flattened grid, in rising order
_STRIP_CELLS = 8  # that are compared at once
_STRIP_LANES = 4 * _STRIP_CELLS
_FETCHED_AHEAD = 24  # cells; the processor cannot foresee so many short rows
_SKIPPED_CELLS = 16


def differences(one: Picture, other: Sequence[Plane], cells: Places) -> Sums:
    """For each of the cells, the squared difference, and the part of it that is an even offset.

    Only as many planes count as `other` has. RGB counts their mean, as the quantiser's step does.
    """
    video = one.format
    planes = (one.planes * 3)[:3], (tuple(other) * 3)[:3], len(other), video.subsampling[-1]
    return _differences(*planes, cells, 1 / 3 if video.layout == "rgb" else 1.0)


def differences_everywhere(one: Picture, other: Sequence[Plane]) -> Sums:
    """The same as two grids."""
    shape = grid_shape(one.format.width, one.format.height)
    return differences(one, other, _all_places(shape)).reshape(2, *shape)


@functools.lru_cache(maxsize=8)
def _all_places(shape: tuple[int, int]) -> Places:
    return np.arange(shape[0] * shape[1])


def copy_cells(
    sources: Sequence[Plane], targets: Sequence[Plane], video_format: VideoFormat, grid: Grid
) -> None:
    runs = find_runs(grid, 1)
    for source, target, step in zip(sources, targets, video_format.subsampling, strict=True):
        _copy_runs(source, target, step, runs)


@kernel
def _differences(
    ones: tuple[Plane, ...],
    others: tuple[Plane, ...],
    count: int,
    chroma: tuple[int, int],
    cells: Places,
    weight: float,
) -> Sums:
    found, strip = np.empty((2, len(cells)), np.float32), np.empty((2, _STRIP_CELLS), np.float32)
    (luma, cb, cr), (old_luma, old_cb, old_cr) = ones, others
    across, whole, done, row = (luma.shape[1] + 7) // 8, luma.shape[1] // 8, 0, 0
    while done < len(cells):
        while cells[done] >= (row + 1) * across:
            row += 1
        first = cells[done] - row * across
        if first < whole >= _STRIP_CELLS:
            first = min(first, whole - _STRIP_CELLS)
            coming = divmod(cells[min(done + _FETCHED_AHEAD, len(cells) - 1)], across)
            squares, even = _compare_strip(luma, old_luma, (0, 0), row, first, coming)
            if count > 1:
                blue = _compare_strip(cb, old_cb, chroma, row, first, coming)
                red = _compare_strip(cr, old_cr, chroma, row, first, coming)
                squares, even = squares + blue[0] + red[0], even + blue[1] + red[1]
            store(strip, 0, squares * weight)
            store(strip, _STRIP_CELLS, even * weight)
            end = first + _STRIP_CELLS
        else:
            strip[:], end = 0, first + 1
            for plane in range(count):
                steps = chroma if plane else (0, 0)
                square_sum, offset = _compare_cell(ones[plane], others[plane], steps, row, first)
                strip[0, 0] += square_sum * weight
                strip[1, 0] += offset * weight
        first, end = first + row * across, end + row * across
        if done + _STRIP_CELLS <= len(cells) and cells[done + _STRIP_CELLS - 1] < end:
            store(found, done, load(strip, 0, _STRIP_CELLS))
            store(found, len(cells) + done, load(strip, _STRIP_CELLS, _STRIP_CELLS))
            done += _STRIP_CELLS
        while done < len(cells) and cells[done] < end:
            at = np.uint64(cells[done] - first)
            found[0, done], found[1, done] = strip[0, at], strip[1, at]
            done += 1
    return found


@inlined
def _compare_cell(
    one: Plane, other: Plane, subsampling: tuple[int, int], row: int, cell: int
) -> tuple[float, float]:
    width, height = 8 >> subsampling[0], 8 >> subsampling[1]
    squares = total = 0.0
    for i in range(row * height, min((row + 1) * height, len(one))):
        for j in range(cell * width, min((cell + 1) * width, one.shape[1])):
            difference = np.int64(one[i, j]) - np.int64(other[i, j])
            squares, total = squares + float(difference**2), total + float(difference)
    return squares, total**2 / (width * height)


@inlined
def _compare_strip(
    one: Plane,
    other: Plane,
    subsampling: tuple[int, int],
    row: int,
    cell: int,
    coming: tuple[int, int],
) -> tuple[Vector, Vector]:
    width, height = 8 >> subsampling[0], 8 >> subsampling[1]
    first, rows = row * height * one.shape[1] + cell * width, min(height, len(one) - row * height)
    for i in range(coming[0] * height, (coming[0] + 1) * height):
        prefetch(one, i * one.shape[1] + coming[1] * width)
        prefetch(other, i * one.shape[1] + coming[1] * width)
    squares, totals = _compare_columns(one, other, first, rows)
    if not subsampling[0]:
        more = _compare_columns(one, other, first + _STRIP_LANES, rows)
        squares = pair_sums(concatenate(squares, more[0]))
        totals = pair_sums(concatenate(totals, more[1]))
    offsets = convert(totals, np.float32)
    return convert(squares, np.float32), offsets * offsets * (1 / (width * height))


@inlined
def _compare_columns(one: Plane, other: Plane, first: int, rows: int) -> tuple[Vector, Vector]:
    """For each four columns, the sums of the squared and of the plain differences."""
    totals, stride = load(one, first, _STRIP_LANES) & 0, one.shape[1]
    squares = pair_sums(convert(totals, np.int32))
    for i in range(rows):
        at = first + i * stride
        difference = load(one, at, _STRIP_LANES) - load(other, at, _STRIP_LANES)
        wide = convert(difference, np.int32)
        squares += pair_sums(wide * wide)
        totals += difference
    return pair_sums(squares), pair_sums(pair_sums(convert(totals, np.int32)))


@kernel
def _copy_runs(source: Plane, target: Plane, subsampling: tuple[int, int], runs: Runs) -> None:
    width, height = 8 >> subsampling[0], 8 >> subsampling[1]
    rows, columns = source.shape
    for row, first, end in runs:
        left, right = first * width, min(end * width, columns)
        for i in range(row * height, min(rows, (row + 1) * height)):
            if right - left < 8:
                for j in range(left, right):
                    target[i, j] = source[i, j]
                continue
            prefetch(target, (i + height) * columns + left)
            for j in range(left, right, 8):
                at = i * columns + min(j, right - 8)
                store(target, at, load(source, at, 8))


@kernel
def settle(grid: Grid, unsettled: Grid, forced: Grid, net: Sums, edge: Sums) -> None:
    """Flip cells, in place, while that raises their `net` worth less the price of their edges.

    It starts from the `unsettled` ones, and goes on to the neighbours of any that flips.
    """
    rows, columns = grid.shape
    due = np.zeros((rows + 2, columns + _SKIPPED_CELLS + 1), np.uint8)  # shifted by one each way
    for i in range(rows):
        given, own = unsettled[i], due[i + 1, 1:]
        for j in range(columns):
            own[j] = given[j]
    for _ in range(4):
        for i in range(rows):
            for first in range(0, columns, _SKIPPED_CELLS):
                if not true_lanes(
                    load(due, (i + 1) * due.shape[1] + first + 1, _SKIPPED_CELLS) != 0
                ):
                    continue
                for j in range(first, min(first + _SKIPPED_CELLS, columns)):
                    if not due[i + 1, j + 1]:
                        continue
                    due[i + 1, j + 1] = 0
                    marked = grid[max(i - 1, 0), j] + grid[min(i + 1, rows - 1), j]
                    marked += grid[i, max(j - 1, 0)] + grid[i, min(j + 1, columns - 1)]
                    wanted = forced[i, j] or net[i, j] > edge[i, j] * (4 - 2 * marked)
                    if wanted != grid[i, j]:
                        grid[i, j] = wanted
                        due[i, j + 1] = due[i + 2, j + 1] = due[i + 1, j] = due[i + 1, j + 2] = 1
