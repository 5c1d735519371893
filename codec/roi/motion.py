"""The published ShiftLevel rule: a pixel moves if the high bits of its mean of R, G and B do."""

import numpy as np
from numpy import int32 as i32
from numpy.typing import NDArray

from codec.pictures.picture import Picture, Plane
from codec.support.kernels import kernel

Levels = NDArray[np.uint16]
_ONE = 1 << 14


def brightness_levels(picture: Picture, shift_level: int) -> Levels:
    """`(R + G + B) * 256 // 3 >> shift_level` for each pixel."""
    video_format, planes = picture.format, picture.planes
    if video_format.layout == "rgb":
        total = planes[0].astype(np.int32) + planes[1] + planes[2]
        return (total * 256 // 3 >> shift_level).astype(np.uint16)
    black, luma_gain, chroma_gain = (
        (0, 1.0, 1.0) if video_format.full_range else (16, 255 / 219, 255 / 224)
    )
    if video_format.layout == "gray":
        planes, chroma_gain = planes * 3, 0.0
    kr, kb = video_format.luma_weights
    red, blue = 2 * (1 - kr) * chroma_gain, 2 * (1 - kb) * chroma_gain
    gains = np.array([luma_gain, red, red * kr / (1 - kr - kb), blue, blue * kb / (1 - kr - kb)])
    fixed = np.round(gains * _ONE).astype(np.int32)
    luma, cb, cr = planes
    return _levels(luma, cb, cr, video_format.subsampling[-1], black, fixed, shift_level)


@kernel
def _channel(fixed: np.int32) -> np.int32:
    return min(max(i32(fixed >> 14), i32(0)), i32(255))


@kernel
def _levels(
    luma: Plane,
    cb: Plane,
    cr: Plane,
    subsampling: tuple[int, int],
    black: int,
    gains: NDArray[np.int32],
    shift_level: int,
) -> Levels:
    across, down = subsampling
    rows, columns = luma.shape
    levels = np.empty((rows, columns), np.uint16)
    wide = np.empty((2, columns + 1), np.uint8)
    gain, red, red_in_green, blue, blue_in_green = gains[0], gains[1], gains[2], gains[3], gains[4]
    offset, shift = i32(_ONE // 2 - black * gain), shift_level & 15
    for i in range(rows):
        blues, reds = cb[i >> down], cr[i >> down]
        if across:
            wide_blues, wide_reds = wide[0], wide[1]
            for j in range(len(blues)):
                wide_blues[2 * j] = wide_blues[2 * j + 1] = blues[j]
            for j in range(len(reds)):
                wide_reds[2 * j] = wide_reds[2 * j + 1] = reds[j]
            blues, reds = wide_blues, wide_reds
        row, out = luma[i], levels[i]
        for j in range(columns):
            y, u, v = i32(row[j] * gain + offset), i32(blues[j] - 128), i32(reds[j] - 128)
            total = (
                _channel(i32(y + red * v))
                + _channel(i32(y - red_in_green * v - blue_in_green * u))
                + _channel(i32(y + blue * u))
            )
            # Exactly total * 256 // 3 for these totals, in arithmetic that vectorises.
            out[j] = (i32(total * 1398102) >> 14) >> shift
    return levels
