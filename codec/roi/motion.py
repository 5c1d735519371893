"""The ShiftLevel rule: a pixel moves if the high bits of its mean of R, G and B do."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.pictures.cells import Grid
from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.pictures.runs import Runs, find_runs
from codec.support.kernels import inlined, kernel
from codec.support.vectors import Vector, convert, interleave, load, pair_sums, prefetch, store

Rule = tuple[tuple[int, ...], bool, int]  # the colour matrix, whether it is RGB already, the shift
_ONE = 1 << 14
_STRIP_CELLS, _STRIP_PIXELS, _HALF_STRIP = 2, 16, 8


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
        self._gains = tuple(round(gain * _ONE) for gain in [*gains, 0.5 - black * luma_gain])

    def moved(self, picture: Picture, cells: Grid) -> NDArray[np.uint8]:
        """Look at these cells and a few between them, and say how many pixels of each moved."""
        video, counts = self._format, np.zeros(cells.shape, np.uint8)
        rule = self._gains, video.layout == "rgb", self._shift_level
        planes, runs = (picture.planes * 3)[:3], find_runs(cells, _STRIP_CELLS)
        _update(planes, video.subsampling[-1], rule, runs, self.levels.view(np.int16), counts)
        return counts


@inlined
def _channel(fixed: Any) -> Any:
    return min(max(fixed >> 14, 0), 255)


@inlined
def _level(first: Any, second: Any, third: Any, rule: Rule) -> Any:
    """Of one pixel's samples, or of vectors of them."""
    (gain, red, red_in_green, blue, blue_in_green, offset), rgb, shift_level = rule
    total = first + second + third
    if not rgb:
        y, u, v = first * gain + offset, second - 128, third - 128
        green = y - v * red_in_green - u * blue_in_green
        total = _channel(y + v * red) + _channel(green) + _channel(y + u * blue)
    # Exactly total * 256 // 3 for these totals, with no division.
    return (total * 1398102) >> (14 + shift_level)


@inlined
def _strip(plane: Plane, y: int, x: int, across: int) -> Vector:
    """A sample for each of the pixels from `x` on."""
    if across:
        samples = load(plane, y * plane.shape[1] + x // 2, _HALF_STRIP)
        return convert(interleave(samples, samples), np.int32)
    return convert(load(plane, y * plane.shape[1] + x, _STRIP_PIXELS), np.int32)


@kernel
def _update(
    planes: tuple[Plane, ...],
    subsampling: tuple[int, int],
    rule: Rule,
    runs: Runs,
    levels: NDArray[np.int16],
    counts: NDArray[np.uint8],
) -> None:
    (luma, cb, cr), (across, down), (rows, columns) = planes, subsampling, levels.shape
    for row, first, end in runs:
        lines, x = range(row * 8, min(row * 8 + 8, rows)), first * 8
        while x < end * 8 and x + _STRIP_PIXELS <= columns:
            flips = load(levels, 0, _STRIP_PIXELS) & 0
            for y in lines:
                at = y * columns + x
                prefetch(levels, at + 8 * columns)
                colours = _strip(cb, y >> down, x, across), _strip(cr, y >> down, x, across)
                level = convert(_level(_strip(luma, y, x, 0), *colours, rule), np.int16)
                flips += convert(level != load(levels, at, _STRIP_PIXELS), np.int16)
                store(levels, at, level)
            store(counts, row * counts.shape[1] + x // 8, pair_sums(pair_sums(pair_sums(flips))))
            x += _STRIP_PIXELS
        for y in lines:
            for j in range(x, min(end * 8, columns)):
                blue, red = cb[y >> down, j >> across], cr[y >> down, j >> across]
                one = np.int16(_level(np.int64(luma[y, j]), np.int64(blue), np.int64(red), rule))
                counts[row, j >> 3] += one != levels[y, j]
                levels[y, j] = one
