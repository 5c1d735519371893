"""A picture's quantised coefficients, block by block, and the part of them that a region needs."""

import functools

import numpy as np
from numpy import int16 as i16
from numpy.typing import NDArray

from codec.jpeg2000.blocks import Table, block_layout
from codec.jpeg2000.codestream import BLOCK_SIDE, level_count
from codec.jpeg2000.subbands import (
    CHUNK_COLUMNS,
    CHUNK_ROWS,
    Chunks,
    Levels,
    Samples,
    chunk_at,
    place_of,
    subbands_of,
)
from codec.jpeg2000.wavelet import ENERGY_TAPS, analyse
from codec.pictures.cells import CELL_LOG2, Cells, Grid, grid_shape
from codec.pictures.picture import Plane, VideoFormat
from codec.pictures.runs import Runs, find_runs
from codec.support.kernels import kernel
from codec.support.vectors import convert, load, store, true_lanes, where

_CHUNK_CELLS = 2 * CHUNK_COLUMNS >> CELL_LOG2  # across the narrowest chunk
_WHOLLY_INSIDE = 255
_FRINGE_BITS = 3.0  # a coefficient on the region's fringe must mend this many bits' worth inside it
_BLOCK_BITS, _COEFFICIENT_BITS = 40.0, 8.0  # what a nearly empty block costs, and each value in it
_LARGE = 2047  # a value that is worth any bits, and whose weighed square still fits in 32

Flags = NDArray[np.bool_]


class Coefficients:
    def __init__(self, video_format: VideoFormat) -> None:
        self.format, shapes = video_format, video_format.plane_shapes
        self.layout = layout = block_layout(shapes, level_count(video_format))
        self.subbands = subbands_of(shapes, layout.levels)
        self.values = self.subbands.zeros()
        self.changed = np.zeros(len(layout), np.bool_)  # for whoever codes them to clear
        self._subsampling = np.array(video_format.subsampling)
        columns = (
            layout.component,
            layout.band,
            layout.top,
            layout.left,
            layout.height,
            layout.width,
        )
        self._blocks = np.column_stack(columns)

    def chunks_near(self, cells: Grid) -> Chunks:
        return self.subbands.chunks_near(find_runs(cells, _CHUNK_CELLS), self._subsampling)

    def of_blocks(self, blocks: Table) -> Samples:
        """A copy of each block's values, in a square of BLOCK_SIDE."""
        return _gather(self.values, self.subbands.levels, self._blocks[blocks])

    def of_region(self, region: Cells, bit_worth: NDArray[np.float64]) -> tuple[Table, Samples]:
        """The blocks that the region needs, and their values with 0 for those that it does not.

        `bit_worth` is the squared error of a coefficient that a bit is worth, in each subband.
        Coefficients on the fringe, and blocks that hold next to nothing, must be worth their bits.
        """
        shares, levels = self._shares, self.subbands.levels
        near = self.chunks_near(region.coarse())
        shares.follow(region, near)
        bars = (bit_worth * _FRINGE_BITS * _WHOLLY_INSIDE).astype(np.int64)
        layouts = levels, shares.levels, self._blocks
        return _choose(self.values, shares.values, *layouts, near, bars, bit_worth)

    @functools.cached_property
    def _shares(self) -> "_Shares":
        return _Shares(self)


class _Shares:
    """For each coefficient, about what share of its energy falls on samples of a region."""

    def __init__(self, coefficients: Coefficients) -> None:
        self._coefficients, video = coefficients, coefficients.format
        distinct = list(dict.fromkeys(video.subsampling))  # planes that are alike have one
        self._inside = [np.zeros(shape, np.uint8) for shape in video.plane_shapes[: len(distinct)]]
        self.values = coefficients.subbands.zeros(len(distinct))
        self.levels = coefficients.subbands.levels[list(map(distinct.index, video.subsampling))]
        self._cells = np.zeros(grid_shape(video.width, video.height), np.bool_)
        self._near = coefficients.subbands.chunks(False)

    def follow(self, region: Cells, near: Chunks) -> None:
        """`near` are the chunks that the region reaches."""
        cells, in_pixels = region.coarse(), region.size_log2 != CELL_LOG2
        chunks, runs = near | self._near, find_runs(cells ^ self._cells, 1)
        self._cells, self._near = cells.copy(), near
        planes = zip(self._inside, self._coefficients.format.subsampling, self.levels, strict=False)
        for inside, subsampling, levels in planes:
            if in_pixels:
                inside[:] = region.samples(inside.shape, subsampling) * np.uint8(_WHOLLY_INSIDE)
            else:
                _paint(self._cells, runs, subsampling, inside)
            analyse(inside, 1, 0, ENERGY_TAPS, levels, chunks, self.values)


