"""Choosing the levels, and the corrections that bring each pixel within its bound."""

import numpy as np

from codec.pixelstate.block import BLOCK, SAMPLE_AT, Record, inline, subroutine
from codec.pixelstate.transform import FREQUENCIES, WAVES, component_step

_WAVES = WAVES.astype(np.float32)
_AXIS_SQUARES = np.array([3, 2, 6])
# In steps, or squared steps.
_BIT_PRICE = 0.12
_DEAD_ZONE = 0.62
_ROUNDING = 0.46
_LEAST_ENERGY = 3


@subroutine
def choose_levels(block: Record, painted: int, step: int) -> None:
    """Set `split` and `levels` to whatever costs least in bits and error together."""
    grey_energy = warm_energy = purple_energy = 0
    for pixel in range(64):
        index, y, x = SAMPLE_AT[pixel], pixel >> 3, pixel & 7
        used = painted >> (index >> 4) & 1
        red = (block.wanted[0, index] - block.predicted[0, index]) * used
        green = (block.wanted[1, index] - block.predicted[1, index]) * used
        blue = (block.wanted[2, index] - block.predicted[2, index]) * used
        grey, warm, purple = red + green + blue, red - blue, red - 2 * green + blue
        block.misfit[0, y, x], block.misfit[1, y, x], block.misfit[2, y, x] = grey, warm, purple
        grey_energy += grey * grey
        warm_energy += warm * warm
        purple_energy += purple * purple
    energies = grey_energy, warm_energy, purple_energy
    least = np.inf
    for split in range(int(painted != 15), 2):
        cost = 2 * _BIT_PRICE * split
        for component in range(3):
            for place in range(64):
                block.trial_levels[split, component, place] = 0
            if energies[component] > _LEAST_ENERGY * step * step * _AXIS_SQUARES[component]:
                _transform(block, component, split)
                scale = 16 / (_AXIS_SQUARES[component] * component_step(step, component))
                for quad in range(4 if split else 1):
                    if painted >> quad & 1:
                        cost += _quantise(block, component, split, quad * 16, scale)
        if cost < least:
            least, block.split = cost, split
    for component in range(3):
        for place in range(64):
            block.levels[component, place] = block.trial_levels[block.split & 1, component, place]


@inline
def _transform(block: Record, component: int, split: int) -> None:
    for frequency in range(BLOCK):
        for y in range(BLOCK):
            total = np.float32(0)
            for x in range(BLOCK):
                total += _WAVES[split, frequency, x] * block.misfit[component, y, x]
            block.half_transformed[frequency, y] = total
    for frequency in range(BLOCK):
        for across in range(BLOCK):
            total = np.float32(0)
            for y in range(BLOCK):
                total += _WAVES[split, frequency, y] * block.half_transformed[across, y]
            block.coefficients[frequency, across] = total


@inline
def _quantise(block: Record, component: int, split: int, first: int, scale: float) -> float:
    """Round, and stop where that pays best. Returns the cost, less that of sending nothing."""
    cost, least, end, previous = 1.5 * _BIT_PRICE, 0.0, first, first - 1
    for place in range(first, first + (16 if split else 64)):
        down, across = FREQUENCIES[split, place, 0] & 7, FREQUENCIES[split, place, 1] & 7
        coefficient = block.coefficients[down, across]
        size = abs(coefficient) * scale
        if size < _DEAD_ZONE:
            continue
        level, zeros = int(size + _ROUNDING), place - previous - 1
        bits = 2 + 1.5 * min(level, 5) + min(0.9 * zeros, 3.8 + 0.2 * zeros)
        cost += _BIT_PRICE * bits + (size - level) ** 2 - size**2
        block.trial_levels[split, component, place] = level if coefficient > 0 else -level
        previous = place
        if cost < least:
            least, end = cost, place + 1
    for place in range(end, previous + 1):
        block.trial_levels[split, component, place] = 0
    return least


@subroutine
def choose_corrections(block: Record, quad: int, bound: int, step: int) -> None:
    """Mend each pixel that is past `bound`. Its other channels come cheaply, so mend them too."""
    first, worst = (quad & 3) * 16, 0
    for channel in range(3):
        for index in range(first, first + 16):
            worst = max(worst, abs(block.wanted[channel, index] - block.samples[channel, index]))
            block.corrections[channel, index] = 0
    if worst <= bound:
        return
    for index in range(first, first + 16):
        worst = 0
        for channel in range(3):
            worst = max(worst, abs(block.wanted[channel, index] - block.samples[channel, index]))
        if worst > bound:
            for channel in range(3):
                error = block.wanted[channel, index] - block.samples[channel, index]
                size = (abs(error) + step * 2 // 5) // step  # leaves no more than the tolerance
                block.corrections[channel, index] = size if error > 0 else -size
