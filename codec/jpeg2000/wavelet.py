"""The reversible 5/3 wavelet (ITU-T T.800, annex F), and how a region spreads through it.

A plane's coefficients lie in one flat array, subband after subband in codestream order: LL, then
HL, LH and HH from coarse to fine. Sums are narrowed to the samples' own type, or
numba would vectorise on 64 bits.
"""

import functools
import itertools
from typing import Any

import numpy as np
from numpy import int32 as i32
from numpy.typing import NDArray

from codec.support.kernels import kernel

Samples = NDArray[Any]  # 16 bits hold a picture's coefficients; a carrier's need 32
Bands = NDArray[np.int64]  # a row a subband: offset, rows, columns

# L2 norms of the one-dimensional synthesis functions, by level.
_LOW_NORMS = (1.0, 1.2247, 1.6583, 2.3184, 3.2692)
_HIGH_NORMS = (0.0, 0.8478, 0.9601, 1.2593, 1.7444)
WHOLLY_INSIDE = 255
# In 64ths, from the outside in: a low-pass filter's taps, a high-pass filter's, and the rounding.
Taps = tuple[np.int16, ...]
_SYNTHESIS_TAPS = tuple(np.array([32, 64, -8, -16, 48, 32], np.int16))
_ENERGY_TAPS = tuple(np.array([11, 42, 1, 6, 50, 63], np.int16))  # rounds up, so no reach is lost


@functools.lru_cache(maxsize=1024)
def band_table(shape: tuple[int, int], levels: int) -> Bands:
    rows, columns = shape
    shapes: list[tuple[int, int]] = []
    for _ in range(levels):
        high_rows, high_columns = rows // 2, columns // 2
        rows, columns = rows - high_rows, columns - high_columns
        shapes[:0] = [(rows, high_columns), (high_rows, columns), (high_rows, high_columns)]
    shapes.insert(0, (rows, columns))
    offsets = itertools.accumulate((rows * columns for rows, columns in shapes), initial=0)
    return np.array([(offset, *shape) for offset, shape in zip(offsets, shapes, strict=False)])


def band_norms(levels: int) -> NDArray[np.float64]:
    """By how much an error in each subband's coefficient grows in the picture."""
    norms = [_LOW_NORMS[levels] ** 2]
    for level in range(levels, 0, -1):
        mixed = _LOW_NORMS[level] * _HIGH_NORMS[level]
        norms += [mixed, mixed, _HIGH_NORMS[level] ** 2]
    return np.array(norms)


@kernel
def band(flat: NDArray[Any], bands: Bands, index: int) -> NDArray[Any]:
    offset, rows, columns = bands[index, 0], bands[index, 1], bands[index, 2]
    return flat[offset : offset + rows * columns].reshape(rows, columns)


@kernel
def _split_row(row: Samples, low: Samples, high: Samples) -> None:
    inner, highs, narrow = (len(row) - 1) // 2, len(high), row.dtype.type
    for j in range(highs):
        low[j], high[j] = row[2 * j], row[2 * j + 1]
    if len(low) > highs:
        low[highs] = row[2 * highs]
    for j in range(inner):
        high[j] -= narrow(low[j] + low[j + 1]) >> 1
    if highs > inner:
        high[inner] -= low[inner]
    low[0] += (high[0] + 1) >> 1
    for j in range(highs - 1):
        low[j + 1] += narrow(high[j] + high[j + 1] + 2) >> 2
    if len(low) > highs:
        low[highs] += (high[highs - 1] + 1) >> 1


@kernel
def _merge_row(low: Samples, high: Samples, even: Samples, row: Samples) -> None:
    inner, highs, narrow = (len(row) - 1) // 2, len(high), row.dtype.type
    even[0] = low[0] - ((high[0] + 1) >> 1)
    for j in range(highs - 1):
        even[j + 1] = low[j + 1] - (narrow(high[j] + high[j + 1] + 2) >> 2)
    if len(low) > highs:
        even[highs] = low[highs] - ((high[highs - 1] + 1) >> 1)
    for j in range(inner):
        row[2 * j] = even[j]
        row[2 * j + 1] = high[j] + (narrow(even[j] + even[j + 1]) >> 1)
    row[2 * inner] = even[inner]
    if highs > inner:
        row[2 * inner + 1] = high[inner] + even[inner]


@kernel
def analyse(plane: Samples, bands: Bands) -> Samples:
    flat, narrow = np.empty(plane.size, plane.dtype), plane.dtype.type
    for first in range(len(bands) - 3, 0, -3):
        hl, lh = band(flat, bands, first), band(flat, bands, first + 1)
        hh = band(flat, bands, first + 2)
        rows, columns = plane.shape
        ll = np.empty((hl.shape[0], lh.shape[1]), plane.dtype)
        lows, highs = np.empty(columns, plane.dtype), np.empty((2, columns), plane.dtype)
        for i in range(len(ll)):
            even, below = plane[2 * i], highs[min(i, len(lh) - 1) & 1]
            if i < len(lh):
                odd, after = plane[2 * i + 1], plane[2 * i + 2 if 2 * i + 2 < rows else 2 * i]
                for j in range(columns):
                    below[j] = odd[j] - (narrow(even[j] + after[j]) >> 1)
                _split_row(below, lh[i], hh[i])
            above = highs[max(i - 1, 0) & 1]
            for j in range(columns):
                lows[j] = even[j] + (narrow(above[j] + below[j] + 2) >> 2)
            _split_row(lows, ll[i], hl[i])
        plane = ll
    coarsest = plane.reshape(-1)
    for j in range(len(coarsest)):
        flat[j] = coarsest[j]
    return flat


