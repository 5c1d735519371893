"""The reversible 5/3 wavelet (ITU-T T.800, annex F), on the flagged chunks of a plane.

The subbands are kept from one picture to the next, so the result is that of transforming it all.
"""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from codec.jpeg2000.subbands import (
    CHUNK_COLUMNS,
    CHUNK_ROWS,
    Chunks,
    Level,
    Levels,
    Samples,
    band_shape,
    corners,
    level_at,
    mark,
)
from codec.support.kernels import inlined, kernel
from codec.support.vectors import (
    Vector,
    deinterleave,
    interleave,
    lane_numbers,
    load,
    prefetch,
    store,
    true_lanes,
    where,
)

# L2 norms of the one-dimensional synthesis functions, by level.
_LOW_NORMS = (1.0, 1.2247, 1.6583, 2.3184, 3.2692)
_HIGH_NORMS = (0.0, 0.8478, 0.9601, 1.2593, 1.7444)
# Other filters for `analyse`, from the outside in: low-pass, high-pass, the rounding, the shift.
Taps = tuple[int, int, int, int, int, int, int]
# A plane's inner product with each synthesis function, halved by every low-pass filter on the way.
SYNTHESIS_TAPS = 2, 4, -1, -2, 6, 4, 3
# The share of each synthesis function's energy that falls on a region. It rounds up, and so is 0
# just where no sample of the region depends on the coefficient.
ENERGY_TAPS = 11, 42, 1, 6, 50, 63, 6

_HEIGHT, _WIDTH = 2 * CHUNK_ROWS, 2 * CHUNK_COLUMNS  # of a chunk, in the samples that it stands for
_MARGIN = 2  # a filter reaches this far beyond them
_PITCH = _WIDTH + CHUNK_COLUMNS  # the width with its margins, in whole vectors


def band_norms(levels: int) -> NDArray[np.float64]:
    """By how much an error in each subband's coefficient grows in the picture."""
    norms = [_LOW_NORMS[levels] ** 2]
    for level in range(levels, 0, -1):
        mixed = _LOW_NORMS[level] * _HIGH_NORMS[level]
        norms += [mixed, mixed, _HIGH_NORMS[level] ** 2]
    return np.array(norms)


@kernel
def analyse(
    plane: Samples,
    gain: int,
    offset: int,
    taps: Taps | None,
    levels: Levels,
    chunks: Chunks,
    out: Samples,
) -> None:
    """Transform `plane * gain - offset`, by the wavelet itself if there are no `taps`."""
    level, (rows, columns) = level_at(levels, 0), plane.shape
    if not level.depth:
        for i in range(rows):
            for j in range(columns):
                out[level.start + i * level.stride + j] = plane[i, j] * gain - offset
        return
    _split(plane.reshape(-1), 0, columns, gain, offset, taps, level, chunks, out)
    for index in range(1, len(levels)):
        level, finer = level_at(levels, index), level_at(levels, index - 1)
        _split(out, finer.start, finer.stride, 1, 0, taps, level, chunks, out)


@kernel
def synthesise(
    subbands: Samples, levels: Levels, chunks: Chunks, offset: int, out: Samples
) -> None:
    """Rebuild what the flagged chunks stand for, and flag the finer chunks that this changes.

    A plane of bytes takes the samples plus `offset`, clipped.
    """
    window = np.empty((_HEIGHT, _WIDTH), subbands.dtype)
    for index in range(len(levels) - 1, 0, -1):
        level, finer = level_at(levels, index), level_at(levels, index - 1)
        for y, x in corners(level, chunks):
            _merge_chunk(subbands, level, y, x, window)
            changed_rows = changed_columns = 0
            for i in range(min(_HEIGHT, finer.rows - 2 * y)):
                at = finer.start + (2 * y + i) * finer.stride + 2 * x
                row = load(window, i * _WIDTH, _WIDTH)
                changed = true_lanes(row != load(subbands, at, _WIDTH))
                changed_rows, changed_columns = (
                    changed_rows | (changed > 0) << i,
                    changed_columns | changed,
                )
                store(subbands, at, row)
            mark_changes(finer, chunks, 2 * y, 2 * x, changed_rows, changed_columns)
    level, (rows, columns), clips = level_at(levels, 0), out.shape, out.itemsize == 1
    if not level.depth:
        for i in range(rows):
            for j in range(columns):
                sample = subbands[level.start + i * level.stride + j]
                out[i, j] = min(max(sample + offset, 0), 255) if clips else sample
        return
    for y, x in corners(level, chunks):
        _merge_chunk(subbands, level, y, x, window)
        for i in range(min(_HEIGHT, rows - 2 * y)):
            row = load(window, i * _WIDTH, _WIDTH)
            if clips:
                row = min(max(row + offset, 0), 255)
            if 2 * x + _WIDTH <= columns:
                store(out, (2 * y + i) * columns + 2 * x, row)
                continue
            store(window, i * _WIDTH, row)
            for j in range(columns - 2 * x):
                out[2 * y + i, 2 * x + j] = window[i, j]


@inlined
def mark_changes(level: Level, chunks: Chunks, y: int, x: int, rows: int, columns: int) -> None:
    """Flag what must be synthesised again. `rows` and `columns` have a bit for each change."""
    if rows:
        top, left = y + trailing_zeros(rows), x + trailing_zeros(columns)
        bottom, right = y + 63 - leading_zeros(rows), x + 63 - leading_zeros(columns)
        mark(level, chunks, top - 1, bottom + 1, left - 1, right + 1)


