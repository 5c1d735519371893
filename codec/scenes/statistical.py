"""A simple statistical test for cuts, on any of four measures of a picture.

Each picture is reduced to one number from 0 to 1. A running histogram holds how much that number
has changed from frame to frame, and a change in its top `risk` share is called a cut.
"""

from collections.abc import Callable

import cv2
import numpy as np
from PIL import Image

from codec.pictures.picture import Picture
from codec.scenes.cut import Cut
from codec.scenes.detector import Verdict
from codec.scenes.shrink import small_luma, small_rgb

SIZE = (160, 120)
# One bin for each pixel that can turn white.
BINS = SIZE[0] * SIZE[1]

Measure = Callable[[Picture], float]


def white_after_threshold(picture: Picture) -> float:
    return float(np.count_nonzero(small_luma(picture, SIZE) >= 128) / BINS)


def white_after_diffusion(picture: Picture) -> float:
    grey = Image.fromarray(small_luma(picture, SIZE))
    dithered = grey.convert("1", dither=Image.Dither.FLOYDSTEINBERG)
    return float(np.count_nonzero(np.asarray(dithered)) / BINS)


def mean_brightness(picture: Picture) -> float:
    return cv2.mean(small_luma(picture, SIZE))[0] / 255


def mean_saturation(picture: Picture) -> float:
    return cv2.mean(cv2.cvtColor(small_rgb(picture, SIZE), cv2.COLOR_RGB2HSV))[1] / 255


MEASURES: dict[str, Measure] = {
    "threshold": white_after_threshold,
    "diffusion": white_after_diffusion,
    "brightness": mean_brightness,
    "saturation": mean_saturation,
}


class RiskTest:
    """Decides on each picture at once. It can call nothing until it has seen 1 / risk changes."""

    def __init__(self, measure: Measure, risk: float) -> None:
        self._measure = measure
        self._risk = risk
        self._histogram = np.zeros(BINS + 1, np.int64)
        self._previous: float | None = None
        self._frame = 0

    def push(self, picture: Picture) -> Verdict:
        value = self._measure(picture)
        previous, self._previous = self._previous, value
        if previous is None:
            return Verdict(False, [])
        self._frame += 1
        change = round(abs(value - previous) * BINS)
        self._histogram[change] += 1
        is_cut = bool(self._histogram[change:].sum() <= self._risk * self._frame)
        return Verdict(is_cut, [Cut(self._frame)] if is_cut else [])

    def flush(self) -> list[Cut]:
        return []
