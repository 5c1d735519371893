"""Quantises chunks of coefficients.

The reversible path can only drop whole bit-planes. What lies between comes from the dead zone: a
small coefficient is kept only if the error that it saves is worth the bits that it costs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.jpeg2000.blocks import Table
from codec.jpeg2000.codestream import BLOCK_LOG2
from codec.jpeg2000.subbands import (
    CHUNK_COLUMNS,
    CHUNK_ROWS,
    Chunks,
    Levels,
    Samples,
    band_shape,
    corners,
    level_at,
)
from codec.jpeg2000.wavelet import mark_changes
from codec.support.kernels import inlined, kernel
from codec.support.vectors import Vector, convert, load, prefetch, store, true_lanes, where

# What it costs to keep a small coefficient, among zeros and among large neighbours.
_LONE_BITS, _CROWDED_BITS = 8.0, 1.5
_NEXT_BITS = 0.8  # and to code a value one step larger
_CROWD = 6.0  # the neighbours' summed magnitude, in steps, that counts as crowded
_UNITS_LOG2 = 6
_UNITS = 1 << _UNITS_LOG2  # sizes are weighed in so many to a step, so that 16 bits will do
_NUDGE = 0.33  # all coefficients move at once, so each goes only part of the way
_ONE_LOG2 = 12


class FirstLook(NamedTuple):
    """An earlier choice of values. The wavelet is not orthogonal, so neighbours can make up for
    part of each other's errors: each coefficient is moved towards what is best, given the others.
    """

    values: Samples
    pull: Samples  # the error that they leave, filtered by SYNTHESIS_TAPS
    per_pull: NDArray[np.float64]  # by subband, how far a unit of that would move a coefficient


class _Rule(NamedTuple):
    """Of one subband. Sizes are in _UNITS, and the others in the coefficients' own units."""

    step: int
    up: int  # shifts that turn a magnitude into a size
    down: int
    half: int  # where no plane is dropped a value decodes as it stands, elsewhere to mid-bin
    rounding: int
    lone: int  # the size that is worth keeping among zeros
    crowded: int
    relief: int  # how fast neighbours lower the one to the other, in 64ths


@inlined
def _rule(drop: int, worth: float, fraction_bits: int) -> _Rule:
    one, step_log2 = 1 << fraction_bits, fraction_bits + drop
    step = 1 << step_log2
    half, price = step >> 1 if drop else 0, worth * one * one / 2
    # Keeping c as `smallest` saves 2 * c * smallest - smallest**2 of squared error.
    smallest = step + half
    lone = int((smallest / 2 + price / smallest * _LONE_BITS) * _UNITS / step)
    crowded = int((smallest / 2 + price / smallest * _CROWDED_BITS) * _UNITS / step)
    return _Rule(
        step,
        max(_UNITS_LOG2 - step_log2, 0),
        max(step_log2 - _UNITS_LOG2, 0),
        half,
        int(-price * _NEXT_BITS / step) if drop else one >> 1,
        lone,
        crowded,
        round((lone - crowded) * 64 / (_CROWD * _UNITS)),
    )


@inlined
def _size(coefficients: Vector, rule: _Rule) -> Vector:
    magnitudes = min(max(coefficients, 0 - coefficients), min(8 * rule.step, 2**15 - 1))
    return magnitudes << rule.up >> rule.down


