"""Small stored files, for the tests of everything that reads them."""

from functools import cache

import numpy as np

from codec.container import Reader, Writer
from codec.pictures.picture import VideoFormat
from codec.profile import StoredFrame, get_profile
from codec.reading import read_pictures
from codec.settings import Settings
from tests.footage import yard

TINY = VideoFormat(96, 64)


def encode(pictures, profile="roi", keys=(), **settings):
    encoder = get_profile(profile).encoder(
        pictures[0].format, Settings(profile=profile, **settings)
    )
    jobs = [job for i, p in enumerate(pictures) for job in encoder.push(p, key=i in keys)]
    return [job() for job in jobs + encoder.flush()]


@cache
def clip(profile="roi", count=12, seed=0, keys=()):
    """Frames of the yard at an uneven rate."""
    frames = encode(yard(count, TINY, seed=seed), profile, keys)
    times = np.cumsum([0] + [12012 + 7000 * (i % 3) for i in range(count)]).tolist()
    return [StoredFrame(f.data, times[i], times[i + 1] - times[i]) for i, f in enumerate(frames)]


def store(path, frames, profile="roi", video=TINY, cuts=(), writer=Writer):
    with writer(path, profile, get_profile(profile).stored_format(video)) as file:
        for cut in cuts:
            file.mark(cut)
        for frame in frames:
            file.write(frame)
    return path


def frames_of(path):
    with Reader(path) as r:
        return [StoredFrame(r.read(i), r.time_ticks(i), r.duration_ticks(i)) for i in range(len(r))]


def cuts_of(path):
    with Reader(path) as reader:
        return reader.cuts


def pixels(pictures):
    return [b"".join(map(bytes, picture.planes)) for picture in pictures]


def pixels_of(path, *span, **options):
    with Reader(path) as reader:
        return pixels(read_pictures(reader, *span, **options))


def spoil(path, frame, offset):
    """Flip one byte of a frame in the file."""
    data = bytearray(path.read_bytes())
    data[data.index(frame.data) + offset % len(frame.data)] ^= 0x55
    path.write_bytes(data)
