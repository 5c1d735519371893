"""Decides which cells a diff repaints.

The ShiftLevel rule finds motion. The drift guard finds whatever that misses, by keeping the picture
that a viewer of diffs holds and weighing each cell's error against the bits that would mend it.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from codec.jpeg2000.quantiser import Quantised
from codec.pictures.cells import CELL_LOG2, Cells, Grid, grid_shape
from codec.pictures.picture import Picture, VideoFormat
from codec.roi import measures
from codec.roi.measures import Sums
from codec.roi.motion import Levels, brightness_levels
from codec.settings import Region, Settings

_CELL_PIXELS = 1 << 2 * CELL_LOG2
# A gain that would have held for an earlier picture too is no noise, and will be seen for long.
_FLEETING_WEIGHT, _LASTING_WEIGHT = 0.2, 2.1
_EARLIER_BY = 2  # a compressed source repeats its noise in the very next picture
_TINT_WEIGHT = 1.0  # an even offset shows as a ghost, so it counts this much extra
_MAX_ERROR_OVER_TARGET = 15.0  # however dear a cell is, it is mended past this
# Each edge of the region drags in this share of a cell's bits, and costs these bits besides.
_FRINGE_SHARE, _EDGE_BITS = 0.4, 65.0
_OPENING_BITS = 600.0  # an empty diff needs no header, so mending alone must be worth this much
_PATCH_CELLS = (5, 5)  # mending starts from patches this large, as lone cells are dear
_PATCH_EDGES = 0.2  # a cell's part of such a patch's edges
# Activity is a cell with this many moving pixels and this squared error, next to another such.
_ACTIVE_PIXELS, _ACTIVE_ERROR = 12, _CELL_PIXELS * 10**2
_CROSS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float32)


@dataclass(frozen=True)
class Decision:
    region: Cells | None  # None asks for a plain frame
    activity: float


class MaskMaker:
    def __init__(self, video_format: VideoFormat, settings: Settings) -> None:
        self._format = video_format
        self._settings = settings
        self._shape = grid_shape(video_format.width, video_format.height)
        self._always = _cover(settings.always, self._shape, CELL_LOG2)
        self._watched = ~_cover(settings.ignore, self._shape, CELL_LOG2)
        self._levels: Levels | None = None
        self._recent: deque[Picture] = deque(maxlen=_EARLIER_BY + 1)
        self._held = [np.zeros(shape, np.uint8) for shape in video_format.plane_shapes]

    def decide(self, picture: Picture, coded: Quantised, *, key: bool) -> Decision:
        levels = brightness_levels(picture, self._settings.shift_level)
        previous_levels, self._levels = self._levels, levels
        self._recent.append(picture)
        if previous_levels is None:
            return self._plain(coded, 0.0)
        moved = np.empty(self._shape, np.int32)
        measures.changed_counts(levels, previous_levels, moved)
        gain, tint = self._gains(picture, coded)
        active = (moved >= _ACTIVE_PIXELS) & (gain > _ACTIVE_ERROR) & self._watched
        activity = float(_without_specks(active).mean())
        if key or self._settings.mask == "none":
            return self._plain(coded, activity)
        if self._settings.mask == "published" and not coded.lossless:
            return self._bare(levels != previous_levels, activity)

        bits = self._bits(coded)
        if coded.lossless:
            grid, error_left = (gain > 0) | self._always, 0.0
        else:
            old_gain, old_tint = self._gains(self._recent[0], coded)
            lasting = np.minimum(gain, old_gain) + _TINT_WEIGHT * np.minimum(tint, old_tint).clip(0)
            grid = self._guard(moved, gain, lasting.clip(0), bits, coded.error_per_bit)
            error_left = float(gain[~grid & self._watched].sum())
        diff_bits = (bits * np.where(grid, 1, _FRINGE_SHARE * _neighbours(grid))).sum()
        if grid.all() or (bits.sum() - diff_bits) * coded.error_per_bit <= max(error_left, 0):
            return self._plain(coded, activity)
        for fresh, held, subsampling in zip(
            coded.decoded, self._held, self._format.subsampling, strict=True
        ):
            measures.copy_cells(fresh, held, grid, subsampling)
        return Decision(Cells(grid), activity)

    def _plain(self, coded: Quantised, activity: float) -> Decision:
        for held, decoded in zip(self._held, coded.decoded, strict=True):
            held[:] = decoded
        return Decision(None, activity)

    def _bare(self, changed: Grid, activity: float) -> Decision:
        changed &= ~_cover(self._settings.ignore, changed.shape, 0)
        changed |= _cover(self._settings.always, changed.shape, 0)
        return Decision(None if changed.all() else Cells(changed, 0), activity)

    def _gains(self, picture: Picture, coded: Quantised) -> tuple[Sums, Sums]:
        gain, tint = np.zeros((2, *self._shape), np.float32)
        for source, held, fresh, subsampling in zip(
            picture.planes, self._held, coded.decoded, self._format.subsampling, strict=True
        ):
            measures.add_gain(source, held, fresh, subsampling, gain, tint)
        if self._format.layout == "rgb":  # the step is set by the mean error of the three
            return gain / 3, tint / 3
        return gain, tint

    def _bits(self, coded: Quantised) -> Sums:
        bits = np.zeros(self._shape, np.float32)
        for values, bands, drops, subsampling in zip(
            coded.values, coded.bands, coded.drops, self._format.subsampling, strict=True
        ):
            measures.add_bits(values, bands, drops, subsampling, bits)
        return bits

    def _guard(
        self, moved: np.ndarray, gain: Sums, lasting: Sums, bits: Sums, error_per_bit: float
    ) -> Grid:
        """The cells that move, and those whose mending is worth its bits."""
        target = _CELL_PIXELS * 255**2 / 10 ** (self._settings.quality / 10)
        forced = _without_specks(moved >= _CELL_PIXELS // 2) & (gain > 0)
        forced |= gain > _MAX_ERROR_OVER_TARGET * target
        forced = forced & self._watched | self._always
        net = (_FLEETING_WEIGHT * gain + _LASTING_WEIGHT * lasting) * self._watched
        net -= error_per_bit * bits
        edge = error_per_bit * (_FRINGE_SHARE * bits + _EDGE_BITS)
        patches = cv2.blur(np.minimum(net, 4 * edge) - _PATCH_EDGES * edge, _PATCH_CELLS)
        grid = forced | (patches > 0)
        measures.settle(grid, forced, net, edge)
        if not forced.any() and net[grid].sum() < error_per_bit * _OPENING_BITS:
            return forced
        return grid & (self._watched | self._always)


def _cover(regions: tuple[Region, ...], shape: tuple[int, ...], cell_log2: int) -> Grid:
    grid = np.zeros(shape, np.bool_)
    for region in regions:
        grid[region.slices(cell_log2)] = True
    return grid


def _neighbours(grid: Grid) -> np.ndarray:
    """How many of each cell's four neighbours are marked."""
    return cv2.filter2D(grid.view(np.uint8), -1, _CROSS, borderType=cv2.BORDER_REPLICATE)


def _without_specks(grid: Grid) -> Grid:
    return grid & (_neighbours(grid) > 0)