@inlined
def _crowding(exact: Samples, at: int, rule: _Rule) -> Vector:
    """Neighbours under half a step are noise that will be zeroed too."""
    size = _size(load(exact, at, CHUNK_COLUMNS), rule)
    return where(size > _UNITS // 2, min(size, 2 * _UNITS), 0)


@inlined
def _crowding_of_three(exact: Samples, at: int, rule: _Rule) -> Vector:
    return (
        _crowding(exact, at - 1, rule) + _crowding(exact, at, rule) + _crowding(exact, at + 1, rule)
    )


@kernel
def quantise(
    exact: Samples,
    fraction_bits: int,
    first_look: FirstLook | None,
    levels: Levels,
    chunks: Chunks,
    drops: Table,
    worth: NDArray[np.float64],
    values: Samples,
    changed_chunks: Chunks,
    grids: Table,
    changed_blocks: NDArray[np.bool_],
) -> None:
    """Write what a decoder will rebuild into `values`, and flag what that changes.

    `drops`, `worth` and `grids` are by subband, as in a Step and a BlockLayout.
    """
    wanted = np.empty(CHUNK_ROWS * CHUNK_COLUMNS, np.int16)
    for index in range(len(levels)):
        level = level_at(levels, index)
        flagged, stride = corners(level, chunks), level.stride
        for orientation in range(index < len(levels) - 1, 4 if level.depth else 1):
            band = level.first_band + orientation - 1 if orientation else 0
            rule = _rule(drops[band], worth[band], fraction_bits)
            start = level.start + orientation * level.spacing
            rows, columns = band_shape(level, orientation)
            for y, x in flagged:
                height, first = min(CHUNK_ROWS, rows - y), start + y * stride + x
                if height <= 0 or x >= columns:
                    continue
                largest = load(exact, first, CHUNK_COLUMNS) & 0
                for i in range(height):
                    row = load(exact, first + i * stride, CHUNK_COLUMNS)
                    prefetch(exact, first + i * stride + 2 * CHUNK_COLUMNS)
                    prefetch(values, first + i * stride + 2 * CHUNK_COLUMNS)
                    if first_look is not None:
                        row = _nudged(row, first_look, first + i * stride, band, fraction_bits)
                    store(wanted, i * CHUNK_COLUMNS, row)
                    largest = max(largest, max(row, 0 - row))
                keeps_any = true_lanes(_size(largest, rule) > rule.crowded) > 0
                above = own = chosen = largest & 0
                if keeps_any:
                    above = _crowding_of_three(exact, first - stride, rule)
                    own = _crowding_of_three(exact, first, rule)
                changed_rows = changed_columns = 0
                for i in range(height):
                    at = first + i * stride
                    if keeps_any:
                        below = _crowding_of_three(exact, at + stride, rule)
                        around = above + own + below - _crowding(exact, at, rule)
                        row = load(wanted, i * CHUNK_COLUMNS, CHUNK_COLUMNS)
                        chosen = _chosen(row, around, rule, fraction_bits)
                        above, own = own, below
                    changed = true_lanes(chosen != load(values, at, CHUNK_COLUMNS))
                    changed_rows |= (changed > 0) << i
                    changed_columns |= changed
                    store(values, at, chosen)
                if changed_rows:
                    mark_changes(level, changed_chunks, y, x, changed_rows, changed_columns)
                    block = grids[band, 0] + (y >> BLOCK_LOG2) * grids[band, 1] + (x >> BLOCK_LOG2)
                    changed_blocks[block] = True


@inlined
def _chosen(wanted: Vector, around: Vector, rule: _Rule, fraction_bits: int) -> Vector:
    bar = max(rule.lone - ((around * rule.relief) >> 6), rule.crowded)
    kept = (max(wanted, 0 - wanted) + rule.rounding) & -rule.step | rule.half
    kept = max(kept, rule.step + rule.half) >> fraction_bits
    return where(_size(wanted, rule) > bar, where(wanted < 0, 0 - kept, kept), 0)


@inlined
def _nudged(exact: Vector, first: FirstLook, at: int, band: int, fraction_bits: int) -> Vector:
    off = convert((load(first.values, at, CHUNK_COLUMNS) << fraction_bits) - exact, np.int32)
    pull = convert(load(first.pull, at, CHUNK_COLUMNS), np.int32)
    share = _NUDGE * (1 << _ONE_LOG2)
    move = off * int(share) + pull * int(share * first.per_pull[band])
    return exact + convert((move + (1 << _ONE_LOG2 - 1)) >> _ONE_LOG2, np.int16)
