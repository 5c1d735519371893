"""Decides which cells a diff repaints.

The ShiftLevel rule finds motion. The drift guard finds whatever that misses, by keeping the picture
that a viewer of diffs holds and weighing each cell's error against the bits that would mend it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import cv2
import numpy as np

from codec.pictures.boxes import Area, around
from codec.pictures.cells import CELL_LOG2, Cells, Grid
from codec.pictures.picture import Picture, VideoFormat
from codec.roi import measures
from codec.roi.coded import CodedPicture
from codec.roi.hinting import HintMaker
from codec.roi.motion import ShiftLevelRule
from codec.settings import Region, Settings

_CELL_PIXELS = 1 << 2 * CELL_LOG2
# A gain that would have held for an earlier picture too is no noise, and will be seen for long.
FLEETING_WEIGHT, LASTING_WEIGHT = 0.2, 2.1
EARLIER_BY = 2  # a compressed source repeats its noise in the very next picture
_TINT_WEIGHT = 1.0  # an even offset shows as a ghost, so it counts this much extra
_MAX_ERROR_OVER_TARGET = 15.0  # however dear a cell is, it is mended past this
# Each edge of the region drags in this share of a cell's bits, and costs these bits besides.
_FRINGE_SHARE, _EDGE_BITS = 0.4, 65.0
_OPENING_BITS = 600.0  # an empty diff needs no header, so mending alone must be worth this much
PATCH_CELLS = (5, 5)  # mending starts from patches this large, as lone cells are dear
_PATCH_EDGES = 0.2  # a cell's part of such a patch's edges
# Activity is a cell with this many moving pixels and this squared error, next to another such.
_ACTIVE_PIXELS, _ACTIVE_ERROR = 12, _CELL_PIXELS * 10**2
_OLDER_SHARE, _OLDER_CELLS = 0.1, 20  # fewer of a mask's cells are not worth coding again
_CROSS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], np.float32)


@dataclass(frozen=True)
class Decision:
    region: Cells | None  # None asks for a plain frame
    activity: float
    hints: bytes = b""


def target_error(quality: float) -> float:
    """A cell's squared error at this PSNR."""
    return _CELL_PIXELS * 255**2 / 10 ** (quality / 10)


