"""Changes of light over the whole picture, as a gain and an offset for each channel."""

import cv2
import numpy as np

from codec.pictures.picture import Plane

# For red, green and blue in turn: what is added to level 0, and what to level 256.
Light = tuple[int, ...]
UNCHANGED: Light = (0,) * 6
_LEVELS = np.arange(256)
_PROBES = 1000
_OUTLIER = 12


def relight(picture: Plane, light: Light) -> Plane:
    if light == UNCHANGED:
        return picture
    lit = np.empty_like(picture)
    for channel, (dark, bright) in enumerate(zip(light[::2], light[1::2], strict=True)):
        table = _LEVELS + (dark * (256 - _LEVELS) + bright * _LEVELS + 128 >> 8)
        cv2.LUT(picture[channel], table.clip(0, 255).astype(np.uint8), dst=lit[channel])
    return lit


def follow_light(source: Plane, shown: Plane, light: Light) -> Light:
    """The light that best turns `shown` into `source`; still `light`, unless that helps clearly."""
    stride = round((source[0].size / _PROBES) ** 0.5) | 1
    wanted, have = (
        picture[:, ::stride, ::stride].reshape(3, -1).astype(np.float32)
        for picture in (source, shown)
    )
    difference, level = wanted - have, have / 256
    middle = difference.shape[1] // 2
    residual = difference - np.partition(difference, middle)[:, middle, None]
    for _ in range(3):  # least squares, weighted anew each time to leave out moving objects
        weights = 1 / (1 + np.square(residual).sum(axis=0) / 30) ** 2
        weights /= weights.sum()
        mean_level, mean_difference = level @ weights, difference @ weights
        centred = level - mean_level[:, None]
        slope = (centred * difference) @ weights / (np.square(centred) @ weights + 1e-3)
        residual = difference - mean_difference[:, None] - slope[:, None] * centred
    before, after = (np.square(e).clip(None, _OUTLIER**2).mean() for e in (difference, residual))
    if after > 0.97 * before - 0.5:
        return light
    dark = mean_difference - slope * mean_level
    change = np.rint(np.stack([dark, dark + slope], axis=1)).ravel()
    return tuple(np.clip(change + light, -128, 127).astype(int).tolist())
