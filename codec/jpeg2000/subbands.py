"""Where a picture's subbands lie in one flat array, and the chunks by which they are worked on.

A chunk is the same few coefficients in each of a level's four subbands. Each subband has a margin,
so that a whole vector can be read or written at any of its coefficients or their neighbours.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.pictures.cells import CELL_LOG2
from codec.support.kernels import inlined, kernel

CHUNK_ROWS, CHUNK_COLUMNS = 8, 16
Samples = NDArray[Any]  # 16 bits hold a picture's coefficients; a carrier's need 32
Chunks = NDArray[np.bool_]  # a flag for each chunk
Levels = NDArray[np.int64]  # a row for each Level of a plane, the finest first


class Level(NamedTuple):
    depth: int  # from 1; a plane that is too thin to split has one level, of depth 0
    first_band: int  # the number of its HL subband, in codestream order
    rows: int  # of LL
    columns: int
    high_rows: int  # of HH
    high_columns: int
    start: int  # of LL, after which HL, LH and HH follow at `spacing`
    spacing: int
    stride: int
    first_chunk: int
    chunks_across: int
    chunks_down: int


class Subbands:
    """`levels` are by plane. The LL of every level has its place, not only the last."""

    def __init__(self, plane_shapes: tuple[tuple[int, int], ...], depth: int) -> None:
        self.depth = depth
        self.levels = np.zeros((len(plane_shapes), max(depth, 1), len(Level._fields)), np.int64)
        self._ends = [0]
        end = self._chunks = 0
        for levels, (rows, columns) in zip(self.levels, plane_shapes, strict=True):
            for index in range(len(levels)):
                high = (rows // 2, columns // 2) if depth else (0, 0)
                rows, columns = rows - high[0], columns - high[1]
                across, down = -(-columns // CHUNK_COLUMNS), -(-rows // CHUNK_ROWS)
                stride = (across + 1) * CHUNK_COLUMNS
                start, spacing = end + stride + CHUNK_COLUMNS, (rows + 1) * stride
                numbers = min(index + 1, depth), 3 * (len(levels) - index) - 2
                places = start, spacing, stride, self._chunks, across, down
                levels[index] = *numbers, rows, columns, *high, *places
                end, self._chunks = (
                    start + 4 * spacing + CHUNK_COLUMNS,
                    self._chunks + across * down,
                )
            self._ends.append(end)

    def zeros(self, planes: int | None = None, dtype: type = np.int16) -> Samples:
        """Room for the subbands of all planes, or of the first few."""
        return np.zeros(self._ends[planes or -1], dtype)

    def chunks(self, flag: bool) -> Chunks:
        return np.full(self._chunks, flag)

    def chunks_near(self, runs: NDArray[np.int64], subsampling: NDArray[np.int64]) -> Chunks:
        """Those with a coefficient that these runs of cells bear on, or a neighbour of one."""
        chunks = self.chunks(False)
        _mark_runs(runs, subsampling, self.levels, chunks)
        return chunks

    def band(self, samples: Samples, plane: int, number: int) -> Samples:
        """A view of one subband."""
        level, orientation = place_of(self.levels[plane], number)
        rows, columns = band_shape(level, orientation)
        start, stride = level.start + orientation * level.spacing, level.stride
        return samples[start : start + rows * stride].reshape(rows, stride)[:, :columns]


subbands_of = functools.lru_cache(maxsize=256)(Subbands)


@inlined
def level_at(levels: Levels, index: int) -> Level:
    n = levels[index]
    return Level(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], n[11])


@inlined
def place_of(levels: Levels, band: int) -> tuple[Level, int]:
    """A subband's level, and its orientation: 0 to 3 for LL, HL, LH and HH."""
    level = level_at(levels, len(levels) - 1 - max(band - 1, 0) // 3)
    return level, (band - 1) % 3 + 1 if band else 0


@inlined
def band_shape(level: Level, orientation: int) -> tuple[int, int]:
    rows = level.high_rows if orientation & 2 else level.rows
    return rows, level.high_columns if orientation & 1 else level.columns


@inlined
def corners(level: Level, chunks: Chunks) -> NDArray[np.int64]:
    """The top and left of each of the level's flagged chunks, in coefficients."""
    across, down, count = level.chunks_across, level.chunks_down, 0
    found = np.empty((across * down + 1, 2), np.int64)
    for row in range(down):
        first = level.first_chunk + row * across
        for column in range(across):
            found[count, 0], found[count, 1] = row * CHUNK_ROWS, column * CHUNK_COLUMNS
            count += chunks[first + column]
    return found[:count]


@inlined
def chunk_at(level: Level, y: int, x: int) -> int:
    return level.first_chunk + y // CHUNK_ROWS * level.chunks_across + x // CHUNK_COLUMNS


@inlined
def mark(level: Level, chunks: Chunks, top: int, bottom: int, left: int, right: int) -> None:
    """Flag the chunks that hold these coefficients, the last row and column included."""
    across = level.chunks_across
    first, end = max(left, 0) // CHUNK_COLUMNS, min(right // CHUNK_COLUMNS + 1, across)
    for row in range(max(top, 0) // CHUNK_ROWS, min(bottom // CHUNK_ROWS + 1, level.chunks_down)):
        for column in range(first, end):
            chunks[level.first_chunk + row * across + column] = True


@kernel
def _mark_runs(
    runs: NDArray[np.int64], subsampling: NDArray[np.int64], planes: Levels, chunks: Chunks
) -> None:
    for plane in range(len(planes)):
        for index in range(planes.shape[1]):
            level = level_at(planes[plane], index)
            across, down = (
                subsampling[plane, 0] + level.depth,
                subsampling[plane, 1] + level.depth,
            )
            reach = min(level.depth + 1, 3)
            for run in range(len(runs)):
                top, left = runs[run, 0] << CELL_LOG2, runs[run, 1] << CELL_LOG2
                bottom, right = top + (1 << CELL_LOG2) - 1, (runs[run, 2] << CELL_LOG2) - 1
                mark(
                    level,
                    chunks,
                    (top >> down) - reach,
                    (bottom >> down) + reach,
                    (left >> across) - reach,
                    (right >> across) + reach,
                )
