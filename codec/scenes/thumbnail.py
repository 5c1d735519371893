"""What the default method keeps of a picture, and how unlike two pictures are."""

from __future__ import annotations

import cv2
import numpy as np

from codec.pictures.picture import Picture, Plane
from codec.scenes.blocks import HEIGHT, WIDTH, Search, split
from codec.scenes.shrink import small_chroma, small_luma

_BAR_LEVEL = 8
_NOISE_LEVELS = 0.7
# The pattern energy that even a flat picture is credited with, so that noise counts for little.
_FLAT_ENERGY = 0.05 * WIDTH * HEIGHT
# Below this distance, a search for motion would change no decision.
_MATCHED = 0.08


class Thumbnail:
    """A full-range thumbnail and its measures, which leave black bars out.

    `detail` is the thumbnail less its local mean. `pattern` is that over its local contrast, so a
    dark shot has as much of it as a bright one, and a caption counts for no more than its area.
    """

    def __init__(self, luma: Plane, ranked_chroma: Plane) -> None:
        self.luma, self.ranked_chroma = luma, ranked_chroma
        inside = _between_bars(luma, 1), _between_bars(luma, 0)
        ranked = np.sort(luma[inside][::2, ::2], axis=None, kind="stable")
        tail = len(ranked) // 20  # room for a logo
        self.level = cv2.mean(luma[inside])[0]
        self.median = int(ranked[len(ranked) // 2])
        self.contrast = int(ranked[-1 - tail]) - int(ranked[tail])

        smooth = cv2.GaussianBlur(luma[inside].astype(np.float32), (3, 3), 0.6)
        detail = smooth - cv2.blur(smooth, (5, 5))
        strength = np.abs(detail)
        # Averaging roots keeps a bright logo from setting the scale of a dark shot.
        floor = _NOISE_LEVELS + 0.35 * cv2.mean(np.sqrt(strength))[0] ** 2
        self.detail, self.pattern = np.zeros((2, HEIGHT, WIDTH), np.float32)
        self.detail[inside] = detail
        self.pattern[inside] = detail / (cv2.blur(strength, (7, 7)) + floor)
        self.detail_energy = cv2.norm(self.detail, cv2.NORM_L2SQR) / detail.size + 0.3
        self.pattern_energy = cv2.norm(self.pattern, cv2.NORM_L2SQR)

    @classmethod
    def at(cls, picture: Picture) -> Thumbnail:
        chroma = small_chroma(picture, (WIDTH // 4, HEIGHT // 4)).reshape(-1, 2)
        return cls(small_luma(picture, (WIDTH, HEIGHT), 2), np.sort(chroma.T, kind="stable"))

    def lit_like(self, other: Thumbnail) -> Thumbnail:
        """This picture with the other's histogram, clipped highlights included."""
        counts = np.bincount(self.luma.ravel(), minlength=256)
        ranks = np.minimum(counts.cumsum() - (counts + 1) // 2, self.luma.size - 1)
        tones = np.sort(other.luma, axis=None, kind="stable")[ranks]
        return Thumbnail(tones[self.luma], other.ranked_chroma)


def _between_bars(luma: Plane, axis: int) -> slice:
    if luma[0, 0] > _BAR_LEVEL:
        return slice(None)
    lit = (luma.max(axis=axis) > _BAR_LEVEL).tobytes()
    bar = min(lit.find(1), len(lit) - 1 - lit.rfind(1))
    # One line more, which is part bar and part picture.
    return slice(bar + 1, -bar - 1) if 0 < bar < 0.4 * len(lit) else slice(None)


def recolouring(old: Thumbnail, new: Thumbnail) -> float:
    """From 0 to 1, how much the colours differ, wherever in the picture they are."""
    shift = cv2.norm(old.ranked_chroma, new.ranked_chroma, cv2.NORM_L1) / old.ranked_chroma.size
    return min(1.0, shift / 12 + abs(old.level - new.level) / 160)


def mismatch(old: Thumbnail, new: Thumbnail) -> float:
    """The share of the pattern that motion cannot explain: near 0.55 for unrelated pictures."""
    total = old.pattern_energy + new.pattern_energy + 2 * _FLAT_ENERGY
    error = cv2.norm(old.pattern, new.pattern, cv2.NORM_L2SQR)
    if error > _MATCHED * total:
        error = float(Search(old.pattern).least_errors(split(new.pattern)).sum())
    return error / total


def plainly_alike(old: Thumbnail, new: Thumbnail) -> bool:
    """A quick test that settles most frames: a match in place, or after one overall shift."""
    if recolouring(old, new) > 0.25:
        return False
    energy = old.pattern_energy + new.pattern_energy
    if cv2.norm(old.pattern, new.pattern, cv2.NORM_L2SQR) <= 0.2 * (energy + _FLAT_ENERGY):
        return True
    centre = new.pattern[HEIGHT // 12 : -HEIGHT // 12, WIDTH // 8 : -WIDTH // 8]
    error = cv2.minMaxLoc(cv2.matchTemplate(old.pattern, centre, cv2.TM_SQDIFF))[0]
    return error < 0.4 * cv2.norm(centre, cv2.NORM_L2SQR)


def distance(old: Thumbnail, new: Thumbnail) -> float:
    """The mismatch, raised by new colours. Colour decides alone only between flat pictures."""
    colour = recolouring(old, new)
    flatness = _FLAT_ENERGY / (_FLAT_ENERGY + old.pattern_energy + new.pattern_energy)
    return mismatch(old, new) * (1 + colour / 2) + flatness * colour**2
