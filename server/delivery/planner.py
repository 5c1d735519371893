"""Chooses how much of each frame one viewer gets, and which cells it paints.

The rules:
1. A diff goes only to a viewer that holds its base. Anyone else gets a keyframe.
2. Diffs, keyframes and repairs paint only the cells that they improve, as the ledger has it.
3. Whatever shows a picture leaves no stale cell in the view's area.
4. A repair sends a standalone frame in slices, for the cells that have changed little since.

A `FrameInfo` here is of the bytes that would be sent, so under a view it is a cropped frame's.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from codec.pictures.cells import Grid, grid_shape, tile_sums
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View
from codec.profile import NO_BASE, FrameInfo
from codec.roi.hints import error_of
from server.delivery.ledger import Change, Errors, Indices, Ledger, Painting

# Whole cells that diffs have left alone for long: only the last rung of a repair is better.
AGED_PLANES = 0.125
_AGED = float(np.float32(error_of(AGED_PLANES)))
_REFRESH_SECONDS = 2.0
# A picture that is enlarged 2, 4 or 8 times lacks this many more bit-planes than a first layer.
_ENLARGED_PLANES = -1.0, 1.0, 2.0
_SHRUNK_PLANES = 1.0
# A repair takes part of a full link if a byte of it mends more than a byte more of each diff, and
# takes more for each doubling of that ratio. One that is under way goes on for a little less.
_LEAST_SHARE, _SHARE_PER_DOUBLING, _LARGEST_SHARE = 0.3, 0.1, 0.6
_FINISHING_DOUBLINGS = 1.0
_DIFF_WORTH = 25.0  # the frames for which a diff's error counts, with the trail that it leaves
# A repaired cell lasts until it changes, which is judged from so many frames; at first, from none.
_REMEMBERED_FRAMES, _ASSUMED_QUIET_FRAMES = 200, 100
_NEW_REPAIR_ADVANTAGE = 4.0
_REVIEW_SECONDS = 0.75  # weighing repairs looks at every cell, so it is not done for every frame
_SMALLEST_SLICE_BYTES = 150
_COARSE_BLOCKS_SHARE = 0.2  # of a frame's bytes: what even one tile drags along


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
    keep: bool = False  # a repair goes on from this keyframe
    resolutions: int | None = None  # leaves the finer ones out of every layer
    saved: Grid | None = None  # first copied to the viewer's ground
    restored: Grid | None = None  # and then from it


@dataclass(frozen=True)
class Slice:
    """Bytes start..end-1 of the repair's frame, after which its first `rungs` paint."""

    start: int
    end: int
    rungs: int = 0
    cells: Grid | None = None  # of the picture
    ground: Grid | None = None


@dataclass
class _Repair:
    info: FrameInfo
    roi: Indices
    sent: int

    @property
    def left(self) -> int:
        return self.info.rung_bytes[-1] - self.sent


def fitting_key(info: FrameInfo, allowance: float) -> tuple[Send, int]:
    """The best keyframe of a standalone frame that fits, or else the smallest, and its size."""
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


def _error_after(info: FrameInfo, rungs: int) -> float:
    """Of the cells that the last rung is for. Within a layer, it falls evenly with the bytes."""
    done = rungs % info.resolutions
    if not done or rungs % (4 * info.resolutions) < info.resolutions:
        return error_of(info.rung_coarseness[rungs - 1])
    before, after = rungs - done - 1, rungs - done - 1 + info.resolutions
    start, end = (error_of(info.rung_coarseness[rung]) for rung in (before, after))
    sizes = info.rung_bytes
    return start + (end - start) * (sizes[rungs - 1] - sizes[before]) / (
        sizes[after] - sizes[before]
    )


def tile_share(cells: Grid) -> float:
    """The share of the finest code-blocks that those cells need."""
    tiles = tile_sums(cells)
    return np.count_nonzero(tiles) / tiles.size


