"""What one viewer holds: for each cell, how far it is from the stream's picture.

An error is an estimate of the squared error beyond the stored frame's own, in the unit of
`error_of`. A stale cell's is infinite. Cells are in raster order.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.pictures.cells import Cells, Grid, grid_shape
from codec.pictures.picture import VideoFormat
from codec.profile import NO_BASE, FrameInfo
from codec.roi.frame import RoiInfo
from codec.roi.hints import Hints, error_of

Errors = NDArray[np.float32]
Indices = NDArray[np.intp]

_WORTH_A_LIST = 5.0  # the error that a list of cells must spare, to be worth its bytes
_NO_CELLS, _NO_ERRORS = np.empty(0, np.intp), np.empty(0, np.float32)


@dataclass(frozen=True, eq=False)
class Change:
    """What one frame does to the picture. It is the same for all viewers."""

    id: int
    base: int  # the frame that it is measured against, which a plain frame with hints has too
    partial: bool  # the diff gives less than the frame has or, for a camera, could have
    cells: Indices
    hinted: bool
    rested: Indices  # whose last picture is their ground from now on
    # The cells again, in two kinds: how far each is from the last picture, or from the ground.
    moved: tuple[Indices, Errors]
    returned: tuple[Indices, Errors]

    @classmethod
    def of(cls, info: FrameInfo, video_format: VideoFormat, *, live: bool = False) -> Change:
        size = video_format.width, video_format.height
        partial = info.progressive and info.base != NO_BASE and (info.standalone or live)
        mask = np.full(grid_shape(*size), info.progressive)
        if info.mask:
            mask = Cells.parse(info.mask, *size).coarse()
        if isinstance(info, RoiInfo) and info.hints:
            return cls.with_hints(info, partial, Hints.parse(info.hints, mask))
        cells = np.flatnonzero(mask)
        moved = cells, np.full(len(cells), np.inf, np.float32)
        return cls(
            info.id, info.base, partial, cells, False, _NO_CELLS, moved, (_NO_CELLS, _NO_ERRORS)
        )

    @classmethod
    def with_hints(cls, info: FrameInfo, partial: bool, hints: Hints) -> Change:
        ends = info.rung_coarseness[info.resolutions - 1 :: info.resolutions]
        between = (error_of((ends[layer] + ends[layer + 1]) / 2) for layer in range(3))
        cells, squares = hints.squares.cells, hints.squares.of_cells
        errors = np.array([np.inf, *between], np.float32)[hints.layers[squares]]
        back = hints.returned[squares]
        return cls(
            info.id,
            info.id - 1 if info.base == NO_BASE else info.base,
            partial,
            cells,
            hinted=True,
            rested=hints.squares.members()[:, hints.rested].ravel(),
            moved=(cells[~back], errors[~back]),
            returned=(cells[back], errors[back]),
        )

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in (self.cells, self.rested, *self.moved, *self.returned))


class Distances:
    """Of some picture's cells: from the stream's picture `now`, and from the stream's `ground`."""

    def __init__(self, now: Errors, ground: Errors) -> None:
        self.now, self.ground = now, ground

    @classmethod
    def unknown(cls, count: int) -> Distances:
        return cls(*np.full((2, count), np.inf, np.float32))

    def follow(self, change: Change) -> None:
        (moved, steps), (returned, offsets) = change.moved, change.returned
        if len(change.rested):
            self.ground[change.rested] = self.now[change.rested]
        self.now[moved] += steps
        self.now[returned] = self.ground[returned] + offsets

    def take(self, other: Distances, cells: Indices | Grid) -> None:
        self.now[cells], self.ground[cells] = other.now[cells], other.ground[cells]

    def forget(self) -> None:
        self.now.fill(np.inf)
        self.ground.fill(np.inf)


class Painting(NamedTuple):
    """In the order in which the viewer acts."""

    saved: Indices
    restored: Indices
    painted: Indices


