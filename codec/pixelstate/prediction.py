"""What a label predicts for a cell."""

import numpy as np

from codec.pictures.picture import Plane
from codec.pixelstate.block import (
    CELL,
    FROM_BACKGROUND,
    FROM_NEIGHBOURS,
    MARGIN,
    Canvas,
    Record,
    cell_position,
    clamp,
    displacement,
    subroutine,
)

# Four-tap interpolation at each quarter of a pixel, in 64ths.
_TAPS = np.array([[0, 64, 0, 0], [-6, 56, 16, -2], [-6, 38, 38, -6], [-2, 16, 56, -6]])


@subroutine
def predict_cell(canvas: Canvas, block: Record, cell: int, label: int) -> None:
    if label == FROM_BACKGROUND:
        load_cell(canvas.background, block, cell, block.predicted)
    elif label == FROM_NEIGHBOURS:
        _from_neighbours(canvas.picture, block, cell)
    else:
        _from_previous(canvas.reference, block, cell, label)


@subroutine
def load_cell(picture: Plane, block: Record, cell: int, samples: Record) -> None:
    row, column = cell_position(block, cell)
    for channel in range(3):
        for y in range(CELL):
            for x in range(CELL):
                value = picture[channel, row * CELL + y, column * CELL + x]
                samples[channel, (cell & 3) * 16 + y * CELL + x] = value


@subroutine
def _from_neighbours(picture: Plane, block: Record, cell: int) -> None:
    """Blend the pixels left of and above the block, the nearer weighing more."""
    top, left = max(block.row, 0) * CELL, max(block.column, 0) * CELL
    for channel in range(3):
        for index in range(16):
            y, x = (cell & 2) * 2 + (index >> 2), (cell & 1) * CELL + (index & 3)
            beside = picture[channel, top + y, max(left - 1, 0)]
            above = picture[channel, max(top - 1, 0), left + x]
            blend = beside * (8 + y - x) + above * (8 + x - y)
            block.predicted[channel, (cell & 3) * 16 + index] = blend + 8 >> 4


@subroutine
def _from_previous(reference: Plane, block: Record, cell: int, label: int) -> None:
    row, column = cell_position(block, cell)
    down, across = displacement(label)
    top = clamp(MARGIN + row * CELL + (down >> 2) - 1, 0, reference.shape[1] - 7)
    left = clamp(MARGIN + column * CELL + (across >> 2) - 1, 0, reference.shape[2] - 7)
    first = (cell & 3) * 16
    for channel in range(3):
        if (down | across) & 3 == 0:
            for index in range(16):
                value = reference[channel, top + 1 + (index >> 2), left + 1 + (index & 3)]
                block.predicted[channel, first + index] = value
            continue
        for y in range(7):
            for x in range(CELL):
                total = 0
                for tap in range(4):
                    total += _TAPS[across & 3, tap] * reference[channel, top + y, left + x + tap]
                block.scratch[y * CELL + x] = total
        for index in range(16):
            total = 2048
            for tap in range(4):
                total += _TAPS[down & 3, tap] * block.scratch[index + tap * CELL]
            block.predicted[channel, first + index] = clamp(total >> 12, 0, 255)
