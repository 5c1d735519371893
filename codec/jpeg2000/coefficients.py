"""A picture's quantised coefficients, block by block, and the part of them that a region needs."""

import numpy as np
from numpy import int16 as i16
from numpy.typing import NDArray

from codec.jpeg2000.blocks import Table, block_layout
from codec.jpeg2000.codestream import BLOCK_SIDE, level_count
from codec.jpeg2000.wavelet import WHOLLY_INSIDE, Bands, Samples, band, band_table, spread
from codec.jpeg2000.windows import REACH, Window, windows
from codec.pictures.boxes import covering_boxes
from codec.pictures.cells import Cells
from codec.pictures.picture import VideoFormat
from codec.support.kernels import kernel

_BOX_OVERHEAD_PIXELS = 60_000
_FRINGE_BITS = 3.0  # a coefficient on the region's fringe must mend this many bits' worth inside it
_BLOCK_BITS, _COEFFICIENT_BITS = 40.0, 8.0  # what a nearly empty block costs, and each value in it

Flags = NDArray[np.bool_]


class Coefficients:
    def __init__(self, video_format: VideoFormat) -> None:
        self.format = video_format
        self.layout = block_layout(video_format.plane_shapes, level_count(video_format))
        self.values = np.zeros((len(self.layout), BLOCK_SIDE, BLOCK_SIDE), np.int16)
        self.changed = np.zeros(len(self.layout), np.bool_)  # for whoever codes them to clear
        self._region = np.zeros(self.values.shape, np.int16)

    def store(self, window: Window, flat: Samples) -> None:
        """Take the inner part of a window's coefficients."""
        bands = band_table(window.shape, self.layout.levels)
        _store(flat, bands, window.overlaps(self.layout), self.values, self.changed)

    def of_region(self, region: Cells, bit_worth: NDArray[np.float64]) -> tuple[Table, Samples]:
        """The blocks that the region needs, and their values with 0 for those that it does not.

        `bit_worth` is the squared error of a coefficient that a bit is worth, in each subband.
        Coefficients on the fringe, and blocks that hold next to nothing, must be worth their bits.
        """
        video, levels = self.format, self.layout.levels
        touched = np.zeros_like(self.changed)
        bars = (bit_worth * _FRINGE_BITS * WHOLLY_INSIDE).astype(np.float32)
        size = video.width, video.height
        for box in covering_boxes(region.coarse(), *size, 2 * REACH, _BOX_OVERHEAD_PIXELS):
            shares: dict[tuple[int, int], Samples] = {}
            for window, subsampling in zip(windows(video, box), video.subsampling, strict=True):
                bands = band_table(window.shape, levels)
                if subsampling not in shares:
                    shares[subsampling] = spread(_inside(region, window, subsampling), bands)
                overlaps = window.overlaps(self.layout)
                _choose(
                    shares[subsampling], bands, overlaps, bars, self.values, self._region, touched
                )
        blocks = np.flatnonzero(touched)
        return _take(self._region, blocks, bit_worth[self.layout.band[blocks]])


def _inside(region: Cells, window: Window, subsampling: tuple[int, int]) -> NDArray[np.uint8]:
    """WHOLLY_INSIDE for the window's samples under the region, and 0 for the others."""
    rows, columns = (
        slice(span.start << step >> region.size_log2, -(-span.stop << step >> region.size_log2))
        for span, step in zip(window.outer, subsampling[::-1], strict=True)
    )
    grid = region.grid[rows, columns]
    across, down = (1 << region.size_log2 >> step for step in subsampling)
    if not (across and down):
        return Cells(grid, 0).samples(window.shape, subsampling) * np.uint8(WHOLLY_INSIDE)
    wide = np.repeat(grid * np.uint8(WHOLLY_INSIDE), across, axis=1)[:, : window.shape[1]]
    return np.repeat(wide, down, axis=0)[: window.shape[0]]


@kernel
def peaks(values: Samples, region: Samples) -> Table:
    """For each block, the largest magnitude in the region, and the largest outside it."""
    found = np.zeros((2, len(values)), np.int64)
    for block in range(len(values)):
        value, inside = values[block].reshape(-1), region[block].reshape(-1)
        within = outside = i16(0)
        for j in range(len(value)):
            within = max(within, i16(abs(inside[j])))
            outside = max(outside, i16(abs(i16(value[j] - inside[j]))))
        found[0, block], found[1, block] = within, outside
    return found


@kernel
def _take(region: Samples, blocks: Table, bit_worth: NDArray[np.float64]) -> tuple[Table, Samples]:
    """Empties these blocks, and gives those that are worth their bits."""
    taken = np.empty((len(blocks), BLOCK_SIDE, BLOCK_SIDE), np.int16)
    kept, count = np.empty_like(blocks), 0
    for at in range(len(blocks)):
        values, out = region[blocks[at]].reshape(-1), taken[count].reshape(-1)
        energy, nonzero = np.int64(0), i16(0)
        for j in range(len(values)):
            out[j] = value = values[j]
            values[j] = 0
            energy += np.int32(np.int32(value) * np.int32(value))
            nonzero = i16(nonzero + (value != 0))
        if energy > bit_worth[at] * (_BLOCK_BITS + _COEFFICIENT_BITS * min(int(nonzero), 8)):
            kept[count] = blocks[at]
            count += 1
    return kept[:count], taken[:count]


@kernel
def _store(flat: Samples, bands: Bands, overlaps: Table, values: Samples, changed: Flags) -> None:
    for at in range(len(overlaps)):
        index, block, rows, columns, top, left, y, x = overlaps[at]
        source, differs = band(flat, bands, index), i16(0)
        for i in range(rows):
            new, old = source[top + i, left : left + columns], values[block, y + i, x : x + columns]
            for j in range(len(new)):
                differs = i16(differs | new[j] ^ old[j])
                old[j] = new[j]
        changed[block] |= differs != 0


@kernel
def _choose(
    shares: Samples,
    bands: Bands,
    overlaps: Table,
    bars: NDArray[np.float32],
    values: Samples,
    region: Samples,
    touched: Flags,
) -> None:
    for at in range(len(overlaps)):
        index, block, rows, columns, top, left, y, x = overlaps[at]
        source, bar, found = band(shares, bands, index), bars[index], i16(0)
        for i in range(rows):
            share, reached = source[top + i, left : left + columns], np.uint8(0)
            for j in range(len(share)):
                reached = np.uint8(reached | share[j])
            if not reached:
                continue
            value, out = values[block, y + i, x:], region[block, y + i, x:]
            for j in range(len(share)):
                mended = np.float32(value[j]) * np.float32(value[j]) * np.float32(share[j])
                needed = (share[j] > WHOLLY_INSIDE // 2) | (mended > bar)
                out[j] = chosen = value[j] if needed else i16(0)
                found = i16(found | chosen)
        touched[block] |= found != 0
