"""Chooses how much of each frame one viewer gets, and keeps account of what it is owed.

The rules:
1. A diff goes only to a viewer that holds its base. Anyone else gets a keyframe.
2. Every cell has a coarseness: the bit-planes that it lacks, or infinity once it is stale.
3. A keyframe or a repair paints only cells that it improves, and leaves no stale one.
4. A repair sends the rest of an earlier frame in slices, for the cells unchanged since then.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from codec.pictures.cells import Cells, Grid, grid_shape
from codec.pictures.picture import VideoFormat
from codec.profile import NO_BASE, FrameInfo

Coarseness = NDArray[np.float32]

# Whole cells that diffs have left alone for long: only the last rung of a repair is better.
_AGED = 0.125
_REFRESH_SECONDS = 2.0
_ERROR_PER_PLANE = 2.5
# Repairs take a part of a full link from the diffs: this much for each doubling of the error that
# a byte of repair would mend over what a byte more of each diff would.
_SHARE_PER_DOUBLING, _LARGEST_SHARE = 0.15, 0.6
_DIFF_WORTH = 0.2  # less than 1, as most of what a diff paints is soon painted again
_NEW_REPAIR_ADVANTAGE = 1.5
_SMALLEST_SLICE_BYTES = 150


@dataclass(frozen=True)
class Budget:
    bytes: float  # that this frame and a slice of repair may take
    idle_bytes: float  # of those, what the link would otherwise leave unused
    decoder_behind: bool = False


@dataclass(frozen=True)
class Send:
    rungs: int
    key: bool
    cells: Grid | None = None  # None is a diff's own mask, or all of a keyframe
    keep: bool = False
    resolutions: int | None = None  # leaves the finer ones out of every layer


@dataclass(frozen=True)
class Slice:
    """Bytes start..end-1 of a stored frame, after which its first `rungs` paint `cells`."""

    index: int
    start: int
    end: int
    rungs: int = 0
    cells: Grid | None = None


@dataclass
class _Repair:
    index: int
    info: FrameInfo
    region: Grid
    unchanged: Grid
    sent: int

    @property
    def left(self) -> int:
        return self.info.rung_bytes[-1] - self.sent


def fitting_key(info: FrameInfo, allowance: float) -> tuple[Send, int]:
    """The best keyframe that fits, or else the smallest, and its size."""
    fewest = 1 if info.base == NO_BASE else min(info.diff_rungs + 1, len(info.rung_bytes))
    rungs = _fitting(info, allowance, fewest, len(info.rung_bytes))
    best = Send(rungs, key=True), info.rung_bytes[rungs - 1]
    # The background comes after all of a large diff, unless both give up resolution.
    lengths = np.diff(info.rung_bytes, prepend=0)
    for resolutions in range(info.resolutions - 1, 0, -1) if fewest > 1 else ():
        rungs = info.diff_rungs + resolutions
        size = int(lengths[:rungs][np.arange(rungs) % info.resolutions < resolutions].sum())
        if allowance < best[1] > size:
            best = Send(rungs, key=True, resolutions=resolutions), size
    return best


def _fitting(info: FrameInfo, allowance: float, fewest: int, most: int) -> int:
    return min(max(bisect_right(info.rung_bytes, allowance), fewest), most)


def _coarseness(info: FrameInfo, region: Grid, rungs: int) -> Coarseness:
    inside = info.rung_coarseness[min(rungs, info.diff_rungs) - 1]
    if rungs < len(info.rung_bytes):
        inside = max(inside, _AGED)  # the background layers still add to the region's fringe
    outside = info.rung_coarseness[rungs - 1] if rungs > info.diff_rungs else math.inf
    return np.where(region, np.float32(inside), np.float32(outside))


class Planner:
    def __init__(
        self, video_format: VideoFormat, held: int | None = None, *, live: bool = False
    ) -> None:
        """`held` is the id of the frame that a returning viewer still shows."""
        self._size = video_format.width, video_format.height
        self._shape = grid_shape(*self._size)
        self.held, self._live = held, live
        self._followed = held  # the frame that stale cells are stale against
        # Of a returning viewer's cells we know only that they are valid.
        self._cells: Coarseness = np.full(self._shape, _AGED if held else np.inf, np.float32)
        self._tracked = True  # False once diffs have gone out in a fixed mode
        self._patched = False  # the picture may hold cells of frames before the latest
        self._repair: _Repair | None = None
        self._latest: tuple[int, FrameInfo] | None = None
        self._refreshed_at = -math.inf
        self._diff_worth = 0.0  # the error that a byte more of each diff would mend, smoothed
        self._slice_bytes = 0.0

    def holds_base(self, info: FrameInfo) -> bool:
        return info.base == self.held

    def note_skipped(self, info: FrameInfo) -> None:
        """Note a frame that the viewer does not get. An unnoted one makes every cell stale."""
        self._follow(info, self._region(info))
        self.held = None

    def require_keyframe(self) -> None:
        """Start over with a keyframe, as a fixed mode must, since it repairs nothing."""
        self.held = None

    def fixed(self, index: int, info: FrameInfo, *, whole: bool) -> Send:
        """All of the diff, or all of the frame. A keyframe needs a standalone frame."""
        key = info.standalone and (whole or not self.holds_base(info))
        self.held = self._followed = info.id
        self._tracked, self._repair, self._latest = False, None, (index, info)
        self._patched = not key and (self._patched or self._leaves_background(info))
        return Send(len(info.rung_bytes) if key else info.diff_rungs, key)

    def adapt(self, index: int, info: FrameInfo, budget: Budget, now: float) -> Send:
        """As much as the budget allows. A keyframe needs a standalone frame."""
        self._resume_tracking()
        diff, everything = self.holds_base(info), len(info.rung_bytes)
        self.held, self._latest, self._slice_bytes = info.id, (index, info), 0.0
        fits = info.rung_bytes[-1] <= budget.bytes and not (diff and budget.decoder_behind)
        if not info.progressive or (info.standalone and fits):
            self._cells[:], self._followed, self._repair, self._refreshed_at = 0, info.id, None, now
            self._patched = False
            return Send(everything, key=info.standalone and (info.progressive or not diff))

        region = self._region(info)
        self._follow(info, region)
        self._patched |= not diff or self._leaves_background(info)
        if not diff:
            return self._coarse_key(index, info, region, budget, now)
        share = self._repair_share(info, region)
        rungs = _fitting(info, budget.bytes * (1 - share), 1, info.diff_rungs)
        size = info.rung_bytes[rungs - 1] if rungs else 0
        if rungs:
            self._cells[region] = coarseness = info.rung_coarseness[rungs - 1]
            worth = _DIFF_WORTH * info.area * _ERROR_PER_PLANE**coarseness / size
            self._diff_worth += (worth - self._diff_worth) * (0.3 if self._diff_worth else 1)
        self._slice_bytes = max(budget.bytes * share, budget.idle_bytes - size)
        aged = now - self._refreshed_at > _REFRESH_SECONDS and self._leaves_background(info)
        if aged and not budget.decoder_behind:
            self._cells[~region & (self._cells < _AGED)] = _AGED
        keep = info.standalone and self.wants_background and self._new_repair_pays(info, size)
        if keep:
            self._begin(index, info, region, size)
        return Send(rungs, key=False, keep=keep)

    @property
    def wants_background(self) -> bool:
        """Something is owed, and there is room to send it."""
        return self._slice_bytes >= _SMALLEST_SLICE_BYTES and bool(self._cells.any())

    @property
    def is_coarse(self) -> bool:
        return self._tracked and bool((self._cells > _AGED).any())

    @property
    def lacks_repair(self) -> bool:
        """Cells are coarse, and no repair is under way."""
        return self._repair is None and self.is_coarse

    @property
    def lacks_still(self) -> bool:
        """Something is owed, and the latest frame has no background to send it from."""
        if self._latest is None or self._latest[1].standalone:
            return False
        return self._patched or (self._tracked and bool(self._cells.any()))

    def repair_from(self, index: int, info: FrameInfo) -> None:
        """Repair from a standalone frame that stands in for the latest."""
        self._latest = index, info
        self._begin(index, info, self._region(info), sent=0)

    def repair(self, now: float) -> Slice | None:
        """What to send in the room that the last frame left."""
        allowance, self._slice_bytes = self._slice_bytes, 0.0
        return self._slice(allowance, now) if allowance >= _SMALLEST_SLICE_BYTES else None

    def refine_still(self, allowance: float, now: float) -> Slice | None:
        """What to send while the picture stands still, or None once it is the stored one."""
        self._resume_tracking()
        if self._patched:
            np.maximum(self._cells, _AGED, out=self._cells)
            self._patched = False
        if self._latest is None or not self._cells.any():
            return None
        index, info = self._latest
        if info.standalone and not (self._repair and self._repair.index == index):
            self._begin(index, info, self._region(info), sent=0)
        return self._slice(max(allowance, _SMALLEST_SLICE_BYTES), now)

    def abandon_repair(self, piece: Slice) -> None:
        """The slice could not be read, so the cells that it was to paint are still owed."""
        self._repair = self._latest = None
        if piece.cells is not None:
            self._cells[piece.cells] = np.maximum(self._cells[piece.cells], _AGED)

    def _leaves_background(self, info: FrameInfo) -> bool:
        """Whether there is more to the picture than its diff. A camera could always code more."""
        return info.progressive and (info.standalone or self._live)

    def _resume_tracking(self) -> None:
        if not self._tracked:
            self._cells[:], self._tracked = 0, True

    def _region(self, info: FrameInfo) -> Grid:
        if not info.mask:
            return np.ones(self._shape, np.bool_)
        return Cells.parse(info.mask, *self._size).coarse()

    def _follow(self, info: FrameInfo, region: Grid) -> None:
        self._resume_tracking()
        if info.base != self._followed:
            self._cells[:], self._repair = np.inf, None
        self._cells[region] = np.inf
        if self._repair:
            self._repair.unchanged &= ~region
        self._followed = info.id

    def _coarse_key(
        self, index: int, info: FrameInfo, region: Grid, budget: Budget, now: float
    ) -> Send:
        send, _ = fitting_key(info, budget.bytes)
        prefix = send.resolutions or send.rungs  # the rungs that it shares with the stored frame
        painted = self._paint(
            np.full(self._shape, info.rung_coarseness[prefix - 1], np.float32)
            if send.resolutions
            else _coarseness(info, region, send.rungs)
        )
        self._refreshed_at, self._repair = now, None
        if keep := prefix < len(info.rung_bytes):
            self._begin(index, info, region, info.rung_bytes[prefix - 1])
        return replace(send, cells=None if painted.all() else painted, keep=keep)

    def _paint(self, offered: Coarseness, where: Grid | bool = True) -> Grid:
        better = (offered < self._cells) & where
        np.copyto(self._cells, offered, where=better)
        return better

    def _repair_share(self, info: FrameInfo, region: Grid) -> float:
        owed = ~region & (self._cells > _AGED)
        if not owed.any():
            return 0.0
        error = float((_ERROR_PER_PLANE ** self._cells[owed] - 1).sum()) / owed.size
        left = self._repair.left if self._repair else info.rung_bytes[-1]
        doublings = math.log2(error / left / self._diff_worth) if self._diff_worth else math.inf
        return min(max(_SHARE_PER_DOUBLING * doublings, 0), _LARGEST_SHARE)

    def _new_repair_pays(self, info: FrameInfo, sent: int) -> bool:
        """Whether a repair from this frame mends more for its bytes than the one under way."""
        if sent == info.rung_bytes[-1]:
            return False
        if self._repair is None:
            return True
        errors = _ERROR_PER_PLANE**self._cells - 1
        going_on = float(errors[self._repair.unchanged].sum()) / self._repair.left
        return float(errors.sum()) / (info.rung_bytes[-1] - sent) > _NEW_REPAIR_ADVANTAGE * going_on

    def _begin(self, index: int, info: FrameInfo, region: Grid, sent: int) -> None:
        self._repair = _Repair(index, info, region, np.ones(self._shape, np.bool_), sent)

    def _slice(self, allowance: float, now: float) -> Slice | None:
        repair = self._repair
        if repair is None:
            return None
        info, start = repair.info, repair.sent
        repair.sent = int(min(start + allowance, info.rung_bytes[-1]))
        if not repair.left:
            self._repair, self._refreshed_at = None, now
        # Each painting costs the viewer a decode, so only the ends of layers are painted.
        reached = range(
            bisect_right(info.rung_bytes, start), bisect_right(info.rung_bytes, repair.sent)
        )
        ends = [rung + 1 for rung in reached if info.rung_coarseness[rung].is_integer()]
        if ends:
            cells = self._paint(_coarseness(info, repair.region, ends[-1]), repair.unchanged)
            if cells.any():
                return Slice(repair.index, start, repair.sent, ends[-1], cells)
        return Slice(repair.index, start, repair.sent)
