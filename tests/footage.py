"""Synthetic footage, and the real clips where they are at hand."""

import av
import cv2
import numpy as np
import pytest

from benchmarks.common import MEDIA
from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat
from codec.video.frames import to_planes

SMALL = VideoFormat(160, 120)


def real_clip(name):
    if not (MEDIA / name).exists():
        pytest.skip(f"the real footage {name} is absent; set ROISTREAM_MEDIA to its folder")
    return MEDIA / name


def from_rgb(rgb, video_format, *times):
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(rgb), "rgb24")
    return Picture(video_format, to_planes(frame, video_format), *times)


def texture(rng, shape, low=40, high=210):
    """Detail at several scales, like a photograph."""
    total = np.zeros(shape, np.float32)
    for scale in (2, 6, 24):
        coarse = rng.normal(size=(shape[0] // scale + 2, shape[1] // scale + 2)).astype(np.float32)
        total += cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC) * scale**0.7
    return np.clip((low + high) / 2 + total * (high - low) / 50, low, high).astype(np.uint8)


def yard(count, video_format=SMALL, *, seed=0, fps=25, noise=0.0, speed=3):
    """A fixed camera on a textured yard, which one bright object crosses."""
    rng = np.random.default_rng(seed)
    shapes = video_format.plane_shapes
    ground = [texture(rng, s, *((100, 150) if i else (40, 180))) for i, s in enumerate(shapes)]
    coat = [texture(rng, s, *((150, 190) if i else (170, 235))) for i, s in enumerate(shapes)]
    side = max(2, video_format.height // 5)
    duration = round(TICKS_PER_SECOND / fps)
    pictures = []
    for index in range(count):
        left, top = index * speed % max(1, video_format.width - side), video_format.height // 3
        planes = [plane.copy() for plane in ground]
        for plane, paint, (x, y) in zip(planes, coat, video_format.subsampling, strict=True):
            window = plane[top >> y : top + side >> y, left >> x : left + side >> x]
            window[:] = paint[: window.shape[0], : window.shape[1]]
            if noise:
                plane[:] = np.clip(plane + rng.normal(0, noise, plane.shape).round(), 0, 255)
        pictures.append(Picture(video_format, tuple(planes), index * duration, duration))
    return pictures
