"""The default detector."""

import cv2

from codec.picture import Picture, Plane
from codec.scenes.cut import Cut
from codec.scenes.detector import Verdict
from codec.scenes.shrink import small_luma


class CombinedDetector:
    def __init__(self) -> None:
        self._previous: Plane | None = None
        self._change = 0.0
        self._frame = -1

    def push(self, picture: Picture) -> Verdict:
        self._frame += 1
        luma = small_luma(picture, (64, 48), 2)
        previous, self._previous = self._previous, luma
        if previous is None:
            return Verdict(False, [])
        before, self._change = self._change, cv2.norm(luma, previous, cv2.NORM_L1) / luma.size
        abrupt = self._change > 20 + 2 * before
        return Verdict(abrupt, [Cut(self._frame)] if abrupt else [])

    def flush(self) -> list[Cut]:
        return []
