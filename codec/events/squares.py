"""A picture as the mean brightness of small squares, and arithmetic on those."""

import cv2
import numpy as np
from numpy.typing import NDArray

from codec.pictures.picture import Plane
from codec.support.kernels import kernel

Levels = NDArray[np.float32]
NEIGHBOURS = np.ones((3, 3), np.uint8)

_SAMPLED_ROWS = 3  # of a square, at least
_LIGHT_SQUARES = (13, 13)  # light is taken to be one gain and one offset over so many
_FLAT_VARIANCE = 25.0  # where there is less, the gain is taken to be 1
_LOWEST_GAIN, _HIGHEST_GAIN = 0.5, 2.0


def median(one: Levels, other: Levels, third: Levels) -> Levels:
    middle: Levels = np.maximum(np.minimum(one, other), np.minimum(np.maximum(one, other), third))
    return middle


def beyond_light(now: Levels, reference: Levels) -> Levels:
    """The change that is left once the reference is lit as well as possible to match."""
    mean_now, mean, product, square = (
        cv2.blur(levels, _LIGHT_SQUARES)
        for levels in (now, reference, now * reference, reference**2)
    )
    gain = (product - mean_now * mean + _FLAT_VARIANCE) / (square - mean**2 + _FLAT_VARIANCE)
    lit = mean_now + np.clip(gain, _LOWEST_GAIN, _HIGHEST_GAIN) * (reference - mean)
    # Beside a thing the fit is wrong, so it may only bring the reference nearer.
    change: Levels = np.subtract(now, median(reference, now, np.asarray(lit, np.float32)))
    return change


@kernel
def square_means(plane: Plane, side: int, means: Levels) -> None:
    step = max(side // _SAMPLED_ROWS, 1)
    scale = np.float32(1 / (side * len(range(step // 2, side, step))))
    sums = np.empty(means.shape[1] * side, np.uint16)
    for row in range(len(means)):
        sums[:] = 0
        for y in range(row * side + step // 2, (row + 1) * side, step):
            line = plane[y]
            for x in range(len(sums)):
                sums[x] += line[x]
        for column in range(means.shape[1]):
            total, first = np.uint32(0), np.uint64(column * side)
            for x in range(side):
                total += sums[first + np.uint64(x)]
            means[row, column] = total * scale


@kernel
def measure_groups(labels: NDArray[np.int32], weights: Levels, count: int) -> Levels:
    """For each label: its weight, its squares, and its left, top, right and bottom."""
    groups = np.zeros((count, 6), np.float32)
    groups[:, 2:4] = np.inf
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            if weights[y, x] > 0:
                group = groups[labels[y, x]]
                group[0] += weights[y, x]
                group[1] += 1
                group[2], group[3] = min(group[2], x), min(group[3], y)
                group[4], group[5] = max(group[4], x + 1), y + 1
    return groups
