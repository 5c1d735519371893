"""Choosing each painted quad's label."""

import numpy as np

from codec.pictures.picture import Plane
from codec.pixelstate.block import (
    FROM_BACKGROUND,
    FROM_NEIGHBOURS,
    MARGIN,
    QUAD,
    STILL,
    Canvas,
    Labels,
    Record,
    clamp,
    displacement,
    displacement_label,
    inline,
    quad_position,
    subroutine,
)
from codec.pixelstate.prediction import predict_quad
from codec.pixelstate.syntax import likely_labels

_GREEN = 1  # stands in for brightness
_WINDOW = 16
_BIT_LENGTHS = np.array([number.bit_length() for number in range(2048)])
# In absolute differences, for each unit of the quantiser's step.
_BIT_PRICE = 0.4
_GOOD_MATCH, _POOR_MATCH = 0.07, 0.6  # by pixel
_GOOD_QUAD = 2


@inline
def choose_labels(canvas: Canvas, block: Record, painted: int, step: int, earlier: Labels) -> None:
    """Set the labels and the prediction. `earlier` holds the labels of the frame before."""
    price = max(1, int(step * _BIT_PRICE))
    common = _search_block(canvas, block, painted, step, earlier)
    last_displacement = block.last_displacement
    remaining = _count(painted)
    for quad in range(4):
        if not painted >> quad & 1:
            continue
        first, second = likely_labels(canvas.modes, canvas.labels, block, quad)
        base = first if first >= 0 else block.last_displacement
        best, least, tried = first, 1 << 30, first
        for turn, label in enumerate(
            (first, second, common, FROM_BACKGROUND + 0, FROM_NEIGHBOURS + 0)
        ):
            bits = 1 + 2 * turn
            if turn >= 2:
                if label in (first, second):
                    continue
                # The block's later quads can repeat a new label, and so share its cost.
                bits = 2 + (_bits(label, base) if label >= 0 else 3) // remaining
            predict_quad(canvas, block, quad, label)
            tried = label
            cost = _residual_cost(block, quad) + bits * price
            if cost < least:
                best, least = label, cost
            if least < step * _GOOD_QUAD:
                break
        if best != tried:
            predict_quad(canvas, block, quad, best)
        canvas.labels[quad_position(block, quad)] = best
        if best >= 0:
            block.last_displacement = best
        remaining -= 1
    block.last_displacement = last_displacement


@subroutine
def _count(quads: int) -> int:
    return (quads & 1) + (quads >> 1 & 1) + (quads >> 2 & 1) + (quads >> 3)


@subroutine
def _bits(label: int, base: int) -> int:
    down, across = displacement(label)
    base_down, base_across = displacement(base)
    lengths = _BIT_LENGTHS[abs(down - base_down)] + _BIT_LENGTHS[abs(across - base_across)]
    return int(2 + 2 * lengths)