class Planner:
    def __init__(
        self,
        video_format: VideoFormat,
        view: View | None = None,
        held: int | None = None,
        *,
        keeps_ground: bool = False,
    ) -> None:
        """`held` is the id of the frame that a returning viewer still shows."""
        self._format, self._shape = (
            video_format,
            grid_shape(video_format.width, video_format.height),
        )
        self._set_view(view or View.of(video_format))
        self.held = held
        self._followed = held  # the frame that errors are measured against
        self._ledger = Ledger(math.prod(self._shape), keeps_ground=keeps_ground)
        # Of a returning viewer's cells we know only that they are valid.
        self._ledger.restart(_AGED if held else math.inf, self._inside)
        self._tracked = True  # False once diffs have gone out in a fixed mode
        self._patched = False  # the picture may hold cells of frames before the latest
        self._repair: _Repair | None = None
        self._repair_is_latest = False  # it is from the frame on show
        self._roi: Indices = np.empty(0, np.intp)  # of the frame on show
        self._refreshed_at = self._reviewed_at = -math.inf
        self._diff_worth = 0.0  # the error that a byte more of each diff would mend, smoothed
        self._changes = np.zeros(len(self._inside), np.float32)  # how often each cell has changed
        self._frames = float(_ASSUMED_QUIET_FRAMES)  # in so many frames
        self._repair_share = self._slice_bytes = 0.0
        self._repaired_bytes = 0.0  # in this view; the first frame's worth is always granted
        self._new_repair_pays = False
        self._first_layer_planes = math.inf  # what the frames' first layer lacks

    def holds_base(self, info: FrameInfo) -> bool:
        return info.base == self.held

    def note_skipped(self, change: Change) -> None:
        """Note a frame that the viewer does not get. An unnoted one makes every cell stale."""
        self._follow(change)
        self.held = None

    def require_keyframe(self) -> None:
        self.held = None

    def fixed(self, change: Change, info: FrameInfo, *, whole: bool) -> Send:
        """All of the diff, or all of the frame. A keyframe needs a standalone frame."""
        key = info.standalone and (whole or not self.holds_base(info))
        self.held = self._followed = info.id
        self._tracked, self._roi = False, change.cells
        self._patched = not key and (self._patched or change.partial)
        self.end_repair()
        return Send(len(info.rung_bytes) if key else info.diff_rungs, key)

    def adapt(
        self, change: Change, info: FrameInfo, whole_bytes: float, budget: Budget, now: float
    ) -> Send:
        """As much as the budget allows. A keyframe needs a standalone frame.

        `whole_bytes` is about what a standalone frame takes, should a repair need one.
        """
        self._resume_tracking()
        diff, self.held, self._roi = self.holds_base(info), info.id, change.cells
        self._first_layer_planes = info.rung_coarseness[info.resolutions - 1]
        fits = info.rung_bytes[-1] <= budget.bytes and not (diff and budget.decoder_behind)
        if not info.progressive or (info.standalone and fits):
            self._ledger.restart(0, self._inside)
            self._followed, self._refreshed_at, self._patched = info.id, now, False
            self._repaired_bytes = math.inf
            self.end_repair()
            return Send(
                len(info.rung_bytes), key=info.standalone and (info.progressive or not diff)
            )

        self._follow(change)
        if not diff:
            return self.coarse_key(info, None, budget.bytes, now)
        if now - self._reviewed_at > _REVIEW_SECONDS:
            self._review(change, whole_bytes, budget, now)
        share = self._repair_share if self._repair else 0.0
        send = self._diff(change, info, budget.bytes * (1 - share))
        size = info.rung_bytes[send.rungs - 1] if send.rungs else 0
        room = max(budget.bytes * self._repair_share, budget.idle_bytes - size)
        self._slice_bytes = min(self._slice_bytes, _SMALLEST_SLICE_BYTES) + room
        return send

    def coarse_key(self, info: FrameInfo, held: Grid | None, allowance: float, now: float) -> Send:
        """The best keyframe of the latest frame that fits, for the cells that it improves.

        `held` is the cells that the frame is right in, if not all of the view's area.
        """
        send, _ = fitting_key(info, allowance)
        prefix = send.resolutions or send.rungs  # the rungs that it shares with the whole frame
        cells = np.flatnonzero(self._inside if held is None else held)
        painting = self._ledger.paint(
            cells,
            error_of(info.rung_coarseness[prefix - 1])
            if send.resolutions
            else self._offered(info, self._roi, send.rungs)[cells],
        )
        everywhere = (
            held is None and len(painting.painted) == len(cells) and not len(painting.saved)
        )
        if everywhere:  # a saved stream may be entered here, with no ground
            self._ledger.drop_viewers_ground()
        self._refreshed_at = now
        self.end_repair()
        if keep := prefix < len(info.rung_bytes):
            self.begin_repair(info, held, info.rung_bytes[prefix - 1])
        cells_sent = None if everywhere else self._grid(painting.painted)
        return Send(send.rungs, True, cells_sent, keep, send.resolutions, *self._moves(painting))

    def look(self, view: View) -> None:
        """Change the view. Stale cells may come into it, and must be painted before it shows."""
        finer, errors = self._view.halvings - view.halvings, self._ledger.picture
        if not self._tracked:
            self._ledger.restart(math.inf, self._inside)
            self._tracked = True
        if finer:
            enlarged = self._first_layer_planes + _ENLARGED_PLANES[abs(finer) - 1]
            least = error_of(enlarged if finer > 0 else _SHRUNK_PLANES)
            for each in (errors.now, errors.ground):
                np.maximum(each, least, out=each)
                # The viewer's scaling blends each cell with those around it.
                stale = np.pad(np.isinf(each).reshape(self._shape), 1)
                each[sliding_window_view(stale, (3, 3)).any(axis=(2, 3)).reshape(each.shape)] = (
                    np.inf
                )
            self._ledger.drop_viewers_ground()
        self._set_view(view)
        self._repaired_bytes = 0.0
        self.end_repair()

    @property
    def is_stale(self) -> bool:
        return self._exceeds(float(np.finfo(np.float32).max))

    @property
    def is_coarse(self) -> bool:
        return self._exceeds(_AGED)

    @property
    def wants_repair(self) -> bool:
        """A repair from the latest frame would pay, and there is room to send it."""
        return self._new_repair_pays and self._slice_bytes >= _SMALLEST_SLICE_BYTES

    def wants_still(self) -> bool:
        """The picture stands still and is not the stored frame, and no repair would make it so."""
        self._resume_tracking()
        if self._patched:
            np.maximum(self._ledger.picture.now, _AGED, out=self._ledger.picture.now)
            self._patched = False
        return not (self._repair and self._repair_is_latest) and self._exceeds(0)

    def owed(self, *, exactly: bool) -> Grid:
        """The cells that a repair should cover. Unless `exactly`, the coarse ones come first."""
        least = _AGED if self.is_coarse and not exactly else 0
        owed: Grid = (self._ledger.picture.now > least) & self._inside
        return owed.reshape(self._shape)

    def begin_repair(self, info: FrameInfo, held: Grid | None, sent: int = 0) -> None:
        """From a standalone frame with the latest picture. `held` is as for a keyframe."""
        self._ledger.begin_source(self._inside if held is None else held.ravel())
        self._repair, self._repair_is_latest = _Repair(info, self._roi, sent), True
        self._new_repair_pays = False

    def repair(self, now: float) -> Slice | None:
        """What to send in the room that the last frame left."""
        if self._slice_bytes < _SMALLEST_SLICE_BYTES:
            return None
        allowance, self._slice_bytes = self._slice_bytes, 0.0
        return self.slice(allowance, now)

    def slice(self, allowance: float, now: float) -> Slice | None:
        """The next bytes of the repair that is under way."""
        repair = self._repair
        if repair is None:
            return None
        info, start = repair.info, repair.sent
        repair.sent = int(min(start + max(allowance, _SMALLEST_SLICE_BYTES), info.rung_bytes[-1]))
        # Each painting costs the viewer a decode, so only the ends of layers are painted.
        before, rungs = (
            bisect_right(info.rung_bytes, size) // info.resolutions * info.resolutions
            for size in (start, repair.sent)
        )
        piece = Slice(start, repair.sent)
        self._repaired_bytes += repair.sent - start
        if rungs > before:
            offered = self._offered(info, repair.roi, rungs)
            worst = error_of(info.rung_coarseness[info.resolutions - 1])
            cells, ground = (
                marked.reshape(self._shape) if marked is not None and marked.any() else None
                for marked in self._ledger.repair(offered, worst)
            )
            if cells is not None or ground is not None:
                piece = Slice(start, repair.sent, rungs, cells, ground)
            self._reviewed_at = -math.inf
        if not repair.left:
            self._refreshed_at, self._repaired_bytes = now, math.inf
            self.end_repair()
        return piece

    def _set_view(self, view: View) -> None:
        self._view, self._inside = view, view.cells(self._format).ravel()
        self._cropped = not self._inside.all()

    def _exceeds(self, error: float) -> bool:
        return self._tracked and bool(((self._ledger.picture.now > error) & self._inside).any())

    def _resume_tracking(self) -> None:
        if not self._tracked:
            self._ledger.restart(0, self._inside)
            self._tracked = True

    def end_repair(self) -> None:
        self._repair = self._ledger.source = None
        self._new_repair_pays, self._reviewed_at, self._slice_bytes = False, -math.inf, 0.0

    def _follow(self, change: Change) -> None:
        self._resume_tracking()
        if change.base != self._followed:
            self._ledger.restart(math.inf, self._inside)
            self.end_repair()
        elif change.id != change.base + 1:  # a diff across frames, whose hints went unseen
            self._ledger.forget_ground()
        self._ledger.follow(change)
        self._changes[change.cells] += 1
        self._frames += 1
        if self._cropped:  # nothing bounds the errors that would add up out of sight
            self._ledger.picture.now[change.cells[~self._inside[change.cells]]] = np.inf
        self._followed, self._repair_is_latest = change.id, False
        self._patched |= change.partial

    def _diff(self, change: Change, info: FrameInfo, allowance: float) -> Send:
        cells = change.cells[self._inside[change.cells]] if self._cropped else change.cells
        if not (len(cells) and info.diff_rungs):
            return Send(0, key=False)
        rungs = _fitting(info, allowance, 1, info.diff_rungs)
        offered = _error_after(info, rungs)
        painting = self._ledger.paint(cells, offered)
        count = len(painting.painted)
        worth = _DIFF_WORTH * count * (offered + 1) / info.rung_bytes[rungs - 1]
        self._diff_worth += (worth - self._diff_worth) * (0.3 if self._diff_worth else 1)
        painted = self._grid(painting.painted) if 0 < count < len(cells) else None
        return Send(rungs if count else 0, False, painted, False, None, *self._moves(painting))

    def _review(self, change: Change, whole_bytes: float, budget: Budget, now: float) -> None:
        """Weigh the repair under way against a new one, and the better of them against diffs."""
        self._reviewed_at, held = now, self._ledger.picture.now
        aged = now - self._refreshed_at > _REFRESH_SECONDS and change.partial
        if aged and not budget.decoder_behind:
            np.maximum(held, _AGED, out=held)
        errors = np.where(self._inside, held, np.float32(0))
        errors[change.cells] = 0
        coarse = errors > _AGED
        share = tile_share((coarse if coarse.any() else errors > 0).reshape(self._shape))
        share *= len(errors) / np.count_nonzero(self._inside)
        if self._frames > _REMEMBERED_FRAMES:
            self._changes /= 2
            self._frames /= 2
        lasting = self._frames / (self._changes + 1)
        worth = float(errors @ lasting) / (whole_bytes * min(share + _COARSE_BLOCKS_SHARE, 1))
        self._new_repair_pays = worth > 0
        if self._repair and self._ledger.source:
            going_on = (
                float((errors - self._ledger.source.now).clip(0) @ lasting) / self._repair.left
            )
            self._new_repair_pays = worth > _NEW_REPAIR_ADVANTAGE * going_on
            worth = max(worth, going_on)
        doublings = -math.inf
        if coarse.any() and worth:
            doublings = math.log2(worth / self._diff_worth) if self._diff_worth else math.inf
        # A repair that crawls is stale when it arrives, so it gets a fair share or none.
        finishing = self._repair is not None and not self._new_repair_pays
        pays = doublings > (-_FINISHING_DOUBLINGS if finishing else 0)
        share = min(_LEAST_SHARE + _SHARE_PER_DOUBLING * max(doublings, 0), _LARGEST_SHARE)
        first = coarse.any() and self._repaired_bytes < whole_bytes
        self._repair_share = share if pays or first else 0.0

    def _offered(self, info: FrameInfo, roi: Indices, rungs: int) -> Errors:
        """Each cell's error in a standalone frame's first rungs."""
        error = error_of(info.rung_coarseness[rungs - 1])
        if info.base == NO_BASE:
            return np.full(len(self._inside), error, np.float32)
        past_diff = rungs > info.diff_rungs
        offered = np.full(len(self._inside), error if past_diff else np.inf, np.float32)
        if rungs < len(info.rung_bytes):  # the background layers still add to the ROI's fringe
            offered[roi] = _AGED if past_diff else max(error, _AGED)
        return offered

    def _grid(self, cells: Indices) -> Grid:
        grid = np.zeros(len(self._inside), np.bool_)
        grid[cells] = True
        return grid.reshape(self._shape)

    def _moves(self, painting: Painting) -> list[Grid | None]:
        moves = painting.saved, painting.restored
        return [self._grid(cells) if len(cells) else None for cells in moves]
