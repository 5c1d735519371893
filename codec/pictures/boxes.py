"""The surroundings of some cells."""

import cv2
import numpy as np

from codec.pictures.cells import Grid

Area = tuple[slice, slice]


def around(grid: Grid, margin: int = 0) -> Area:
    """The rows and columns of the marked cells, and `margin` more on each side."""
    x, y, columns, rows = cv2.boundingRect(grid.view(np.uint8))
    return np.s_[max(y - margin, 0) : y + rows + margin, max(x - margin, 0) : x + columns + margin]


def grown(grid: Grid, cells: int) -> Grid:
    return cv2.dilate(grid.view(np.uint8), np.ones((2 * cells + 1,) * 2, np.uint8)).view(np.bool_)
