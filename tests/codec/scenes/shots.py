"""Synthetic shots as grey arrays, and ways to splice them."""

import numpy as np

from codec.pictures.picture import Picture, VideoFormat
from codec.scenes import DEFAULT, create_detector
from tests.footage import texture

HEIGHT, WIDTH = 96, 128
GREY = VideoFormat(WIDTH, HEIGHT, "gray", full_range=True)


def shot(seed, count, pan=0):
    scene = texture(np.random.default_rng(seed), (HEIGHT, WIDTH + pan * count), 10, 230)
    return [scene[:, pan * i : pan * i + WIDTH].astype(float) for i in range(count)]


def flat(level, count):
    return [np.full((HEIGHT, WIDTH), float(level))] * count


def dissolve(old, new, length):
    """The last `length` frames of one overlap the first of the other."""
    shares = np.linspace(0, 1, length + 2)[1:-1]
    mixed = [(1 - s) * a + s * b for s, a, b in zip(shares, old[-length:], new, strict=False)]
    return old[:-length] + mixed + new[length:]


def pictures(frames):
    return [Picture(GREY, (np.clip(f, 0, 255).round().astype(np.uint8),)) for f in frames]


def watch(video, method=DEFAULT, **options):
    """The cuts, and the abrupt frames."""
    detector = create_detector(method, **options)
    verdicts = [detector.push(picture) for picture in video]
    cuts = [cut for verdict in verdicts for cut in verdict.cuts] + detector.flush()
    return cuts, [frame for frame, verdict in enumerate(verdicts) if verdict.abrupt]


def cuts_in(frames):
    return watch(pictures(frames))[0]