@kernel
def peaks(values: Samples, region: Samples) -> Table:
    """For each block, the largest magnitude in the region, and the largest outside it."""
    found = np.zeros((2, len(values)), np.int64)
    for block in range(len(values)):
        value, inside = values[block].reshape(-1), region[block].reshape(-1)
        within = outside = i16(0)
        for j in range(len(value)):
            within = max(within, i16(abs(inside[j])))
            outside = max(outside, i16(abs(i16(value[j] - inside[j]))))
        found[0, block], found[1, block] = within, outside
    return found


@kernel
def _paint(cells: Grid, runs: Runs, subsampling: tuple[int, int], inside: Plane) -> None:
    across, height = CELL_LOG2 - subsampling[0], 1 << CELL_LOG2 - subsampling[1]
    for row, first, end in runs:
        top = row * height
        columns = range(np.uint64(first << across), np.uint64(min(end << across, inside.shape[1])))
        for j in columns:
            inside[top, j] = _WHOLLY_INSIDE * cells[row, j >> np.uint64(across)]
        for i in range(top + 1, min(top + height, len(inside))):
            for j in columns:
                inside[i, j] = inside[top, j]


@kernel
def _gather(values: Samples, planes: Levels, blocks: Table) -> Samples:
    taken = np.zeros((len(blocks), BLOCK_SIDE, BLOCK_SIDE), np.int16)
    for index, (component, band, top, left, height, width) in enumerate(blocks):
        level, orientation = place_of(planes[component], band)
        start, stride = level.start + orientation * level.spacing + left, level.stride
        for i in range(height):
            for j in range(0, width, CHUNK_COLUMNS):
                row = load(values, start + (top + i) * stride + j, CHUNK_COLUMNS)
                store(taken, (index * BLOCK_SIDE + i) * BLOCK_SIDE + j, row)
    return taken


@kernel
def _choose(
    values: Samples,
    shares: Samples,
    planes: Levels,
    share_planes: Levels,
    blocks: Table,
    near: Chunks,
    bars: Table,
    bit_worth: NDArray[np.float64],
) -> tuple[Table, Samples]:
    taken = np.empty((len(blocks), BLOCK_SIDE, BLOCK_SIDE), np.int16)
    kept, count = np.empty(len(blocks), np.int64), 0
    for block, (component, band, top, left, height, width) in enumerate(blocks):
        level, orientation = place_of(planes[component], band)
        start, stride = level.start + orientation * level.spacing, level.stride
        to_share = place_of(share_planes[component], band)[0].start - level.start
        bar, found = bars[band], False
        for y in range(0, height, CHUNK_ROWS):
            for x in range(0, width, CHUNK_COLUMNS):
                if not near[chunk_at(level, top + y, left + x)]:
                    continue
                for i in range(y, min(y + CHUNK_ROWS, height)):
                    at = start + (top + i) * stride + left + x
                    row = load(values, at, CHUNK_COLUMNS)
                    share = load(shares, at + to_share, CHUNK_COLUMNS)
                    size = convert(min(max(row, 0 - row), _LARGE), np.int32)
                    mends = size * size * convert(share, np.int32) > bar
                    row = where((share > _WHOLLY_INSIDE // 2) | mends, row, 0)
                    if not found and true_lanes(row != 0):
                        taken[count], found = 0, True
                    if found:
                        store(taken, (count * BLOCK_SIDE + i) * BLOCK_SIDE + x, row)
        if found and _is_worth_a_block(taken[count].reshape(-1), bit_worth[band]):
            kept[count] = block
            count += 1
    return kept[:count], taken[:count]


@kernel
def _is_worth_a_block(values: Samples, bit_worth: float) -> bool:
    energy, nonzero = np.int64(0), i16(0)
    for j in range(len(values)):
        energy += np.int32(np.int32(values[j]) * np.int32(values[j]))
        nonzero = i16(nonzero + (values[j] != 0))
    return float(energy) > bit_worth * (_BLOCK_BITS + _COEFFICIENT_BITS * min(int(nonzero), 8))
