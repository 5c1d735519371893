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
from codec.roi.measures import Places, Sums
from codec.settings import Settings
from codec.support.kernels import inlined, kernel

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
_NOISE_PRICE, _NOISE_SAMPLES = 0.3, 700
# A search of the whole picture that proves dear is followed by a rest of some frames.
_PLACES_PER_FRAME_OF_REST, _SHARE_PER_FRAME_OF_REST, _LONGEST_REST = 3, 0.01, 7
# A rest ends early if the total change grows by this factor, and this share of the target error.
_JUMP, _LEAST_JUMP = 1.5, 0.05
_NEAR_CELLS = 4


class _Noise(NamedTuple):
    """Squared differences that a cell has with nothing happening in it."""

    fleeting: float
    grain: float  # lasts too, as a camera's keyframe freezes new noise into the whole picture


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
            everywhere = np.s_[0:, 0:], np.ones_like(found)
            possible, found = self._faint(picture, earlier, (change, tint), noise, *everywhere)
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
        where: Grid,
    ) -> tuple[Grid, Grid]:
        """Within the area, the cells that had to be looked at, and those that are worth coding."""
        coded, (change, tint) = self._coded, differences
        rates = coded.step.error_per_bit, *noise
        top, left = area[0].start, area[1].start
        cells, possible, net, lone_bar = _screen(change, tint, coded.bits, rates, top, left, where)
        if not len(cells):
            return possible, possible
        then, between = (
            measures.differences(earlier, planes, cells)
            for planes in (coded.source, picture.planes)
        )
        lasting = _lasting(change, tint, then - between, noise.grain, cells, possible)
        patches = cv2.blur(net, PATCH_CELLS) + np.maximum(cv2.blur(lasting, PATCH_CELLS), 0) > 0
        return possible, grown(grown(patches, 1) | (lasting > lone_bar), 1)


@inlined
def _lasting_error(change: float, tint: float, grain: float) -> float:
    return LASTING_WEIGHT * (change - min(max(change - tint, 0), grain) + tint)


@kernel
def _screen(
    change: Sums,
    tint: Sums,
    bits: Sums,
    rates: tuple[float, float, float],
    top: int,
    left: int,
    where: Grid,
) -> tuple[Places, Grid, Sums, Sums]:
    """Of a part of the picture, the cells that would be worth coding if all their change lasted:
    as a list, and as a grid. Then what each cell nets if none of it lasts, and what lasting error
    would make it worth coding by itself.
    """
    (error_per_bit, fleeting, grain), (rows, columns) = rates, where.shape
    cells, possible, count = np.empty(where.size + 1, np.intp), np.empty_like(where), 0
    net, lone_bar = np.empty(where.shape, np.float32), np.empty(where.shape, np.float32)
    for i in range(rows):
        changes, tints, costs = change[top + i, left:], tint[top + i, left:], bits[top + i, left:]
        for j in range(columns):
            price = (costs[j] + _CELL_OVERHEAD_BITS) * (_PRICE_SHARE * error_per_bit)
            price += _NOISE_PRICE * fleeting
            most = FLEETING_WEIGHT * changes[j] + _lasting_error(changes[j], tints[j], grain)
            possible[i, j] = (most > price) & where[i, j]
            net[i, j] = gain = FLEETING_WEIGHT * (changes[j] - fleeting) - price
            lone_bar[i, j] = _LONE_PRICES * price + _LONE_CELL_BITS * error_per_bit - gain
        for j in range(columns):
            cells[count] = (top + i) * change.shape[1] + left + j
            count += possible[i, j]
    return cells[:count], possible, net, lone_bar


@kernel
def _lasting(
    change: Sums, tint: Sums, earlier: Sums, grain: float, cells: Places, possible: Grid
) -> Sums:
    """The weighed error that the `possible` cells had in the `earlier` picture too."""
    lasting, count = np.zeros(possible.size, np.float32), 0
    changes, tints, flags = change.reshape(-1), tint.reshape(-1), possible.reshape(-1)
    for at in range(len(flags)):
        if flags[at]:
            now = changes[cells[count]], tints[cells[count]]
            both = min(now[0], earlier[0, count]), min(now[1], earlier[1, count])
            lasting[at] = _lasting_error(both[0], both[1], grain)
            count += 1
    return lasting.reshape(possible.shape)


def _noise(change: Sums, tint: Sums, target: float) -> _Noise:
    every = max(math.isqrt(change.size // _NOISE_SAMPLES), 1)
    sample = (change[::every, ::every] - tint[::every, ::every]).ravel()
    noisy = sample[sample > 0]  # black bars and burnt-out skies have none
    if 2 * len(noisy) <= len(sample):
        return _Noise(0.0, 0.0)
    ranks = [int(len(noisy) * _QUIET_SHARE), len(noisy) // 2]
    quiet, median = np.partition(noisy, ranks)[ranks].tolist()
    return _Noise(
        min(_NOISE_OVER_QUIET * quiet, _MAX_NOISE_OVER_TARGET * target),
        min(_GRAIN_OVER_MEDIAN * median, _MAX_GRAIN_OVER_TARGET * target),
    )
