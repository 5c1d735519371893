"""The elements of a block, and the context that each is coded in. It both reads and writes."""

import numpy as np

from codec.pixelstate.block import (
    BACKGROUND,
    FROM_BACKGROUND,
    FROM_NEIGHBOURS,
    HELD,
    MOVING,
    REPAINTED,
    Labels,
    Modes,
    Record,
    displacement,
    displacement_label,
    quad_position,
    subroutine,
)
from codec.pixelstate.rangecoder import (
    NUMBER_CONTEXTS,
    Coder,
    code_bit,
    code_even_bit,
    code_number,
    code_signed,
)
from codec.pixelstate.transform import SCANS

# Where each element's contexts start.
_CHANGED = 0
_PAINTED = _CHANGED + 18
_KIND = _PAINTED + 81
_SAME_LABEL = _KIND + 54
_SOURCE = _SAME_LABEL + 16
_DISPLACEMENT = _SOURCE + 4
SPLIT = _DISPLACEMENT + 3 * NUMBER_CONTEXTS
_CODED = SPLIT + 2
_NONZERO = _CODED + 48
_LAST = _NONZERO + 128
_LEVEL = _LAST + 64
CORRECTED_QUAD = _LEVEL + 10 * NUMBER_CONTEXTS
_CORRECTED_PIXEL = CORRECTED_QUAD + 4
_CORRECTION = _CORRECTED_PIXEL + 3
_CORRECTION_SIGN = _CORRECTION + 7
_CORRECTION_SIZE = _CORRECTION_SIGN + 2
EXACT = _CORRECTION_SIZE + NUMBER_CONTEXTS
CONTEXT_COUNT = EXACT + 24 * NUMBER_CONTEXTS

_NO_LABEL = -3
_BANDS = np.array([0, 1, 2, 3, 4, 5, 5, 6, 6, 7, 7, 7, 7, 7, 7])


@subroutine
def rested(mode: int) -> int:
    """The mode that a quad keeps into the next frame if nothing is said."""
    return HELD if mode == REPAINTED else mode


@subroutine
def _neighbour(modes: Modes, row: int, column: int) -> int:
    inside = 0 <= row < modes.shape[0] and 0 <= column < modes.shape[1]
    return modes[row, column] if inside else BACKGROUND


@subroutine
def code_changed(coder: Coder, modes: Modes, previous: Modes, block: Record) -> int:
    """Whether the block's modes are coded. If not, they are those that it rested in."""
    row, column = max(block.row, 0), max(block.column, 0)
    differs, busiest, near = False, 0, 0
    for quad in range(4):
        before = rested(previous[row + (quad >> 1), column + (quad & 1)])
        differs |= modes[row + (quad >> 1), column + (quad & 1)] != before
        busiest = max(busiest, before)
    if row:
        near += max(modes[row - 1, column], modes[row - 1, column + 1]) >= REPAINTED
    if column:
        near += max(modes[row, column - 1], modes[row + 1, column - 1]) >= REPAINTED
    ahead = max(_neighbour(previous, row + 2, column), _neighbour(previous, row + 1, column + 2))
    context = (min(busiest, 2) * 3 + near) * 2 + (ahead == MOVING)
    return code_bit(coder, _CHANGED + context, differs)


@subroutine
def code_modes(coder: Coder, modes: Modes, previous: Modes, block: Record) -> None:
    for quad in range(4):
        row, column = quad_position(block, quad)
        left, above = _neighbour(modes, row, column - 1), _neighbour(modes, row - 1, column)
        before = min(rested(previous[row, column]), 2)
        ahead = int(_neighbour(previous, row, column + 1) == MOVING)
        ahead += _neighbour(previous, row + 1, column) == MOVING
        context = ((max(left - 1, 0) * 3 + max(above - 1, 0)) * 3 + before) * 3 + ahead
        mode = modes[row, column]
        painted = code_bit(coder, _PAINTED + context, mode >= REPAINTED)
        if painted:
            context = 27 + (max(left - 1, 0) * 3 + max(above - 1, 0)) * 3 + before
        else:
            context = (min(left, 2) * 3 + min(above, 2)) * 3 + before
        modes[row, column] = 2 * painted + code_bit(coder, _KIND + context, mode & 1 == 1)


