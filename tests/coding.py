"""Encoding and viewing synthetic footage."""

import numpy as np

from benchmarks.common import mse, psnr
from codec.container import Writer
from codec.profile import get_profile
from codec.reading import raise_damage, read_pictures
from codec.settings import Settings


def encode(pictures, *, background=True, keys=(), **settings):
    """The stored frames of these pictures."""
    settings = Settings(**settings)
    encoder = get_profile(settings.profile).encoder(pictures[0].format, settings)
    jobs = []
    for index, picture in enumerate(pictures):
        jobs += encoder.push(picture, key=index in keys, background=background)
    return [job() for job in jobs + encoder.flush()]


def store(path, pictures, **settings):
    profile = get_profile(settings.get("profile", "roi"))
    with Writer(path, profile.name, profile.stored_format(pictures[0].format)) as writer:
        for frame in encode(pictures, **settings):
            writer.write(frame)
    return path


def read_picture(frames, index):
    return next(read_pictures(frames, index, index + 1, on_damage=raise_damage))


def luma_psnr(planes, picture, where=np.s_[:, :]):
    return psnr(mse(planes[0][where], picture.planes[0][where]))


def same_planes(planes, others):
    return all(np.array_equal(a, b) for a, b in zip(planes, others, strict=True))