@kernel
def synthesise(flat: Samples, bands: Bands, out: Samples) -> None:
    ll, narrow = band(flat, bands, 0), flat.dtype.type
    if len(bands) == 1:
        samples = out.reshape(-1)
        for j in range(len(flat)):
            samples[j] = flat[j]
    scratch = np.empty(out.shape[1], flat.dtype)
    for first in range(1, len(bands), 3):
        hl, lh = band(flat, bands, first), band(flat, bands, first + 1)
        hh = band(flat, bands, first + 2)
        rows, columns = len(ll) + len(lh), ll.shape[1] + hl.shape[1]
        plane = out if first + 3 == len(bands) else np.empty((rows, columns), flat.dtype)
        highs = np.empty((2, columns), flat.dtype)
        for i in range(len(ll)):
            even, below = plane[2 * i], highs[min(i, len(lh) - 1) & 1]
            above = highs[max(i - 1, 0) & 1]
            _merge_row(ll[i], hl[i], scratch, even)
            if i < len(lh):
                _merge_row(lh[i], hh[i], scratch, below)
            for j in range(columns):
                even[j] -= narrow(above[j] + below[j] + 2) >> 2
            if i:
                odd, before = plane[2 * i - 1], plane[2 * i - 2]
                for j in range(columns):
                    odd[j] = above[j] + (narrow(before[j] + even[j]) >> 1)
        if rows % 2 == 0:
            odd, before, above = plane[rows - 1], plane[rows - 2], highs[(len(lh) - 1) & 1]
            for j in range(columns):
                odd[j] = above[j] + before[j]
        ll = plane


@kernel
def _mirror(index: int, count: int) -> int:
    index = abs(index)
    return index if index < count else abs(2 * count - 2 - index)


@kernel
def _low(taps: Taps, b: Any, c: Any, d: Any) -> Any:
    return i32(taps[0] * (b + d) + taps[1] * c + taps[5]) >> 6


@kernel
def _high(taps: Taps, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    return i32(taps[2] * (a + e) + taps[3] * (b + d) + taps[4] * c + taps[5]) >> 6


@kernel
def _filter_row(padded: NDArray[Any], taps: Taps, low: NDArray[Any], high: NDArray[Any]) -> None:
    """`padded` has two spare samples at each end."""
    count = len(padded) - 4
    for j in (-2, -1, count, count + 1):
        padded[j + 2] = padded[_mirror(j, count) + 2]
    for j in range(len(low)):
        low[j] = _low(taps, padded[2 * j + 1], padded[2 * j + 2], padded[2 * j + 3])
    for j in range(len(high)):
        at = 2 * j + 1
        a, b, c, d, e = padded[at], padded[at + 1], padded[at + 2], padded[at + 3], padded[at + 4]
        high[j] = _high(taps, a, b, c, d, e)


@kernel
def _filter_bank(plane: NDArray[Any], bands: Bands, taps: Taps) -> NDArray[Any]:
    flat = np.empty(plane.size, plane.dtype)
    for first in range(len(bands) - 3, 0, -3):
        hl, lh = band(flat, bands, first), band(flat, bands, first + 1)
        hh = band(flat, bands, first + 2)
        rows, columns = plane.shape
        ll = np.empty((hl.shape[0], lh.shape[1]), plane.dtype)
        padded = np.empty(columns + 4, plane.dtype)
        for i in range(rows):
            b, c, d = plane[_mirror(i - 1, rows)], plane[i], plane[_mirror(i + 1, rows)]
            if i % 2 == 0:
                for j in range(columns):
                    padded[j + 2] = _low(taps, b[j], c[j], d[j])
                _filter_row(padded, taps, ll[i // 2], hl[i // 2])
            else:
                a, e = plane[_mirror(i - 2, rows)], plane[_mirror(i + 2, rows)]
                for j in range(columns):
                    padded[j + 2] = _high(taps, a[j], b[j], c[j], d[j], e[j])
                _filter_row(padded, taps, lh[i // 2], hh[i // 2])
        plane = ll
    coarsest = plane.reshape(-1)
    for j in range(len(coarsest)):
        flat[j] = coarsest[j]
    return flat


def correlate(plane: Samples, bands: Bands) -> Samples:
    """The plane's inner product with each coefficient's synthesis function."""
    return _filter_bank(plane, bands, _SYNTHESIS_TAPS)


def spread(inside: NDArray[np.uint8], bands: Bands) -> NDArray[np.uint8]:
    """For each coefficient, about what share of its energy falls on samples of the region.

    Both count up to WHOLLY_INSIDE. A share is 0 just where no such sample depends on it.
    """
    return _filter_bank(inside, bands, _ENERGY_TAPS)
