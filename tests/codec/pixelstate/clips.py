"""Small RGB clips, and what the profile makes of them."""

import numpy as np

from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat
from codec.pixelstate import PROFILE
from codec.settings import Settings
from tests.footage import texture

BACKGROUND, MOVING, STATIONARY, SIMILAR = range(4)


def format_of(clip):
    height, width, _ = clip[0].shape
    return PROFILE.stored_format(VideoFormat(width, height))


def ground(width=96, height=64, seed=0, low=40, high=160):
    rng = np.random.default_rng(seed)
    grey = texture(rng, (height, width), low, high)
    return np.dstack([grey, grey + texture(rng, (height, width), 0, 30), grey // 2 + 20])


def with_box(rgb, left, top=20, side=20):
    """A bright textured box on a copy of the picture."""
    rgb = rgb.copy()
    window = rgb[top : top + side, left : left + side]
    window[:] = ground(side, side, 7, 170, 220)[: window.shape[0], : window.shape[1]]
    return rgb


def noisy(clip, sigma, seed=0):
    rng = np.random.default_rng(seed)
    return [
        (rgb + rng.normal(0, sigma, rgb.shape)).round().clip(0, 255).astype("u1") for rgb in clip
    ]


def encode(clip, *, fps=10, keys=(), **settings):
    encoder = PROFILE.encoder(format_of(clip), Settings(profile="pixelstate", **settings))
    frames = []
    for index, rgb in enumerate(clip):
        planes = tuple(np.ascontiguousarray(rgb[..., channel]) for channel in range(3))
        picture = Picture(format_of(clip), planes, index * TICKS_PER_SECOND // fps)
        (job,) = encoder.push(picture, key=index in keys)
        frames.append(job().data)
    return frames


def decode(frames, video_format):
    """The pictures and the overlays."""
    decoder = PROFILE.decoder(video_format)
    pictures, overlays = [], []
    for frame in frames:
        decoder.apply(frame, key=describe(frame).standalone)
        pictures.append(np.dstack(decoder.planes()))
        overlays.append(decoder.overlay())
    return np.array(pictures), np.array(overlays)


def describe(frame):
    return PROFILE.describe(lambda count: frame[:count])


def errors(clip, pictures):
    """Each pixel's largest error in any channel."""
    return np.abs(np.array(clip, int) - pictures).max(axis=-1)
