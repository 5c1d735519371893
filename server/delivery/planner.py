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

from codec.pictures.cells import Grid, grid_shape
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View
from codec.profile import FrameInfo
from codec.roi.hints import error_of
from server.delivery import plans
from server.delivery.ledger import NO_CELLS, Change, Indices, Ledger
from server.delivery.plans import AGED, Budget, Send, Slice
from server.delivery.repairs import RepairPolicy

_REFRESH_SECONDS = 2.0
# A picture that is enlarged 2, 4 or 8 times lacks this many more bit-planes than a first layer.
_ENLARGED_PLANES = -1.0, 1.0, 2.0
_SHRUNK_PLANES = 1.0
_REVIEW_SECONDS = 0.75  # weighing repairs looks at every cell, so it is not done for every frame
_SMALLEST_SLICE_BYTES = 150


@dataclass
class _Repair:
    info: FrameInfo
    roi: Indices
    sent: int

    @property
    def left(self) -> int:
        return self.info.rung_bytes[-1] - self.sent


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
        self._format = video_format
        self._shape = grid_shape(video_format.width, video_format.height)
        self._set_view(view or View.of(video_format))
        self.held = held
        self._followed = held  # the frame that errors are measured against
        self._ledger = Ledger(math.prod(self._shape), keeps_ground=keeps_ground)
        # Of a returning viewer's cells we know only that they are valid.
        self._ledger.restart(AGED if held else math.inf, self._inside)
        self._tracked = True  # False once diffs have gone out in a fixed mode
        self._patched = False  # the picture may hold cells of frames before the latest
        self._repair: _Repair | None = None
        self._repair_is_latest = False  # it is from the frame on show
        self._roi: Indices = NO_CELLS  # of the frame on show
        self._refreshed_at = self._reviewed_at = -math.inf
        self._policy = RepairPolicy(len(self._inside))
        self._repair_share = self._slice_bytes = 0.0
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
        self._first_layer_planes = plans.first_layer_planes(info)
        fits = info.rung_bytes[-1] <= budget.bytes and not (diff and budget.decoder_behind)
        if not info.progressive or (info.standalone and fits):
            self._ledger.restart(0, self._inside)
            self._followed, self._refreshed_at, self._patched = info.id, now, False
            self._policy.repaired_bytes = math.inf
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
        send, _ = plans.fitting_key(info, allowance)
        prefix = send.resolutions or send.rungs  # the rungs that it shares with the whole frame
        cells = np.flatnonzero(self._inside if held is None else held)
        if send.resolutions:
            offered = np.full(len(cells), error_of(info.rung_coarseness[prefix - 1]), np.float32)
        else:
            offered = plans.key_errors(info, send.rungs, self._roi, len(self._inside))[cells]
        saved, restored, painted = self._ledger.paint(cells, offered)
        everywhere = held is None and len(painted) == len(cells) and not len(saved)
        if everywhere:  # a saved stream may be entered here, with no ground
            self._ledger.drop_viewers_ground()
        self._refreshed_at = now
        self.end_repair()
        if keep := prefix < len(info.rung_bytes):
            self.begin_repair(info, held, info.rung_bytes[prefix - 1])
        listed = None if everywhere else painted
        return Send(send.rungs, True, listed, saved, restored, keep, send.resolutions)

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
                each[sliding_window_view(stale, (3, 3)).any(axis=(2, 3)).ravel()] = np.inf
            self._ledger.drop_viewers_ground()
        self._set_view(view)
        self._policy.repaired_bytes = 0.0
        self.end_repair()

    @property
    def is_stale(self) -> bool:
        return self._exceeds(float(np.finfo(np.float32).max))

    @property
    def is_coarse(self) -> bool:
        return self._exceeds(AGED)

    @property
    def wants_repair(self) -> bool:
        """A repair from the latest frame would pay, and there is room to send it."""
        return self._new_repair_pays and self._slice_bytes >= _SMALLEST_SLICE_BYTES

    def wants_still(self) -> bool:
        """The picture stands still and is not the stored frame, and no repair would make it so."""
        self._resume_tracking()
        if self._patched:
            np.maximum(self._ledger.picture.now, AGED, out=self._ledger.picture.now)
            self._patched = False
        return not (self._repair and self._repair_is_latest) and self._exceeds(0)

    def owed(self, *, exactly: bool) -> Grid:
        """The cells that a repair should cover. Unless `exactly`, the coarse ones come first."""
        least = AGED if self.is_coarse and not exactly else 0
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
        self._policy.repaired_bytes += repair.sent - start
        if rungs > before:
            offered = plans.key_errors(info, rungs, repair.roi, len(self._inside))
            cells, ground = self._ledger.repair(offered, error_of(plans.first_layer_planes(info)))
            piece = Slice(start, repair.sent, rungs, cells, ground)
            self._reviewed_at = -math.inf
        if not repair.left:
            self._refreshed_at, self._policy.repaired_bytes = now, math.inf
            self.end_repair()
        return piece

    def end_repair(self) -> None:
        self._repair = self._ledger.source = None
        self._new_repair_pays, self._reviewed_at, self._slice_bytes = False, -math.inf, 0.0

    def _set_view(self, view: View) -> None:
        self._view, self._inside = view, view.cells(self._format).ravel()
        self._cropped = not self._inside.all()

    def _exceeds(self, error: float) -> bool:
        return self._tracked and bool(((self._ledger.picture.now > error) & self._inside).any())

    def _resume_tracking(self) -> None:
        if not self._tracked:
            self._ledger.restart(0, self._inside)
            self._tracked = True

    def _follow(self, change: Change) -> None:
        self._resume_tracking()
        if change.base != self._followed:
            self._ledger.restart(math.inf, self._inside)
            self.end_repair()
        elif change.id != change.base + 1:  # a diff across frames, whose hints went unseen
            self._ledger.forget_ground()
        self._ledger.follow(change)
        self._policy.note_change(change.cells)
        if self._cropped:  # nothing bounds the errors that would add up out of sight
            self._ledger.picture.now[change.cells[~self._inside[change.cells]]] = np.inf
        self._followed, self._repair_is_latest = change.id, False
        self._patched |= change.partial

    def _diff(self, change: Change, info: FrameInfo, allowance: float) -> Send:
        cells = change.cells[self._inside[change.cells]] if self._cropped else change.cells
        if not (len(cells) and info.diff_rungs):
            return Send(0, key=False)
        rungs = plans.fitting_rungs(info, allowance, 1, info.diff_rungs)
        error = plans.error_after(info, rungs)
        saved, restored, painted = self._ledger.paint(cells, np.full(len(cells), error, np.float32))
        count = len(painted)
        self._policy.note_diff(count, error, info.rung_bytes[rungs - 1])
        listed = painted if 0 < count < len(cells) else None
        return Send(rungs if count else 0, False, listed, saved, restored)

    def _review(self, change: Change, whole_bytes: float, budget: Budget, now: float) -> None:
        self._reviewed_at, held = now, self._ledger.picture.now
        aged = now - self._refreshed_at > _REFRESH_SECONDS and change.partial
        if aged and not budget.decoder_behind:
            np.maximum(held, AGED, out=held)
        errors = np.where(self._inside, held, np.float32(0))
        errors[change.cells] = 0
        repair, source = self._repair, self._ledger.source
        going = (source.now, repair.left) if repair and source else None
        self._new_repair_pays, self._repair_share = self._policy.weigh(
            errors, self._inside.reshape(self._shape), whole_bytes, going
        )
