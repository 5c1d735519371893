"""The residual's colour and cosine transforms, and the integer inverse that both ends run."""

import numpy as np
from numpy.typing import NDArray

from codec.pixelstate.block import BLOCK, QUAD, SAMPLE_AT, Record, clamp, subroutine

# 256 over the lengths of the colour axes (1, 1, 1), (1, 0, -1) and (1, -2, 1). They are at right
# angles, so an error in the coefficients is the same error in RGB.
AXIS_SCALES = np.array([148, 181, 105])


def _scan(side: int) -> list[tuple[int, int]]:
    """Vertical and horizontal frequencies, a diagonal at a time."""
    pairs = [(down, across) for down in range(side) for across in range(side)]
    return sorted(pairs, key=sum)


def _cosines(side: int) -> NDArray[np.float64]:
    frequency, position = np.ogrid[:side, :side]
    waves = np.cos(np.pi * frequency * (2 * position + 1) / (2 * side))
    return np.asarray(waves / np.linalg.norm(waves, axis=1, keepdims=True))


def _scan_table() -> NDArray[np.int64]:
    """By split and place in the scan: the diagonal, and the places of two lower neighbours."""
    table = np.zeros((2, 64, 3), np.int64)
    for split, scan in enumerate((_scan(BLOCK), _scan(QUAD))):
        for place, (down, across) in enumerate(scan[1:], 1):
            lower = [pair for pair in ((down - 1, across), (down, across - 1)) if pair in scan]
            table[split, place] = down + across, scan.index(lower[0]), scan.index(lower[-1])
    return table


# By split: the 8x8 matrix that transforms rows and columns, and which two of its rows make the
# basis picture of each level. A split block has 16 levels for each quad in turn.
WAVES = np.array([_cosines(BLOCK), np.kron(np.eye(2), _cosines(QUAD))])
_CORNERS = QUAD * np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
FREQUENCIES = np.array([_scan(BLOCK), np.concatenate(_CORNERS[:, None] + _scan(QUAD))])
SCANS = _scan_table()
_BASES = np.array(
    [
        np.rint(4096 * np.outer(waves[down], waves[across]).ravel()[np.argsort(SAMPLE_AT)])
        for waves, frequencies in zip(WAVES, FREQUENCIES, strict=True)
        for down, across in frequencies
    ],
    np.int32,
)


@subroutine
def component_step(step: int, component: int) -> int:
    """In 16ths of a level, along the colour axis as it stands."""
    return int(step * AXIS_SCALES[component] + 8 >> 4)


@subroutine
def add_residual(block: Record, step: int) -> None:
    """Make the block's samples from its prediction and levels."""
    for component in range(3):
        for index in range(64):
            block.residual[component, index] = 0
        scale = component_step(step, component)
        first = 64 if block.split else 0
        for place in range(64):
            level = block.levels[component, place]
            if level != 0:
                for index in range(64):
                    block.residual[component, index] += level * scale * _BASES[first + place, index]
    for index in range(64):
        grey = block.residual[0, index] + (1 << 15)
        warm, purple = block.residual[1, index], block.residual[2, index]
        red, green, blue = grey + warm + purple, grey - 2 * purple, grey - warm + purple
        block.samples[0, index] = clamp(block.predicted[0, index] + (red >> 16), 0, 255)
        block.samples[1, index] = clamp(block.predicted[1, index] + (green >> 16), 0, 255)
        block.samples[2, index] = clamp(block.predicted[2, index] + (blue >> 16), 0, 255)
