"""Exhaustive block matching between thumbnails, as one batch of dot products."""

from typing import Any

import cv2
import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

Floats = NDArray[Any]
WIDTH, HEIGHT = 64, 48
_ROWS, _COLUMNS = 4, 4
_TALL, _WIDE = HEIGHT // _ROWS, WIDTH // _COLUMNS
# A block is looked for up to an eighth of the picture away.
_REACH_Y, _REACH_X = HEIGHT // 8, WIDTH // 8
_SHIFTS = (2 * _REACH_Y + 1, 2 * _REACH_X + 1)


def split(thumbnail: Floats) -> Floats:
    """Rows x columns x the samples of each block."""
    grid = thumbnail.reshape(_ROWS, _TALL, _COLUMNS, _WIDE)
    return grid.swapaxes(1, 2).reshape(_ROWS, _COLUMNS, -1)


class Search:
    """Every place in a thumbnail that each block of another may have come from."""

    def __init__(self, thumbnail: Floats) -> None:
        margins = (_REACH_Y, _REACH_Y, _REACH_X, _REACH_X)
        padded = cv2.copyMakeBorder(thumbnail, *margins, cv2.BORDER_REPLICATE)
        line, item = padded.strides
        # Copying out strips one block wide makes each candidate a contiguous run of samples.
        strips = as_strided(
            padded, (_COLUMNS, _SHIFTS[1], len(padded), _WIDE), (_WIDE * item, item, line, item)
        ).copy()
        column, across, down, _ = strips.strides
        self._candidates = as_strided(
            strips,
            (_ROWS, _COLUMNS, *_SHIFTS, _TALL * _WIDE),
            (_TALL * down, column, down, across, item),
        )
        sums = cv2.boxFilter(padded * padded, -1, (_WIDE, _TALL), anchor=(0, 0), normalize=False)
        self._energies = as_strided(
            sums, (_ROWS, _COLUMNS, *_SHIFTS), (_TALL * line, _WIDE * item, line, item)
        )

    def least_errors(self, blocks: Floats) -> Floats:
        """For each block, the squared error of its best match."""
        errors = self._energies - 2 * np.vecdot(self._candidates, blocks[:, :, None, None])
        return errors.min(axis=(2, 3)) + np.vecdot(blocks, blocks)

    def closest(self, blocks: Floats) -> Floats:
        """For each block, the candidate that is most like it at any contrast."""
        products = np.vecdot(self._candidates, blocks[:, :, None, None])
        likeness = products / np.sqrt(np.abs(self._energies) + 1)
        best = likeness.reshape(_ROWS, _COLUMNS, -1).argmax(axis=2)
        rows, columns = np.indices(best.shape)
        return self._candidates[rows, columns, *np.divmod(best, _SHIFTS[1])]
