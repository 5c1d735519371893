"""Small full-range copies of a picture, at a cost that does not grow with its size."""

import cv2
import numpy as np

from codec.pictures.picture import Picture, Plane

_LEVELS = np.arange(256)
_FULL_LUMA = np.clip((_LEVELS - 16) * 255 / 219, 0, 255).round().astype(np.uint8)
_FULL_CHROMA = np.clip((_LEVELS - 128) * 255 / 224 + 128, 0, 255).round().astype(np.uint8)


def shrink(plane: Plane, size: tuple[int, int], halvings: int) -> Plane:
    """Average a grid of samples for each pixel; a true area filter would read the whole plane."""
    width, height = size
    small = cv2.resize(plane, (width << halvings, height << halvings))
    for left in reversed(range(halvings)):
        small = cv2.resize(small, (width << left, height << left), interpolation=cv2.INTER_AREA)
    return np.asarray(small, np.uint8)


def small_luma(picture: Picture, size: tuple[int, int], halvings: int = 1) -> Plane:
    if picture.format.layout == "rgb":
        rgb = cv2.merge([shrink(plane, size, halvings) for plane in picture.planes])
        return np.asarray(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), np.uint8)
    luma = shrink(picture.planes[0], size, halvings)
    return luma if picture.format.full_range else np.asarray(cv2.LUT(luma, _FULL_LUMA), np.uint8)


def small_chroma(picture: Picture, size: tuple[int, int], halvings: int = 1) -> Plane:
    """Rows x columns x (Cb, Cr), with grey at 128."""
    layout = picture.format.layout
    if layout == "gray":
        return np.full((size[1], size[0], 2), 128, np.uint8)
    if layout == "rgb":
        rgb = cv2.merge([shrink(plane, size, halvings) for plane in picture.planes])
        return np.ascontiguousarray(cv2.cvtColor(rgb, cv2.COLOR_RGB2YCrCb)[..., :0:-1], np.uint8)
    chroma = cv2.merge([shrink(plane, size, halvings) for plane in picture.planes[1:]])
    full = chroma if picture.format.full_range else cv2.LUT(chroma, _FULL_CHROMA)
    return np.asarray(full, np.uint8)


def small_rgb(picture: Picture, size: tuple[int, int]) -> Plane:
    if picture.format.layout == "rgb":
        return np.dstack([shrink(plane, size, 1) for plane in picture.planes])
    blue, red = cv2.split(small_chroma(picture, size, 0))
    merged = cv2.merge([small_luma(picture, size), red, blue])
    return np.asarray(cv2.cvtColor(merged, cv2.COLOR_YCrCb2RGB), np.uint8)