@inline
def _search_block(canvas: Canvas, block: Record, painted: int, step: int, earlier: Labels) -> int:
    """The displacement that suits the painted quads together.

    The neighbours' displacements come first. The window is searched only if all match poorly.
    """
    reference, base = canvas.reference, block.last_displacement
    price = max(1, round(step * _BIT_PRICE / 2))  # green alone shows less of a mismatch
    row, column = block.row, block.column
    above, last_column = max(row - 1, 0), earlier.shape[1] - 1
    best, least = base, _mismatch(reference, block, painted, base)
    for label in (
        STILL + 0,
        canvas.labels[above, column] + 0,
        canvas.labels[above, min(column + 2, last_column)] + 0,
        earlier[row, column] + 0,
        earlier[row + 1, column + 1] + 0,
    ):
        if label > 0 and label != best and label != base:
            cost = _mismatch(reference, block, painted, label) + price * _bits(label, base)
            if cost < least:
                best, least = label, cost
    area = 16 * _count(painted)
    if least < area * step * _GOOD_MATCH:
        return best
    if least > area * step * _POOR_MATCH:
        down, across = displacement(best)
        for y in range(-_WINDOW // 2, _WINDOW // 2, 2):
            for x in range(-_WINDOW // 2, _WINDOW // 2, 2):
                label = displacement_label((down & ~3) + 4 * y, (across & ~3) + 4 * x)
                cost = _mismatch(reference, block, painted, label) + price * _bits(label, base)
                if cost < least:
                    best, least = label, cost
    return _descend(reference, block, painted, (best, least), base, price)


@inline
def _descend(
    reference: Plane, block: Record, quads: int, start: tuple[int, int], base: int, price: int
) -> int:
    """Walk downhill from a displacement and its cost, by whole, half and quarter pixels."""
    best, least = start
    stride, left_behind = 4, best
    for _ in range(8):
        centre = best
        down, across = displacement(centre)
        for y, x in ((0, -1), (0, 1), (-1, 0), (1, 0)):
            label = displacement_label(down + y * stride, across + x * stride)
            if label != left_behind:
                cost = _mismatch(reference, block, quads, label) + price * _bits(label, base)
                if cost < least:
                    best, least = label, cost
        left_behind = centre
        if best == centre or stride < 4:
            stride >>= 1
            if not stride:
                break
    return best


@subroutine
def _mismatch(reference: Plane, block: Record, quads: int, label: int) -> int:
    """The sum of absolute differences in green, with quick bilinear interpolation."""
    down, across = displacement(label)
    lower, right = down & 3, across & 3
    total = 0
    for quad in range(4):
        if not quads >> quad & 1:
            continue
        row, column = quad_position(block, quad)
        top = clamp(MARGIN + row * QUAD + (down >> 2), 0, reference.shape[1] - 5)
        left = clamp(MARGIN + column * QUAD + (across >> 2), 0, reference.shape[2] - 5)
        if lower == right == 0:
            for index in range(16):
                value = reference[_GREEN, top + (index >> 2), left + (index & 3)]
                total += 16 * abs(value - block.wanted[_GREEN, quad * 16 + index])
            continue
        for x in range(QUAD):
            upper = 0
            for y in range(QUAD + 1):
                value = reference[_GREEN, top + y, left + x] * (4 - right)
                value += reference[_GREEN, top + y, left + x + 1] * right
                if y:
                    wanted = block.wanted[_GREEN, quad * 16 + (y - 1) * QUAD + x]
                    total += abs(upper * (4 - lower) + value * lower - 16 * wanted)
                upper = value
    return total >> 4


@subroutine
def _residual_cost(block: Record, quad: int) -> int:
    """The residual's summed coefficients, roughly: Hadamard in grey, and the means in colour."""
    grey = block.scratch
    warm = purple = 0
    for index in range(16):
        at = (quad & 3) * 16 + index
        red = block.wanted[0, at] - block.predicted[0, at]
        green = block.wanted[1, at] - block.predicted[1, at]
        blue = block.wanted[2, at] - block.predicted[2, at]
        grey[index] = red + green + blue
        warm += red - blue
        purple += red - 2 * green + blue
    for x in range(QUAD):
        a, b = grey[x] + grey[x + 4], grey[x] - grey[x + 4]
        c, d = grey[x + 8] + grey[x + 12], grey[x + 8] - grey[x + 12]
        grey[x], grey[x + 4], grey[x + 8], grey[x + 12] = a + c, a - c, b + d, b - d
    total = 0
    for y in range(0, 16, QUAD):
        a, b = grey[y] + grey[y + 1], grey[y] - grey[y + 1]
        c, d = grey[y + 2] + grey[y + 3], grey[y + 2] - grey[y + 3]
        total += abs(a + c) + abs(a - c) + abs(b + d) + abs(b - d)
    return (total * 148 + abs(warm) * 272 + abs(purple) * 158) >> 10
