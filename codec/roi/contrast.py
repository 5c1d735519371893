"""Asking more of dark and flat scenes, which meet an ordinary PSNR with nothing left in them."""

import math

import cv2
import numpy as np

from codec.pictures.picture import Picture

# A scene is flat if its 10th and 90th percentiles are closer than this. It is dark if the 90th is
# this close to black, or the 60th, as with a lit porch. Each halving then asks for 6 dB more.
_FLAT_LEVELS, _DARK_LEVELS, _MOSTLY_DARK_LEVELS = 18, 60, 16
_MAX_EXTRA_DB, _HIGHEST_DB = 10, 50
_SAMPLED_ROWS = 48
# Passes noise with a gain of 1, and little of a picture (Immerkaer, 1996).
_NOISE_FILTER = np.array([1, -2, 1], np.float32) / math.sqrt(6)


def quality_for(picture: Picture, quality: float) -> float:
    """The PSNR to aim at. It is never raised so far that the camera's noise would be coded."""
    video = picture.format
    luma = picture.planes[video.layout == "rgb"]
    stride = max(len(luma) // _SAMPLED_ROWS, 1)
    counts = cv2.calcHist([luma[::stride]], [0], None, [256], [0, 256]).cumsum()
    low, most, high = np.searchsorted(counts, counts[-1] * np.array([0.1, 0.6, 0.9])).tolist()
    black = 0 if video.full_range or video.layout == "rgb" else 16
    gain = max(
        _FLAT_LEVELS / max(high - low, 1),
        _DARK_LEVELS / max(high - black, 1),
        _MOSTLY_DARK_LEVELS / max(most - black, 1),
    )
    if gain <= 1 or len(luma) < 3:
        return quality
    above, own, below = (
        luma[at : len(luma) - 2 + at : stride].astype(np.float32) for at in range(3)
    )
    down = (above + below) * _NOISE_FILTER[0] + own * _NOISE_FILTER[1]
    noise = math.sqrt(math.pi / 2) * np.abs(cv2.filter2D(down, -1, _NOISE_FILTER[None])).mean()
    wanted = quality + min(20 * math.log10(gain), _MAX_EXTRA_DB)
    return max(quality, min(wanted, _HIGHEST_DB, 20 * math.log10(255 / max(noise, 0.1))))