@subroutine
def likely_labels(modes: Modes, labels: Labels, block: Record, quad: int) -> tuple[int, int]:
    """Two different labels that cost little: those of painted neighbours, if there are any."""
    row, column = quad_position(block, quad)
    first = second = _NO_LABEL
    for label in (
        labels[row, column - 1] + 0 if _neighbour(modes, row, column - 1) > HELD else _NO_LABEL,
        labels[row - 1, column] + 0 if _neighbour(modes, row - 1, column) > HELD else _NO_LABEL,
        block.last_displacement + 0,
        FROM_BACKGROUND + 0,
    ):
        if first == _NO_LABEL:
            first = label
        elif second == _NO_LABEL and label != first:
            second = label
    return first, second


@subroutine
def code_label(coder: Coder, modes: Modes, labels: Labels, block: Record, quad: int) -> int:
    row, column = quad_position(block, quad)
    label = labels[row, column] + 0
    first, second = likely_labels(modes, labels, block, quad)
    moving = modes[row, column] & 1
    context = _SAME_LABEL + (quad * 2 + moving) * 2
    if code_bit(coder, context, label == first):
        label = first
    elif code_bit(coder, context + 1, label == second):
        label = second
    elif code_bit(coder, _SOURCE + moving, label < 0):
        spatial = code_bit(coder, _SOURCE + 2 + moving, label == FROM_NEIGHBOURS)
        label = FROM_NEIGHBOURS if spatial else FROM_BACKGROUND
    else:
        down, across = displacement(label)
        base_down, base_across = displacement(first if first >= 0 else block.last_displacement)
        down = code_signed(coder, _DISPLACEMENT, down - base_down)
        contexts = _DISPLACEMENT + NUMBER_CONTEXTS * (1 + (abs(down) > 2))
        across = code_signed(coder, contexts, across - base_across)
        label = displacement_label(base_down + down, base_across + across)
    if label >= 0:
        block.last_displacement = label
    labels[row, column] = label
    return label


@subroutine
def code_levels(coder: Coder, block: Record, first: int, moving: int) -> None:
    """One transform's levels, which a reader has zeroed, in each of the three components."""
    split = block.split
    count = 16 if split else 64
    earlier = 0
    for component in range(3):
        levels = block.levels[component, first : first + count]
        last = -1 if coder.registers.reading else count - 1
        while last >= 0 and levels[last] == 0:
            last -= 1
        context = (((component * 2 + split) * 2 + moving) * 2 + earlier) * 2
        earlier = code_bit(coder, _CODED + context + block.last_coded[component], last >= 0)
        block.last_coded[component] = earlier
        kind = split * 2 + min(component, 1)
        for place in range(count * earlier):
            band = kind * 8 + _BANDS[SCANS[split, place, 0]]
            near = 0
            if place:
                near = abs(levels[SCANS[split, place, 1]]) + abs(levels[SCANS[split, place, 2]])
            level = levels[place]
            if not code_bit(coder, _NONZERO + band * 4 + min(near, 3), level != 0):
                continue
            contexts = min(component, 1) * 5 + (min(near + 1 >> 1, 3) if place else 4)
            size = 1 + code_number(coder, _LEVEL + contexts * NUMBER_CONTEXTS, abs(level) - 1)
            levels[place] = -size if code_even_bit(coder, level < 0) else size
            if code_bit(coder, _LAST + band * 2 + (size + near > 2), place == last):
                break


@subroutine
def code_corrections(coder: Coder, block: Record, quad: int) -> None:
    """A quad's corrections, which a reader has zeroed: green first, as the others follow it."""
    found = 0
    for index in range(quad * 16, quad * 16 + 16):
        any_channel = block.corrections[0, index] | block.corrections[1, index]
        any_channel |= block.corrections[2, index]
        if not code_bit(coder, _CORRECTED_PIXEL + min(found, 2), any_channel != 0):
            continue
        found += 1
        seen = sign = 0
        for turn, channel in enumerate((1, 0, 2)):
            value = block.corrections[channel, index]
            if code_bit(coder, _CORRECTION + (1 << turn) - 1 + seen, value != 0):
                size = 1 + code_number(coder, _CORRECTION_SIZE, abs(value) - 1)
                if sign:
                    sign *= 1 - 2 * code_bit(coder, _CORRECTION_SIGN + turn - 1, value * sign < 0)
                else:
                    sign = 1 - 2 * code_even_bit(coder, value < 0)
                block.corrections[channel, index] = sign * size
                seen += 1 << turn
