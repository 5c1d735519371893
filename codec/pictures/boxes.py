"""A few rectangles that cover some cells, for work that is cheaper in one piece."""

import cv2
import numpy as np

from codec.pictures.cells import CELL_LOG2, Box, Grid

_TILE_CELLS = 2  # boxes lie on multiples of 16 pixels


Area = tuple[slice, slice]


def around(grid: Grid, margin: int = 0) -> Area:
    """The rows and columns of the marked cells, and `margin` more on each side."""
    x, y, columns, rows = cv2.boundingRect(grid.view(np.uint8))
    return np.s_[max(y - margin, 0) : y + rows + margin, max(x - margin, 0) : x + columns + margin]


def covering_boxes(grid: Grid, width: int, height: int, margin: int, overhead: float) -> list[Box]:
    """Boxes around the marked cells, or one around them all if that is cheaper.

    A box costs its pixels with `margin` more on each side, and `overhead` pixels besides.
    """
    area = around(grid)
    top, left = (span.start - span.start % _TILE_CELLS for span in area)
    grid = grid[top : area[0].stop, left : area[1].stop]
    if not grid.size:
        return []
    rows, columns = (-(-count // _TILE_CELLS) for count in grid.shape)
    tiles = np.zeros((rows, columns), np.uint8)
    for y in range(_TILE_CELLS):
        for x in range(_TILE_CELLS):
            part = grid[y::_TILE_CELLS, x::_TILE_CELLS]
            tiles[: len(part), : part.shape[1]] |= part
    side = _TILE_CELLS << CELL_LOG2
    # Cells whose margins meet share a box. The growth is down and right, and is taken off again.
    gap = 2 * margin // side
    grown = cv2.dilate(
        cv2.copyMakeBorder(tiles, 0, gap, 0, gap, cv2.BORDER_CONSTANT),
        np.ones((gap + 1, gap + 1), np.uint8),
        anchor=(gap, gap),
    )
    stats = cv2.connectedComponentsWithStats(grown)[2][1:, :4].astype(np.int64)
    starts = stats[:, :2] * side + (left << CELL_LOG2, top << CELL_LOG2)
    ends = np.minimum(starts + (stats[:, 2:] - gap) * side, (width, height))
    apart = (ends - starts + 2 * margin).prod(axis=1).sum() + overhead * (len(stats) - 1)
    if apart >= (ends.max(axis=0) - starts.min(axis=0) + 2 * margin).prod():
        starts, ends = starts.min(axis=0)[None], ends.max(axis=0)[None]
    return [(x0, y0, x1, y1) for x0, y0, x1, y1 in np.hstack([starts, ends]).tolist()]
