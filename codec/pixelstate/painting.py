"""Coding one block and painting it. Encoder, decoder and restart all paint through here."""

import numpy as np

from codec.pictures.picture import Plane
from codec.pixelstate.block import (
    FROM_BACKGROUND,
    HELD,
    MARGIN,
    MOVING,
    QUAD,
    REPAINTED,
    SAMPLE_AT,
    SHOWN_MOVING,
    SHOWN_SIMILAR,
    SHOWN_STATIONARY,
    Canvas,
    Record,
    clamp,
    inline,
    quad_mode,
    quad_position,
    subroutine,
)
from codec.pixelstate.prediction import predict_quad
from codec.pixelstate.rangecoder import NUMBER_CONTEXTS, Coder, code_bit, code_signed
from codec.pixelstate.syntax import (
    CORRECTED_QUAD,
    EXACT,
    SPLIT,
    code_changed,
    code_corrections,
    code_label,
    code_levels,
    code_modes,
    rested,
)
from codec.pixelstate.transform import add_residual

_ACTIVITY_CLASSES = np.searchsorted([1, 3, 5, 9, 15, 25, 45], np.arange(46), side="right")


@subroutine
def correction_step(tolerance: int) -> int:
    """Takes a pixel from just outside the tolerance to near its true value."""
    return tolerance + 1 + tolerance // 4


@inline
def begin_block(coder: Coder, canvas: Canvas, block: Record, row: int, column: int) -> int:
    """Code the block's modes and copy its held quads. Returns the highest mode."""
    block.row, block.column = row, column
    modes, previous = canvas.modes, canvas.previous_modes
    if code_changed(coder, modes, previous, block):
        code_modes(coder, modes, previous, block)
    else:
        for quad in range(4):
            modes[quad_position(block, quad)] = rested(quad_mode(previous, block, quad))
    highest = 0
    for quad in range(4):
        mode = quad_mode(modes, block, quad)
        highest = max(highest, mode)
        if mode == HELD:
            _hold(canvas.picture, canvas.reference, canvas.states, block, quad)
    return highest


@subroutine
def _hold(picture: Plane, reference: Plane, states: Plane, block: Record, quad: int) -> None:
    row, column = quad_position(block, quad)
    words, old_words = picture.view(np.uint32), reference.view(np.uint32)  # a quad's row each
    for y in range(row * QUAD, (row + 1) * QUAD):
        states.view(np.uint32)[y, column] = SHOWN_STATIONARY * 0x01010101
        for channel in range(3):
            words[channel, y, column] = old_words[channel, MARGIN + y, MARGIN // QUAD + column]


@inline
def paint_block(coder: Coder, canvas: Canvas, block: Record, moving: int) -> None:
    """A writer comes with the labels, prediction, levels, samples and corrections all made."""
    reading = coder.registers.reading
    painted = 0
    for quad in range(4):
        if quad_mode(canvas.modes, block, quad) >= REPAINTED:
            painted |= 1 << quad
            label = code_label(coder, canvas.modes, canvas.labels, block, quad)
            if reading:
                predict_quad(canvas, block, quad, label)
    if canvas.tolerance:
        step = canvas.moving_step if moving else canvas.stationary_step
        _code_residual(coder, block, painted, moving, step)
        _correct(coder, block, painted, moving, correction_step(canvas.tolerance))
    else:
        _code_exactly(coder, canvas, block, painted)
    for quad in range(4):
        if painted >> quad & 1:
            _store(canvas, block, quad)


@inline
def _code_residual(coder: Coder, block: Record, painted: int, moving: int, step: int) -> None:
    if coder.registers.reading:
        for component in range(3):
            for index in range(64):
                block.levels[component, index] = block.corrections[component, index] = 0
    block.split = code_bit(coder, SPLIT + moving, block.split == 1) if painted == 15 else 1
    for quad in range(4 if block.split else 1):
        if painted >> quad & 1:
            code_levels(coder, block, quad * 16, moving)
    if coder.registers.reading:
        add_residual(block, step)


@inline
def _correct(coder: Coder, block: Record, painted: int, moving: int, step: int) -> None:
    for quad in range(4):
        if not painted >> quad & 1:
            continue
        needed = busy = 0
        for channel in range(3):
            for index in range(16):
                needed |= block.corrections[channel, quad * 16 + index]
        for index in range(16):
            busy |= block.levels[0, quad * 16 * block.split + index]
        if code_bit(coder, CORRECTED_QUAD + moving * 2 + (busy != 0), needed != 0):
            code_corrections(coder, block, quad)
            for channel in range(3):
                for index in range(quad * 16, quad * 16 + 16):
                    value = block.samples[channel, index] + block.corrections[channel, index] * step
                    block.samples[channel, index] = clamp(value, 0, 255)


@subroutine
def _code_exactly(coder: Coder, canvas: Canvas, block: Record, painted: int) -> None:
    """Each sample's difference from a guess, modulo 256. `residual` keeps the misses' sizes."""
    picture, background, misses = canvas.picture, canvas.background, block.residual
    for pixel in range(64):
        index = SAMPLE_AT[pixel]
        if not painted >> (index >> 4) & 1:
            continue
        y, x = max(block.row, 0) * QUAD + (pixel >> 3), max(block.column, 0) * QUAD + (pixel & 7)
        up, back = max(y - 1, 0), max(x - 1, 0)
        label = canvas.labels[y >> 2, x >> 2]
        under = int(label == FROM_BACKGROUND)
        shared = 0  # how far the earlier channels were from their guesses
        for turn, channel in enumerate((1, 0, 2)):
            guess = block.predicted[channel, index] + 0
            if label < 0:
                left = picture[channel, y, back] - under * background[channel, y, back]
                above = picture[channel, up, x] - under * background[channel, up, x]
                corner = picture[channel, up, back] - under * background[channel, up, back]
                guess = clamp(left + above - corner, min(left, above), max(left, above))
                guess += under * background[channel, y, x]
            near = misses[channel, pixel - 1 & 63] + misses[channel, pixel - 8 & 63]
            contexts = EXACT + (turn * 8 + _ACTIVITY_CLASSES[min(near, 45)]) * NUMBER_CONTEXTS
            expected = clamp(guess + shared, 0, 255)
            miss = (block.wanted[channel, index] - expected + 128 & 255) - 128
            miss = code_signed(coder, contexts, miss)
            value = expected + miss & 255
            misses[channel, pixel] = abs(miss)
            picture[channel, y, x] = block.samples[channel, index] = value
            shared = value - guess if turn == 0 else shared + value - guess >> 1


@subroutine
def _store(canvas: Canvas, block: Record, quad: int) -> None:
    row, column = quad_position(block, quad)
    moving = canvas.modes[row, column] == MOVING
    state = SHOWN_MOVING if moving else SHOWN_STATIONARY
    within = canvas.tolerance if moving and canvas.labels[row, column] >= 0 else -1
    for y in range(QUAD):
        for x in range(QUAD):
            index, distance = (quad & 3) * 16 + y * QUAD + x, 0
            for channel in range(3):
                value = block.samples[channel, index]
                canvas.picture[channel, row * QUAD + y, column * QUAD + x] = value
                distance = max(distance, abs(value - block.predicted[channel, index]))
            shown = SHOWN_SIMILAR if distance <= within else state
            canvas.states[row * QUAD + y, column * QUAD + x] = shown
