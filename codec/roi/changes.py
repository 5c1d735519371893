"""Finds the cells that are worth coding again, without transforming anything.

It guesses what the mask would make of each cell, generously, from differences between pictures.
Noise differs as much from an earlier picture as from the coded one, and so counts as fleeting.
Slow drift adds up against the coded picture until it is noticed.
"""

from collections import deque

import cv2
import numpy as np

from codec.pictures.cells import Grid
from codec.pictures.picture import Picture
from codec.roi import measures
from codec.roi.coded import CodedPicture
from codec.roi.mask import EARLIER_BY, FLEETING_WEIGHT, LASTING_WEIGHT, PATCH_CELLS, target_error
from codec.settings import Settings

_PRICE_SHARE = 0.7  # of its price that a cell must promise, on average with its neighbours
_LONE_PRICES, _LONE_BITS = 1.5, 150.0  # what it must promise over that, to be coded alone
_EDGE_BITS = 15.0
_SURE_ERROR_OVER_TARGET = 4.0  # at the default shift level; motion is always larger than this
_PLAIN_TINT_OVER_TARGET = 2.0  # an even offset that is too plain to wait
_MAX_NOISE_OVER_TARGET = 8.0
# Noise is what even the quietest cells have: a little more than their tenth percentile.
_QUIET_SHARE, _NOISE_OVER_QUIET = 0.1, 1.25
_NOISE_PRICE = 0.3
# A search of the whole picture that proves dear is repeated less often. Each of these is a frame.
_PLACES_A_REST, _SHARE_A_REST, _LONGEST_REST = 3, 0.1, 7
_JUMP, _LEAST_JUMP = 1.5, 0.05
_NEAR_CELLS = 4


class ChangeFinder:
    def __init__(self, coded: CodedPicture, settings: Settings) -> None:
        self._coded = coded
        self._exact = settings.lossless or settings.mask == "published"
        self._sensitivity = 4.0 ** max(Settings.shift_level - settings.shift_level, 0)
        self._everywhere = measures.runs_of(np.ones(coded.bits.shape, np.bool_))
        self._rest, self._searched_tint = 0, 0.0
        self._totals: deque[float] = deque(maxlen=EARLIER_BY + 2)

    def find(self, picture: Picture, earlier: Picture, painted: Grid | None) -> Grid:
        """`painted` is the last diff's mask. Faint changes near it, or near motion, never wait."""
        coded = self._coded
        change, tint = measures.differences(picture, coded.source, self._everywhere)
        if self._exact:
            return change > 0
        target = target_error(coded.quality)
        noise = min(_noise(change, tint), _MAX_NOISE_OVER_TARGET * target)
        sure = change > (_SURE_ERROR_OVER_TARGET * target + 2 * noise) / self._sensitivity
        lively = sure | (tint > _PLAIN_TINT_OVER_TARGET * target + noise / 2)
        if painted is not None:
            lively |= painted
        self._totals.append(float(change.sum()))
        total_tint, slack = float(tint.sum()), _LEAST_JUMP * target * change.size
        jumped = self._totals[-1] > _JUMP * min(self._totals) + slack
        if jumped or total_tint > _JUMP * self._searched_tint + slack:
            self._rest = 0  # the light has drifted, or much has changed and may be seen to last
        if self._rest <= 0:
            self._searched_tint = total_tint
        resting, self._rest = self._rest > 0, self._rest - 1
        if resting and not lively.any():
            return sure
        near = _grown(lively, _NEAR_CELLS)
        price = (coded.bits + _EDGE_BITS) * (_PRICE_SHARE * coded.step.error_per_bit)
        price += _NOISE_PRICE * noise
        possible = (change + tint) * (FLEETING_WEIGHT + LASTING_WEIGHT) > price
        if resting:
            possible &= near
        if not (possible.any() or sure.any()):
            return possible

        runs = measures.runs_of(possible)
        before = measures.differences(earlier, coded.source, runs)
        before -= measures.differences(earlier, picture.planes, runs)
        lasting = LASTING_WEIGHT * (np.minimum(change, before[0]) + np.minimum(tint, before[1]))
        net = FLEETING_WEIGHT * (change - noise) - price
        patches = cv2.blur(net, PATCH_CELLS) + np.maximum(cv2.blur(lasting, PATCH_CELLS), 0) > 0
        lone = net + lasting > _LONE_PRICES * price + _LONE_BITS * coded.step.error_per_bit
        faint = _grown(_grown(patches, 1) | lone, 1)
        if resting:
            faint &= near
        else:
            places = cv2.connectedComponents((faint & ~near).view(np.uint8))[0] - 1
            share = np.count_nonzero(possible & ~near) / near.size
            self._rest = min(int(places / _PLACES_A_REST + share / _SHARE_A_REST), _LONGEST_REST)
        return (_grown(sure, 1) | faint) & (change > 0)


def _grown(grid: Grid, cells: int) -> Grid:
    return cv2.dilate(grid.view(np.uint8), np.ones((2 * cells + 1,) * 2, np.uint8)).view(np.bool_)


def _noise(change: measures.Sums, tint: measures.Sums) -> float:
    """The squared difference that noise alone makes in a cell."""
    sample = (change[::3, ::3] - tint[::3, ::3]).ravel()
    noisy = sample[sample > 0]  # black bars and burnt-out skies have none
    if 2 * len(noisy) <= len(sample):
        return 0.0
    rank = int(len(noisy) * _QUIET_SHARE)
    return _NOISE_OVER_QUIET * float(np.partition(noisy, rank)[rank])