class MaskMaker:
    """A cell is weighed while it is newly coded. After that its last weights stand."""

    def __init__(self, coded: CodedPicture, video_format: VideoFormat, settings: Settings) -> None:
        self._coded, self._format, self._settings = coded, video_format, settings
        shape = coded.bits.shape
        self.always = _cover(settings.always, shape, CELL_LOG2)
        self.watched = ~_cover(settings.ignore, shape, CELL_LOG2)
        self._rule = ShiftLevelRule(video_format, settings.shift_level)
        self._held = [np.zeros(shape, np.uint8) for shape in video_format.plane_shapes]
        self._gain, self._lasting = np.zeros((2, *shape), np.float32)
        self._coded_error = np.zeros(shape, np.float32)
        self._hints = HintMaker(coded, video_format)
        self._weighings_due = np.zeros(shape, np.uint8)
        self._nothing = Decision(Cells(np.zeros(shape, np.bool_)), 0.0)

    def decide(self, picture: Picture, earlier: Picture, *, key: bool) -> Decision:
        """`earlier` is EARLIER_BY pictures back. Call `note_plain` after a plain frame."""
        coded, settings = self._coded, self._settings
        bare = settings.mask == "published" and not settings.lossless
        levels = self._rule.levels.copy() if bare else None
        moved = self._rule.moved(picture, coded.renewed)
        self._weighings_due[coded.renewed] = EARLIER_BY + 1
        coded.renewed[:] = False
        due = self._weighings_due > 0
        self._weighings_due -= due
        plain = key or settings.mask == "none"
        if not (plain or bare or due.any() or self.always.any()):
            return self._nothing

        area = around(due | self.always, max(PATCH_CELLS))
        self._weigh(picture, earlier, np.flatnonzero(due))
        moved, gain, watched = moved[area], self._gain[area], self.watched[area]
        active = (moved >= _ACTIVE_PIXELS) & (gain > _ACTIVE_ERROR) & watched
        activity = np.count_nonzero(_without_specks(active)) / due.size
        if plain:
            return Decision(None, activity)
        if levels is not None:
            return self._bare(levels != self._rule.levels, activity)

        grid = np.zeros_like(due)
        grid[area] = (
            (gain > 0) | self.always[area] if settings.lossless else self._guard(moved, area)
        )
        if not grid.any():
            return replace(self._nothing, activity=activity)
        painted = np.flatnonzero(grid)
        if not self._diff_pays(grid, painted, area):
            return Decision(None, activity)
        # Cells that were coded from an earlier picture would be painted with its noise.
        older = grid & (self._weighings_due < EARLIER_BY)
        if np.count_nonzero(older) > _OLDER_SHARE * len(painted) + _OLDER_CELLS:
            coded.update(picture, older)
        hints = self._hints.hints(picture, self._held, grid, self._gain, self._coded_error)
        measures.copy_cells(coded.decoded, self._held, self._format, grid)
        self._gain.put(painted, 0)
        self._lasting.put(painted, 0)
        return Decision(Cells(grid), activity, hints)

    def note_plain(self, picture: Picture, *, first: bool) -> bytes:
        """The frame's hints, by which a thin link keeps what a plain frame would only blur."""
        coded, hints = self._coded, b""
        if first or self._settings.mask != "guarded":
            self._hints.forget()
        else:
            everywhere = np.ones_like(self.always)
            old, new = (
                measures.differences_everywhere(picture, p)[0] for p in (self._held, coded.decoded)
            )
            hints = self._hints.hints(picture, self._held, everywhere, old - new, new)
        for held, decoded in zip(self._held, self._coded.decoded, strict=True):
            held[:] = decoded
        self._gain[:] = self._lasting[:] = self._weighings_due[:] = 0
        return hints

    def _diff_pays(self, grid: Grid, painted: measures.Places, area: Area) -> bool:
        """Whether the bits that it saves over a plain frame are worth the error that it leaves."""
        bits, lossless = self._coded.bits, self._settings.lossless
        error_left = 0 if lossless else cv2.sumElems(self._gain * (self.watched > grid))[0]
        fringe = (bits[area] * (_neighbours(grid[area]) * ~grid[area])).sum()
        saved = cv2.sumElems(bits)[0] - bits.take(painted).sum() - _FRINGE_SHARE * fringe
        return not grid.all() and saved * self._coded.step.error_per_bit > max(error_left, 0)

    def _bare(self, changed: Grid, activity: float) -> Decision:
        changed &= ~_cover(self._settings.ignore, changed.shape, 0)
        changed |= _cover(self._settings.always, changed.shape, 0)
        return Decision(None if changed.all() else Cells(changed, 0), activity)

    def _weigh(self, picture: Picture, earlier: Picture, due: measures.Places) -> None:
        """How much closer each cell would come to the source, if a diff painted it."""
        (held, held_then), (coded, coded_then) = (
            [measures.differences(source, planes, due) for source in (picture, earlier)]
            for planes in (self._held, self._coded.decoded)
        )
        now, then = held - coded, held_then - coded_then
        gain, tint = np.minimum(now, then)
        self._coded_error.put(due, coded[0])
        self._gain.put(due, now[0])
        self._lasting.put(due, np.maximum(gain + _TINT_WEIGHT * np.maximum(tint, 0), 0))

    def _guard(self, moved: np.ndarray, area: Area) -> Grid:
        """The cells that move, and those whose mending is worth its bits."""
        gain, lasting, bits = self._gain[area], self._lasting[area], self._coded.bits[area]
        watched, always = self.watched[area], self.always[area]
        error_per_bit = self._coded.step.error_per_bit
        forced = _without_specks(moved >= _CELL_PIXELS // 2) & (gain > 0)
        forced |= gain > _MAX_ERROR_OVER_TARGET * target_error(self._coded.quality)
        forced = forced & watched | always
        net = (FLEETING_WEIGHT * gain + LASTING_WEIGHT * lasting) * watched
        net -= error_per_bit * bits
        edge = error_per_bit * (_FRINGE_SHARE * bits + _EDGE_BITS)
        patches = cv2.blur(np.minimum(net, 4 * edge) - _PATCH_EDGES * edge, PATCH_CELLS)
        grid = forced | (patches > 0)
        if (unsettled := grid | (_neighbours(grid) > 0) | (net > 4 * edge)).any():
            measures.settle(grid, unsettled, forced, net, edge)
        if not forced.any() and net[grid].sum() < error_per_bit * _OPENING_BITS:
            return forced
        return grid & (watched | always)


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
