"""A region of a picture, as a grid of square cells, and its packed form."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError
from codec.support.hot_loops import hot_loop

CELL_LOG2 = 3
TILE_CELLS = 16  # the side of a tile: what a code-block of the finest resolution spans
_LONG_RUN = 255
_SHORT_BYTES = 750

Grid = NDArray[np.bool_]
Box = tuple[int, int, int, int]  # left, top, right, bottom, in pixels


def grid_shape(width: int, height: int, size_log2: int = CELL_LOG2) -> tuple[int, int]:
    return -(-height >> size_log2), -(-width >> size_log2)


def tile_sums(values: NDArray[Any]) -> NDArray[np.float32]:
    """Of a value for each cell, the sum over each tile. Those at the edges may be smaller."""
    rows, columns = (np.arange(0, count, TILE_CELLS) for count in values.shape)
    return np.add.reduceat(np.add.reduceat(values, rows, 0, np.float32), columns, 1)


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells of 8x8 pixels, or single pixels for the bare ShiftLevel rule."""

    grid: Grid
    size_log2: int = CELL_LOG2

    def __bytes__(self) -> bytes:
        """The size, then deflated lengths of alternating runs in raster order, unmarked first."""
        padded = np.zeros(self.grid.size + 1, np.bool_)
        padded[1:] = self.grid.ravel()
        runs = (padded[1:] != padded[:-1]).nonzero()[0]
        runs[1:] -= runs[:-1].copy()
        long_runs, rests = np.divmod(runs, _LONG_RUN)
        ends = (long_runs + 1).cumsum()
        lengths = np.full(ends[-1] if len(ends) else 0, _LONG_RUN, np.uint8)
        lengths[ends - 1] = rests
        return _deflated(lengths, self.size_log2)

    @classmethod
    def parse(cls, data: bytes, width: int, height: int) -> Cells:
        if not data or data[0] not in (0, CELL_LOG2):
            raise DamagedError("the mask has an unknown cell size")
        rows, columns = grid_shape(width, height, data[0])
        inflater = zlib.decompressobj(-15)
        try:
            lengths = np.frombuffer(inflater.decompress(data[1:], rows * columns + 2), np.uint8)
        except zlib.error:
            raise DamagedError("the mask does not inflate") from None
        total = int(lengths.sum())
        if not inflater.eof or total > rows * columns:
            raise DamagedError("the mask does not fit the picture")
        # A long run goes on in the next length. What follows the last edge is one more run.
        marked = np.zeros(len(lengths) + 1, np.bool_)
        np.logical_xor.accumulate(lengths != _LONG_RUN, out=marked[1:])
        grid = np.full(rows * columns, marked[-1])
        grid[:total] = marked[:-1].repeat(lengths)
        return cls(grid.reshape(rows, columns), data[0])

    def samples(self, shape: tuple[int, int], subsampling: tuple[int, int] = (0, 0)) -> Grid:
        """The samples of a plane that lie under any marked cell."""
        across, down = (self.size_log2 - log2 for log2 in subsampling)
        grid = _rescale(_rescale(self.grid, across, axis=1), down, axis=0)
        return grid[: shape[0], : shape[1]]

    def coarse(self) -> Grid:
        """The 8x8 cells that hold any marked pixel."""
        log2 = self.size_log2 - CELL_LOG2
        return _rescale(_rescale(self.grid, log2, axis=1), log2, axis=0)


def pack_indices(cells: NDArray[np.intp]) -> bytes:
    """Pack 8x8 cells from a list in raster order, as a server does for each viewer and frame."""
    return _deflated(_run_lengths(cells), CELL_LOG2, zlib.Z_RLE)


@hot_loop
def _run_lengths(cells: NDArray[np.intp]) -> NDArray[np.uint8]:
    long_runs = (cells[-1] + 1) // _LONG_RUN if len(cells) else 0
    lengths, count, first, end = np.empty(2 * len(cells) + long_runs, np.uint8), 0, 0, 0
    for after in range(1, len(cells) + 1):
        if after < len(cells) and cells[after] == cells[after - 1] + 1:
            continue
        for run in (int(cells[first]) - end, after - first):  # unmarked, then marked
            for _ in range(run // _LONG_RUN):
                lengths[count] = _LONG_RUN
                count += 1
            lengths[count] = run % _LONG_RUN
            count += 1
        first, end = after, int(cells[after - 1]) + 1
    return lengths[:count]


def _deflated(
    lengths: NDArray[np.uint8], size_log2: int, short_strategy: int = zlib.Z_DEFAULT_STRATEGY
) -> bytes:
    # Clearing zlib's largest tables takes longer than deflating a short list.
    tuning = (-10, 4, short_strategy) if len(lengths) < _SHORT_BYTES else (-15, 8)
    deflater = zlib.compressobj(-1, zlib.DEFLATED, *tuning)
    return bytes([size_log2]) + deflater.compress(lengths.data) + deflater.flush()


def _rescale(grid: Grid, log2: int, axis: int) -> Grid:
    if log2 == 0:
        return grid
    if log2 > 0:
        return np.repeat(grid, 1 << log2, axis)
    return np.logical_or.reduceat(grid, np.arange(0, grid.shape[axis], 1 << -log2), axis)
