"""The peer: OpenJPEG's own 9/7 coding of a picture's planes, with its default settings."""

import ctypes
import math

import numpy as np

from benchmarks.common import mse, psnr
from codec.jpeg2000 import openjpeg
from codec.jpeg2000.blocks import Table
from codec.pictures.picture import Picture


def encode(picture: Picture, target_db: float) -> bytes:
    """One layer, cut by OpenJPEG's rate-distortion optimiser at a PSNR over all samples."""
    parameters = openjpeg.encoder_defaults()
    parameters.irreversible = parameters.cp_fixed_quality = parameters.tcp_numlayers = 1
    parameters.tcp_distoratio[0] = target_db

    def fill(addresses: Table) -> None:
        for address, plane in zip(addresses.tolist(), picture.planes, strict=True):
            samples = plane.astype(np.int32)
            ctypes.memmove(address, samples.ctypes.data, samples.nbytes)

    shape = picture.planes[0].shape
    steps = [(1 << across, 1 << down) for across, down in picture.format.subsampling]
    return openjpeg.compress(shape, steps, fill, parameters, bits=8, signed=False)


def measure(pictures: list[Picture], target_db: float) -> tuple[float, float]:
    """Mean bytes a frame, and luma PSNR."""
    sizes, errors = [], []
    for picture in pictures:
        data = encode(picture, target_db)
        sizes.append(len(data))
        for planes in openjpeg.decompress(data):
            errors.append(mse(planes[0].astype(np.uint8), picture.planes[0]))
    return float(np.mean(sizes)), psnr(float(np.mean(errors)))


def bytes_at(pictures: list[Picture], luma_db: float) -> float:
    """Bytes a frame at a luma PSNR, interpolated between two runs that lie close around it."""
    target = luma_db + 1
    for _ in range(2):
        target += luma_db - measure(pictures[:: max(1, len(pictures) // 3)], target)[1]
    return interpolate([measure(pictures, target + step) for step in (-0.3, 0.3)], luma_db)


def interpolate(points: list[tuple[float, float]], db: float) -> float:
    """The size at `db` on the line through two (size, PSNR) points, on a log scale of size."""
    (low_size, low_db), (high_size, high_db) = points
    slope = math.log(high_size / low_size) / (high_db - low_db)
    return low_size * math.exp(slope * (db - low_db))
