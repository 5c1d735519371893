"""Transforming a part of a plane by itself, and finding that part's place among the blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codec.jpeg2000.blocks import BlockLayout, Table
from codec.jpeg2000.codestream import BLOCK_LOG2, BLOCK_SIDE
from codec.jpeg2000.wavelet import Bands, band_table
from codec.pictures.cells import Box
from codec.pictures.picture import VideoFormat
from codec.support.kernels import kernel

REACH = 16  # three levels of 5/3 link no sample with a coefficient further away than this


@dataclass(frozen=True)
class Window:
    """The part of one plane around a box.

    `inner` holds every coefficient that a sample in the box bears on, and a transform of `outer`
    alone gives those coefficients exactly.
    """

    component: int
    inner: tuple[slice, slice]
    outer: tuple[slice, slice]

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.outer
        return rows.stop - rows.start, columns.stop - columns.start

    @property
    def inner_of_outer(self) -> tuple[slice, ...]:
        pairs = zip(self.inner, self.outer, strict=True)
        return tuple(slice(i.start - o.start, i.stop - o.start) for i, o in pairs)

    def overlaps(self, layout: BlockLayout) -> Table:
        """Where the inner coefficients lie in the window's subbands, and in the frame's blocks.

        A row for each block: subband, block, rows, columns, then the top and left in each.
        """
        spans = [(i.start, i.stop, o.start) for i, o in zip(self.inner, self.outer, strict=True)]
        bands = band_table(self.shape, layout.levels)
        return _overlaps(bands, np.array(spans), layout.grids[self.component])


def windows(video_format: VideoFormat, box: Box) -> list[Window]:
    """One for each plane. The box starts on multiples of 16 pixels, and so all levels align."""
    left, top, right, bottom = box
    found = []
    for component, (across, down) in enumerate(video_format.subsampling):
        rows, columns = video_format.plane_shapes[component]
        inner, outer = (
            (
                slice(max((top >> down) - reach, 0), min(-(-bottom >> down) + reach, rows)),
                slice(max((left >> across) - reach, 0), min(-(-right >> across) + reach, columns)),
            )
            for reach in (REACH, 2 * REACH)
        )
        found.append(Window(component, inner, outer))
    return found


@kernel
def _overlaps(bands: Bands, spans: Table, grids: Table) -> NDArray[np.int64]:
    most = ((spans[0, 1] - spans[0, 0]) // BLOCK_SIDE + 2) * (
        (spans[1, 1] - spans[1, 0]) // BLOCK_SIDE + 2
    )
    found, count = np.empty((len(bands) * most, 8), np.int64), 0
    for index in range(len(bands)):
        level = len(bands) // 3 - max(index - 1, 0) // 3
        y0, x0 = spans[0, 2] >> level, spans[1, 2] >> level
        top, bottom = spans[0, 0] >> level, min(-(-spans[0, 1] >> level), y0 + bands[index, 1])
        left, right = spans[1, 0] >> level, min(-(-spans[1, 1] >> level), x0 + bands[index, 2])
        for row in range(top >> BLOCK_LOG2, -(-bottom >> BLOCK_LOG2)):
            for column in range(left >> BLOCK_LOG2, -(-right >> BLOCK_LOG2)):
                y, x = max(top, row * BLOCK_SIDE), max(left, column * BLOCK_SIDE)
                out = found[count]
                out[0], out[1] = index, grids[index, 0] + row * grids[index, 1] + column
                out[2] = min(bottom, (row + 1) * BLOCK_SIDE) - y
                out[3] = min(right, (column + 1) * BLOCK_SIDE) - x
                out[4], out[5], out[6], out[7] = y - y0, x - x0, y % BLOCK_SIDE, x % BLOCK_SIDE
                count += 1
    return found[:count]
