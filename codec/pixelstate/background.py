"""The background: a running mean of what is not moving, sent as a JPEG."""

import io

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile, JpegImagePlugin

from codec.errors import DamagedError
from codec.pictures.cells import Grid
from codec.pictures.picture import Plane
from codec.pixelstate.block import QUAD
from codec.support.kernels import kernel

_SETTLING_FRAMES = 5  # a quad is learnt once it has not moved for this long
_RESTLESS_FRAMES = 100  # or has not settled for this long, like a tree in the wind
_MEAN_FRAMES = 12
_START_OF_SCAN = b"\xff\xda"


class BackgroundModel:
    def __init__(self, first: Plane) -> None:
        self._mean = first * np.uint16(256)
        quads = first.shape[1] // QUAD, first.shape[2] // QUAD
        self._still_frames = np.zeros(quads, np.int32)
        self._unsettled_frames = np.zeros(quads, np.int32)

    def learn(self, planes: Plane, moving: Grid) -> None:
        """A quad that settles starts its mean afresh, so that nothing is left half there."""
        counts = self._still_frames, self._unsettled_frames
        _learn(self._mean, planes, moving, *counts, np.empty(planes.shape[2], np.int32))

    def jpeg(self, width: int, height: int, step: int) -> bytes:
        """With full colour and one step for all frequencies, as every RGB error counts alike."""
        planes = (self._mean[:, :height, :width] + 128 >> 8).astype(np.uint8)
        image = Image.merge("RGB", [Image.fromarray(plane) for plane in planes])
        plain = _save(image, step, optimise=False)
        # To optimise the Huffman tables, Pillow needs the JPEG to fit two bytes a pixel.
        fits = len(plain) < max(2 * width * height, ImageFile.MAXBLOCK) * 0.9
        return _save(image, step, optimise=True) if fits else plain


def _save(image: Image.Image, step: int, *, optimise: bool) -> bytes:
    encoded = io.BytesIO()
    image.save(encoded, "JPEG", qtables=[[step] * 64], subsampling=0, optimize=optimise)
    return encoded.getvalue()


@kernel
def _learn(
    mean: NDArray[np.uint16],
    planes: Plane,
    moving: Grid,
    still_frames: NDArray[np.int32],
    unsettled_frames: NDArray[np.int32],
    weights: NDArray[np.int32],
) -> None:
    for row in range(moving.shape[0]):
        for column in range(moving.shape[1]):
            still = 0 if moving[row, column] else still_frames[row, column] + 1
            settled = still - _SETTLING_FRAMES + 1
            unsettled = 0 if settled > 0 else unsettled_frames[row, column] + 1
            still_frames[row, column] = min(still, _SETTLING_FRAMES + _MEAN_FRAMES)
            unsettled_frames[row, column] = min(unsettled, _RESTLESS_FRAMES)
            weight = 256 // _MEAN_FRAMES
            if 0 < settled < _MEAN_FRAMES:
                weight = 256 // settled
            elif 0 < unsettled < _RESTLESS_FRAMES:
                weight = 0
            for x in range(QUAD):
                weights[column * QUAD + x] = weight
        for channel in range(3):
            for y in range(row * QUAD, (row + 1) * QUAD):
                means, samples = mean[channel, y], planes[channel, y]
                for x in range(len(weights)):
                    gap = np.int32(samples[x] * 256 - np.int32(means[x]))
                    means[x] += np.int32(gap * weights[x]) >> 8


def decode_jpeg(jpeg: bytes, width: int, height: int) -> Plane:
    try:
        with JpegImagePlugin.JpegImageFile(io.BytesIO(jpeg)) as image:
            # Each further scan would cost a pass over the picture for a few bytes.
            one_scan = jpeg.count(_START_OF_SCAN) == 1
            if one_scan and image.size == (width, height) and image.mode == "RGB":
                return np.asarray(image)
    except (OSError, SyntaxError, ValueError):
        raise DamagedError("the background JPEG does not decode") from None
    raise DamagedError("the background is not a one-scan colour JPEG of the picture's size")