@inlined
def _mirrored(index: int, count: int) -> int:
    while not 0 <= index < count:
        index = -index if index < 0 else 2 * count - 2 - index
    return index


@inlined
def _filtered(taps: Taps | None, samples: tuple[Vector, ...]) -> tuple[Vector, Vector]:
    """The low-pass value at the third of six samples, and the high-pass value at the fourth."""
    a, b, c, d, e, f = samples
    if taps is None:
        high = d - ((c + e) >> 1)
        return c + ((b - ((a + c) >> 1) + high + 2) >> 2), high
    low = (b + d) * taps[0] + c * taps[1]
    high = (b + f) * taps[2] + (c + e) * taps[3] + d * taps[4]
    return (low + taps[5]) >> taps[6], (high + taps[5]) >> taps[6]


@kernel
def _split(
    source: Samples,
    start: int,
    stride: int,
    gain: int,
    offset: int,
    taps: Taps | None,
    level: Level,
    chunks: Chunks,
    out: Samples,
) -> None:
    rows, columns = level.rows + level.high_rows, level.columns + level.high_columns
    window = np.zeros((_HEIGHT + 2 * _MARGIN, _PITCH), np.int16)
    halves, picks = np.empty((_HEIGHT, _PITCH), np.int16), np.empty(_WIDTH + 2 * _MARGIN, np.int64)
    for y, x in corners(level, chunks):
        left = 2 * x - _MARGIN
        at_edge = left < 0 or left + _PITCH > columns
        for j in range(len(picks) if at_edge else 0):
            picks[j] = _mirrored(left + j, columns)
        for i in range(len(window)):
            row = start + _mirrored(2 * y - _MARGIN + i, rows) * stride
            prefetch(source, row + left + 3 * _WIDTH)
            if at_edge:
                for j in range(len(picks)):
                    window[i, j] = source[np.uint64(row + picks[j])] * gain - offset
            else:
                for j in range(0, _PITCH, CHUNK_COLUMNS):
                    samples = load(source, row + left + j, CHUNK_COLUMNS)
                    store(window, i * _PITCH + j, samples * gain - offset)

        for j in range(0, _PITCH, CHUNK_COLUMNS):
            a, b = load(window, j, CHUNK_COLUMNS), load(window, j + _PITCH, CHUNK_COLUMNS)
            c = load(window, j + 2 * _PITCH, CHUNK_COLUMNS)
            d = load(window, j + 3 * _PITCH, CHUNK_COLUMNS)
            for at in range(j, _HEIGHT * _PITCH, 2 * _PITCH):
                e = load(window, at + 4 * _PITCH, CHUNK_COLUMNS)
                f = load(window, at + 5 * _PITCH, CHUNK_COLUMNS)
                low, high = _filtered(taps, (a, b, c, d, e, f))
                store(halves, at, low)
                store(halves, at + _PITCH, high)
                a, b, c, d = c, d, e, f

        for i in range(min(_HEIGHT, rows - 2 * y)):
            a, b = deinterleave(load(halves, i * _PITCH, _WIDTH))
            c, d = deinterleave(load(halves, i * _PITCH + 2, _WIDTH))
            e, f = deinterleave(load(halves, i * _PITCH + 4, _WIDTH))
            low, high = _filtered(taps, (a, b, c, d, e, f))
            at = level.start + (i & 1) * 2 * level.spacing + (y + i // 2) * level.stride + x
            prefetch(out, at + 2 * CHUNK_COLUMNS)
            prefetch(out, at + level.spacing + 2 * CHUNK_COLUMNS)
            lanes = lane_numbers(low) + x
            store(out, at, where(lanes < level.columns, low, 0))
            store(out, at + level.spacing, where(lanes < level.high_columns, high, 0))


@inlined
def _merged_row(subbands: Samples, at: int, level: Level, x: int) -> Vector:
    """A row of a chunk's samples, from the low-pass row at `at` and its high-pass partner."""
    high_at = at + level.spacing
    low, high = load(subbands, at, CHUNK_COLUMNS), load(subbands, high_at, CHUNK_COLUMNS)
    lanes, last = lane_numbers(low) + x, band_shape(level, 1)[1] - 1
    before = where(lanes > 0, load(subbands, high_at - 1, CHUNK_COLUMNS), high)
    high = where(lanes > last, before, high)
    after = where(lanes < last, load(subbands, high_at + 1, CHUNK_COLUMNS), high)
    even = low - ((before + high + 2) >> 2)
    next_even = load(subbands, at + 1, CHUNK_COLUMNS) - ((high + after + 2) >> 2)
    next_even = where(lanes < level.columns - 1, next_even, even)
    return interleave(even, high + ((even + next_even) >> 1))


@inlined
def _merge_chunk(subbands: Samples, level: Level, y: int, x: int, window: Samples) -> None:
    lows, stride, last = level.start + x, level.stride, level.high_rows - 1
    highs = lows + 2 * level.spacing
    high = even = _merged_row(subbands, highs + min(max(y - 1, 0), last) * stride, level, x)
    for i in range(min(CHUNK_ROWS, level.rows - y) + 1):
        above, even_above = high, even
        if y + i < level.rows:
            high = _merged_row(subbands, highs + min(y + i, last) * stride, level, x)
            even = _merged_row(subbands, lows + (y + i) * stride, level, x)
            even -= (above + high + 2) >> 2
        if i:
            store(window, (2 * i - 2) * _WIDTH, even_above)
            store(window, (2 * i - 1) * _WIDTH, above + ((even_above + even) >> 1))
