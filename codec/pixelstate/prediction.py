"""What a label predicts for a quad."""

import numpy as np

from codec.pictures.picture import Plane
from codec.pixelstate.block import (
    FROM_BACKGROUND,
    FROM_NEIGHBOURS,
    MARGIN,
    QUAD,
    Canvas,
    Record,
    clamp,
    displacement,
    quad_position,
    subroutine,
)

# Four-tap interpolation at each quarter of a pixel, in 64ths.
_TAPS = np.array([[0, 64, 0, 0], [-6, 56, 16, -2], [-6, 38, 38, -6], [-2, 16, 56, -6]])


@subroutine
def predict_quad(canvas: Canvas, block: Record, quad: int, label: int) -> None:
    if label == FROM_BACKGROUND:
        load_quad(canvas.background, block, quad, block.predicted)
    elif label == FROM_NEIGHBOURS:
        _from_neighbours(canvas.picture, block, quad)
    else:
        _from_previous(canvas.reference, block, quad, label)


@subroutine
def load_quad(picture: Plane, block: Record, quad: int, samples: Record) -> None:
    row, column = quad_position(block, quad)
    for channel in range(3):
        for y in range(QUAD):
            for x in range(QUAD):
                value = picture[channel, row * QUAD + y, column * QUAD + x]
                samples[channel, (quad & 3) * 16 + y * QUAD + x] = value


@subroutine
def _from_neighbours(picture: Plane, block: Record, quad: int) -> None:
    """Blend the pixels left of and above the block, the nearer weighing more."""
    top, left = max(block.row, 0) * QUAD, max(block.column, 0) * QUAD
    for channel in range(3):
        for index in range(16):
            y, x = (quad & 2) * 2 + (index >> 2), (quad & 1) * QUAD + (index & 3)
            beside = picture[channel, top + y, max(left - 1, 0)]
            above = picture[channel, max(top - 1, 0), left + x]
            blend = beside * (8 + y - x) + above * (8 + x - y)
            block.predicted[channel, (quad & 3) * 16 + index] = blend + 8 >> 4


@subroutine
def _from_previous(reference: Plane, block: Record, quad: int, label: int) -> None:
    row, column = quad_position(block, quad)
    down, across = displacement(label)
    top = clamp(MARGIN + row * QUAD + (down >> 2) - 1, 0, reference.shape[1] - 7)
    left = clamp(MARGIN + column * QUAD + (across >> 2) - 1, 0, reference.shape[2] - 7)
    first = (quad & 3) * 16
    for channel in range(3):
        if (down | across) & 3 == 0:
            for index in range(16):
                value = reference[channel, top + 1 + (index >> 2), left + 1 + (index & 3)]
                block.predicted[channel, first + index] = value
            continue
        for y in range(7):
            for x in range(QUAD):
                total = 0
                for tap in range(4):
                    total += _TAPS[across & 3, tap] * reference[channel, top + y, left + x + tap]
                block.scratch[y * QUAD + x] = total
        for index in range(16):
            total = 2048
            for tap in range(4):
                total += _TAPS[down & 3, tap] * block.scratch[index + tap * QUAD]
            block.predicted[channel, first + index] = clamp(total >> 12, 0, 255)