class Ledger:
    def __init__(self, count: int, *, keeps_ground: bool) -> None:
        self.picture = Distances.unknown(count)
        self.ground = Distances.unknown(count) if keeps_ground else None
        self.source: Distances | None = None  # the frame that a repair comes from
        self._offsets = np.full(
            count, np.inf, np.float32
        )  # of the stream's picture from its ground
        self._hinted = False  # some distance from the ground may be finite

    def follow(self, change: Change) -> None:
        for distances in (self.picture, self.ground if self._hinted else None, self.source):
            if distances:
                distances.follow(change)
        if change.hinted:
            (moved, steps), (returned, offsets) = change.moved, change.returned
            self._offsets[change.rested] = 0
            self._offsets[moved] += steps
            self._offsets[returned] = offsets
            self._hinted = True
        elif self._hinted:  # any of its cells may have rested
            for distances in filter(None, (self.picture, self.ground, self.source)):
                distances.ground[change.cells] = np.inf
            self._offsets[change.cells] = np.inf

    def restart(self, error: float, where: Grid) -> None:
        """Know no more than that those cells have this error."""
        self.picture.now.fill(np.inf)
        np.copyto(self.picture.now, error, where=where)
        self.source = None
        if self._hinted:
            self.forget_ground()

    def forget_ground(self) -> None:
        for distances in filter(None, (self.picture, self.source)):
            distances.ground.fill(np.inf)
        self._offsets.fill(np.inf)
        self.drop_viewers_ground()
        self._hinted = False

    def drop_viewers_ground(self) -> None:
        if self.ground:
            self.ground.forget()

    def begin_source(self, cells: Grid) -> None:
        """A repair will come from the stream's picture as it is now, in those cells."""
        now = np.where(cells, np.float32(0), np.float32(np.inf))
        self.source = Distances(now, now + self._offsets)

    def paint(self, cells: Indices, offered: Errors | float) -> Painting:
        """Give each cell the best of what it has, what the ground has, and the latest frame."""
        picture, held = self.picture, self.picture.now[cells]
        better, saved, restored = offered < held, _NO_CELLS, _NO_CELLS
        worst = offered if isinstance(offered, float) else float(offered.max(initial=0))
        if self.ground and self._hinted and worst:
            best, kept = np.minimum(held, offered), self.ground.now[cells]
            back = kept < best
            if (best[back] - kept[back]).sum() > _WORTH_A_LIST:
                better &= ~back
                restored = cells[back]
                picture.take(self.ground, restored)
            saved = self._save(self.ground, cells[better], worst)
        painted, errors = cells[better], offered if isinstance(offered, float) else offered[better]
        picture.now[painted] = errors
        if self._hinted:
            picture.ground[painted] = self._offsets[painted] + errors
        return Painting(saved, restored, painted)

    def repair(self, offered: Errors, worst: float) -> tuple[Grid, Grid | None]:
        """The cells of the picture that the source improves, and those of the ground."""
        assert self.source
        new = Distances(self.source.now + offered, self.source.ground + offered)
        painted = new.now < self.picture.now
        self.picture.take(new, painted)
        if not (self.ground and self._hinted):
            return painted, None
        best = np.minimum(self.ground.ground, self.picture.ground)
        covered = new.ground < best
        if (np.minimum(best[covered], worst) - new.ground[covered]).sum() <= _WORTH_A_LIST:
            return painted, None
        self.ground.take(new, covered)
        return painted, covered

    def _save(self, ground: Distances, overwritten: Indices, offered: float) -> Indices:
        """If good ground is about to be lost, save it with all else that may be wanted later."""
        picture = self.picture
        lost = np.minimum(ground.ground[overwritten], offered) - picture.ground[overwritten]
        if lost[lost > 0].sum() <= _WORTH_A_LIST:
            return _NO_CELLS
        spare = np.isinf(ground.ground) & (picture.now < ground.now)
        saved = np.flatnonzero(
            spare | (picture.ground < ground.ground) & (picture.now <= ground.now)
        )
        ground.take(picture, saved)
        return saved
