"""The ShiftLevel rule: a pixel moves if the high bits of its mean of R, G and B do."""

import numpy as np
from numpy import int32 as i32
from numpy.typing import NDArray

from codec.jpeg2000.wavelet import Samples
from codec.pictures.cells import grid_shape
from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.roi.measures import Runs
from codec.support.kernels import kernel

_ONE = 1 << 14


class ShiftLevelRule:
    """`levels` holds `(R + G + B) * 256 // 3 >> shift_level` for each pixel, as last seen."""

    def __init__(self, video_format: VideoFormat, shift_level: int) -> None:
        self.levels = np.zeros(video_format.plane_shapes[0], np.uint16)
        self._format, self._shift_level = video_format, shift_level
        black, luma_gain, chroma_gain = (
            (0, 1.0, 1.0) if video_format.full_range else (16, 255 / 219, 255 / 224)
        )
        if video_format.layout == "gray":
            chroma_gain = 0.0
        kr, kb = video_format.luma_weights
        red, blue = 2 * (1 - kr) * chroma_gain, 2 * (1 - kb) * chroma_gain
        gains = [luma_gain, red, red * kr / (1 - kr - kb), blue, blue * kb / (1 - kr - kb)]
        self._gains = np.round(np.array([*gains, 0.5 - black * luma_gain]) * _ONE).astype(np.int32)

    def moved(self, picture: Picture, runs: Runs) -> Samples:
        """Look at the cells in the runs, and say how many pixels of each have moved."""
        video = self._format
        counts = np.zeros(grid_shape(video.width, video.height), np.int32)
        first, second, third = (picture.planes * 3)[:3]
        colours = video.layout == "rgb", video.subsampling[-1], self._gains
        _update(first, second, third, *colours, self._shift_level, runs, self.levels, counts)
        return counts


@kernel
def _channel(fixed: np.int32) -> np.int32:
    return min(max(i32(fixed >> 14), i32(0)), i32(255))


@kernel
def _update(
    luma: Plane,
    cb: Plane,
    cr: Plane,
    rgb: bool,
    subsampling: tuple[int, int],
    gains: NDArray[np.int32],
    shift_level: int,
    runs: Runs,
    levels: NDArray[np.uint16],
    counts: Samples,
) -> None:
    across, down = subsampling
    wide_blues, wide_reds = (
        np.empty(luma.shape[1] + 1, np.uint8),
        np.empty(luma.shape[1] + 1, np.uint8),
    )
    totals, flips = np.empty(luma.shape[1], np.int32), np.empty(counts.shape[1] * 8, np.int32)
    gain, red, red_in_green, blue, blue_in_green = gains[0], gains[1], gains[2], gains[3], gains[4]
    offset, shift = gains[5], shift_level & 15
    for run in range(len(runs)):
        cell_row, left, right = runs[run, 0], runs[run, 1] * 8, runs[run, 2] * 8
        for j in range(right - left):
            flips[j] = 0
        for i in range(cell_row * 8, min(len(luma), cell_row * 8 + 8)):
            blues = cb[i >> down, left >> across : right >> across]
            reds = cr[i >> down, left >> across : right >> across]
            if across:
                for j in range(0 if i & down else len(blues)):
                    wide_blues[2 * j] = wide_blues[2 * j + 1] = blues[j]
                    wide_reds[2 * j] = wide_reds[2 * j + 1] = reds[j]
                blues, reds = wide_blues, wide_reds
            row, out = luma[i, left:right], levels[i, left:right]
            for j in range(len(row) if rgb else 0):
                totals[j] = i32(row[j]) + i32(blues[j]) + i32(reds[j])
            for j in range(0 if rgb else len(row)):
                y, u, v = i32(row[j] * gain + offset), i32(blues[j] - 128), i32(reds[j] - 128)
                totals[j] = (
                    _channel(i32(y + red * v))
                    + _channel(i32(y - red_in_green * v - blue_in_green * u))
                    + _channel(i32(y + blue * u))
                )
            for j in range(len(row)):
                # Exactly total * 256 // 3 for these totals, in arithmetic that vectorises.
                level = np.uint16((i32(totals[j] * 1398102) >> 14) >> shift)
                flips[j] += level != out[j]
                out[j] = level
        for j in range(right - left):
            counts[cell_row, (left + j) >> 3] += flips[j]
