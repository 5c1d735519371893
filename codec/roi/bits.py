"""About how many bits each cell's coefficients take."""

import numpy as np
from numpy.typing import NDArray

from codec.jpeg2000.coefficients import Coefficients
from codec.jpeg2000.quantiser import Step
from codec.jpeg2000.subbands import (
    CHUNK_COLUMNS,
    CHUNK_ROWS,
    Chunks,
    Levels,
    Samples,
    chunk_at,
    corners,
    level_at,
)
from codec.pictures.cells import CELL_LOG2, grid_shape
from codec.roi.measures import Sums
from codec.support.kernels import inlined, kernel
from codec.support.vectors import (
    Vector,
    convert,
    float_bits,
    interleave,
    load,
    pair_sums,
    prefetch,
    store,
    true_lanes,
    where,
)

# The block coder's price of a zero, of a smallest value, and of each doubling beyond it. They are
# in whole parts of a bit, so that sums can be changed for ever with no rounding.
_PARTS = 64
_ZERO, _VALUE, _DOUBLING = (round(bits * _PARTS) for bits in (0.08, 5.2, 1.3))


class BitEstimate:
    def __init__(self, coefficients: Coefficients) -> None:
        self._coefficients, video = coefficients, coefficients.format
        self.bits = np.zeros(grid_shape(video.width, video.height), np.float32)
        # What each chunk has put into `bits`: a line for each row of cells that it holds.
        chunks = len(coefficients.subbands.chunks(False))
        self._prices = np.zeros((chunks, CHUNK_ROWS, CHUNK_COLUMNS), np.int16)

    def update(self, chunks: Chunks, step: Step) -> None:
        values, video = self._coefficients.values, self._coefficients.format
        planes = zip(self._coefficients.subbands.levels, step.drops, video.subsampling, strict=True)
        for levels, drops, subsampling in planes:
            _update(values, levels, chunks, drops, subsampling, self._prices, self.bits)


@kernel
def _update(
    values: Samples,
    levels: Levels,
    chunks: Chunks,
    drops: NDArray[np.int64],
    subsampling: tuple[int, int],
    prices: Samples,
    bits: Sums,
) -> None:
    spare = np.empty(2 * CHUNK_COLUMNS, np.float32)
    for index in range(len(levels)):
        level = level_at(levels, index)
        # log2 of the pixels across and down a coefficient
        across, down = level.depth + subsampling[0], level.depth + subsampling[1]
        wide, tall = (1 << max(across - CELL_LOG2, 0)), (1 << max(down - CELL_LOG2, 0))  # in cells
        group, portion = 1 << max(CELL_LOG2 - down, 0), np.float32(1 / (_PARTS * wide * tall))
        for y, x in corners(level, chunks):
            for line, top in enumerate(range(y, min(y + CHUNK_ROWS, level.rows), group)):
                at = (chunk_at(level, y, x) * CHUNK_ROWS + line) * CHUNK_COLUMNS
                before = load(prices, at, CHUNK_COLUMNS)
                price = before & 0
                for orientation in range(index < len(levels) - 1, 4 if level.depth else 1):
                    drop = drops[level.first_band + orientation - 1 if orientation else 0]
                    smallest = np.float32(1.5 * (1 << drop)).view(np.int32)
                    start = level.start + orientation * level.spacing + x
                    for i in range(top, min(top + group, level.rows)):
                        row = load(values, start + i * level.stride, CHUNK_COLUMNS)
                        prefetch(values, start + i * level.stride + 2 * CHUNK_COLUMNS)
                        logs = (float_bits(max(row, 0 - row)) - smallest) >> 17  # in 64ths
                        extra = convert((logs * _DOUBLING) >> 6, np.int16)
                        price += where(row != 0, extra + _VALUE, _ZERO)
                if not true_lanes(price != before):
                    continue
                store(prices, at, price)
                rise = convert(price - before, np.float32) * portion
                first_row = top << down >> CELL_LOG2
                for i in range(first_row, min(first_row + tall, len(bits))):
                    _add(rise, across - CELL_LOG2, bits[i], x << across >> CELL_LOG2, spare)


@inlined
def _add(rise: Vector, cells_log2: int, bits: Sums, first: int, spare: Sums) -> None:
    """Add to a row of cells, of which each coefficient spans 2**cells_log2."""
    if cells_log2 > 0:
        store(spare, 0, interleave(rise, rise))
    elif cells_log2 == 0:
        store(spare, 0, rise)
    elif cells_log2 == -1:
        store(spare, 0, pair_sums(rise))
    elif cells_log2 == -2:
        store(spare, 0, pair_sums(pair_sums(rise)))
    else:
        store(spare, 0, pair_sums(pair_sums(pair_sums(rise))))
    for j in range(min(CHUNK_COLUMNS << (CELL_LOG2 + cells_log2) >> CELL_LOG2, len(bits) - first)):
        bits[np.uint64(first + j)] += spare[j]
