"""Finds the cells that are worth coding again, without transforming anything.

It guesses what the mask would make of each cell, generously, from differences between pictures.
Noise differs as much from an earlier picture as from the coded one, and so counts as fleeting.
Slow drift adds up against the coded picture until it is noticed.
"""

import math
from collections import deque
from typing import NamedTuple

import cv2
import numpy as np

from codec.pictures.boxes import Area, around, grown
from codec.pictures.cells import Grid
from codec.pictures.picture import Picture
from codec.roi import measures
from codec.roi.coded import CodedPicture
from codec.roi.mask import EARLIER_BY, FLEETING_WEIGHT, LASTING_WEIGHT, PATCH_CELLS, target_error
from codec.roi.measures import Sums
from codec.settings import Settings

# A cell's price is the squared error that its bits are worth. A patch of cells is coded if that
# would remove this share of their price.
_PRICE_SHARE = 0.7
# A lone cell must remove more: so many prices, and the worth of so many bits.
_LONE_PRICES, _LONE_CELL_BITS = 1.5, 150.0
_CELL_OVERHEAD_BITS = 15.0
_OBVIOUS_ERROR_OVER_TARGET = 4.0  # at the default shift level; motion is always larger than this
_URGENT_OFFSET_OVER_TARGET = 2.0  # an even offset that is too large to wait
_MAX_NOISE_OVER_TARGET = 8.0
# Noise is what even the quietest cells have: a little more than their tenth percentile.
_QUIET_SHARE, _NOISE_OVER_QUIET = 0.1, 1.25
_GRAIN_OVER_MEDIAN, _MAX_GRAIN_OVER_TARGET = 2.5, 1.2
_NOISE_PRICE = 0.3
# A search of the whole picture that proves dear is followed by a rest of some frames.
_PLACES_PER_FRAME_OF_REST, _SHARE_PER_FRAME_OF_REST, _LONGEST_REST = 3, 0.1, 7
# A rest ends early if the total change grows by this factor, and this share of the target error.
_JUMP, _LEAST_JUMP = 1.5, 0.05
_NEAR_CELLS = 4


class _Noise(NamedTuple):
    """Squared differences that a cell has with nothing happening in it."""

    fleeting: float
    grain: float  # lasts too, as a camera's keyframe freezes new noise into the whole picture

    def beyond_grain(self, change: Sums, tint: Sums) -> Sums:
        return change - np.clip(change - tint, 0, self.grain)


class ChangeFinder:
    def __init__(self, coded: CodedPicture, settings: Settings) -> None:
        self._coded = coded
        self._exact = settings.lossless or settings.mask == "published"
        self._sensitivity = 4.0 ** max(Settings.shift_level - settings.shift_level, 0)
        self._rest, self._searched_tint = 0, 0.0
        self._totals: deque[float] = deque(maxlen=EARLIER_BY + 2)

    def find(self, picture: Picture, earlier: Picture, painted: Grid | None) -> Grid:
        """`painted` is the last diff's mask. Faint changes near it, or near motion, never wait."""
        coded = self._coded
        change, tint = measures.differences_everywhere(picture, coded.source)
        if self._exact:
            return change > 0
        target = target_error(coded.quality)
        noise = _noise(change, tint, target)
        obvious = (
            change > (_OBVIOUS_ERROR_OVER_TARGET * target + 2 * noise.fleeting) / self._sensitivity
        )
        active = obvious | (tint > _URGENT_OFFSET_OVER_TARGET * target + noise.fleeting / 2)
        if painted is not None:
            active |= painted
        found = np.zeros_like(obvious)
        if self._rests(change, tint, target):
            if active.any():
                area = around(active, _NEAR_CELLS)
                near = grown(active[area], _NEAR_CELLS)
                found[area] = (
                    near & self._faint(picture, earlier, (change, tint), noise, area, near)[1]
                )
        else:
            possible, found = self._faint(
                picture, earlier, (change, tint), noise, np.s_[0:, 0:], True
            )
            if possible.any():
                far = ~grown(active, _NEAR_CELLS)
                places = cv2.connectedComponents((found & far).view(np.uint8))[0] - 1
                share = np.count_nonzero(possible & far) / far.size
                rest = math.ceil(
                    places / _PLACES_PER_FRAME_OF_REST + share / _SHARE_PER_FRAME_OF_REST
                )
                self._rest = min(rest, _LONGEST_REST)
        return (found | grown(obvious, 1)) & (change > 0)

    def _rests(self, change: Sums, tint: Sums, target: float) -> bool:
        """Whether faint changes far from any motion may wait for a later picture."""
        self._totals.append(cv2.sumElems(change)[0])
        total_tint, slack = cv2.sumElems(tint)[0], _LEAST_JUMP * target * change.size
        jumped = self._totals[-1] > _JUMP * min(self._totals) + slack  # and may be seen to last
        drifted = total_tint > _JUMP * self._searched_tint + slack
        if jumped or drifted or not self._rest:
            self._rest, self._searched_tint = 0, total_tint
            return False
        self._rest -= 1
        return True

    def _faint(
        self,
        picture: Picture,
        earlier: Picture,
        differences: tuple[Sums, Sums],
        noise: _Noise,
        area: Area,
        where: Grid | bool,
    ) -> tuple[Grid, Grid]:
        """Within the area, the cells that had to be looked at, and those that are worth coding."""
        coded, (change, tint) = self._coded, (each[area] for each in differences)
        price = (coded.bits[area] + _CELL_OVERHEAD_BITS) * (_PRICE_SHARE * coded.step.error_per_bit)
        price += _NOISE_PRICE * noise.fleeting
        most = FLEETING_WEIGHT * change + LASTING_WEIGHT * (noise.beyond_grain(change, tint) + tint)
        possible = (most > price) & where
        if not possible.any():
            return possible, possible
        rows, columns = np.divmod(at := np.flatnonzero(possible), possible.shape[1])
        cells = (rows + area[0].start) * coded.bits.shape[1] + columns + area[1].start
        then, between = (
            measures.differences(earlier, planes, cells)
            for planes in (coded.source, picture.planes)
        )
        (old_change, old_tint), tint = then - between, tint[rows, columns]
        offset = np.minimum(tint, old_tint)
        gain = noise.beyond_grain(np.minimum(change[rows, columns], old_change), offset) + offset
        lasting = np.zeros_like(price)
        lasting.put(at, LASTING_WEIGHT * gain)
        net = FLEETING_WEIGHT * (change - noise.fleeting) - price
        patches = cv2.blur(net, PATCH_CELLS) + np.maximum(cv2.blur(lasting, PATCH_CELLS), 0) > 0
        lone = net + lasting > _LONE_PRICES * price + _LONE_CELL_BITS * coded.step.error_per_bit
        return possible, grown(grown(patches, 1) | lone, 1)


def _noise(change: Sums, tint: Sums, target: float) -> _Noise:
    sample = (change[::3, ::3] - tint[::3, ::3]).ravel()
    noisy = sample[sample > 0]  # black bars and burnt-out skies have none
    if 2 * len(noisy) <= len(sample):
        return _Noise(0.0, 0.0)
    ranks = [int(len(noisy) * _QUIET_SHARE), len(noisy) // 2]
    quiet, median = np.partition(noisy, ranks)[ranks].tolist()
    return _Noise(
        min(_NOISE_OVER_QUIET * quiet, _MAX_NOISE_OVER_TARGET * target),
        min(_GRAIN_OVER_MEDIAN * median, _MAX_GRAIN_OVER_TARGET * target),
    )
