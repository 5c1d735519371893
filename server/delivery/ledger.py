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
from codec.support.hot_loops import hot_loop

Errors = NDArray[np.float32]
Indices = NDArray[np.intp]

_WORTH_A_LIST = 5.0  # the error that a list of cells must spare, to be worth its bytes
NO_CELLS, _NO_ERRORS = np.empty(0, np.intp), np.empty(0, np.float32)
_NOW, _GROUND = 0, 1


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
            info.id, info.base, partial, cells, False, NO_CELLS, moved, (NO_CELLS, _NO_ERRORS)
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

    def __init__(self, both: Errors) -> None:
        self.both = both
        self.now, self.ground = both

    @classmethod
    def unknown(cls, count: int) -> Distances:
        return cls(np.full((2, count), np.inf, np.float32))

    def take(self, other: Distances, cells: Indices) -> None:
        self.now[cells], self.ground[cells] = other.now[cells], other.ground[cells]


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
        steps = change.rested, *change.moved, *change.returned
        for distances in (self.picture, self.ground if self._hinted else None, self.source):
            if distances:
                _follow(distances.both, *steps)
        if change.hinted:
            _follow_offsets(self._offsets, *steps)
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
            self.ground.both.fill(np.inf)

    def begin_source(self, cells: Grid) -> None:
        """A repair will come from the stream's picture as it is now, in those cells."""
        now = np.where(cells, np.float32(0), np.float32(np.inf))
        self.source = Distances(np.stack([now, now + self._offsets]))

    def paint(self, cells: Indices, offered: Errors) -> Painting:
        """Give each cell the best of what it has, what the ground has, and what it is offered."""
        picture, saved, restored = self.picture.both, NO_CELLS, NO_CELLS
        if self.ground and self._hinted:
            restored = _restore(picture, self.ground.both, cells, offered)
            saved = _save(picture, self.ground.both, cells, offered)
        return Painting(saved, restored, _paint(picture, self._offsets, cells, offered))

    def repair(self, offered: Errors, worst: float) -> tuple[Indices, Indices]:
        """The cells of the picture that the source improves, and those of the ground."""
        assert self.source
        new = Distances(self.source.both + offered)
        painted = np.flatnonzero(new.now < self.picture.now)
        self.picture.take(new, painted)
        if not (self.ground and self._hinted):
            return painted, NO_CELLS
        best = np.minimum(self.ground.ground, self.picture.ground)
        covered = np.flatnonzero(new.ground < best)
        if (np.minimum(best[covered], worst) - new.ground[covered]).sum() <= _WORTH_A_LIST:
            return painted, NO_CELLS
        self.ground.take(new, covered)
        return painted, covered


# These run for every viewer and frame. `picture` and `ground` are the `both` of a Distances.


@hot_loop
def _follow(
    picture: Errors, rested: Indices, moved: Indices, steps: Errors, returned: Indices, gaps: Errors
) -> None:
    for cell in rested:
        picture[_GROUND, cell] = picture[_NOW, cell]
    for i, cell in enumerate(moved):
        picture[_NOW, cell] += steps[i]
    for i, cell in enumerate(returned):
        picture[_NOW, cell] = picture[_GROUND, cell] + gaps[i]


@hot_loop
def _follow_offsets(
    offsets: Errors, rested: Indices, moved: Indices, steps: Errors, returned: Indices, gaps: Errors
) -> None:
    for cell in rested:
        offsets[cell] = 0
    for i, cell in enumerate(moved):
        offsets[cell] += steps[i]
    for i, cell in enumerate(returned):
        offsets[cell] = gaps[i]


@hot_loop
def _restore(picture: Errors, ground: Errors, cells: Indices, offered: Errors) -> Indices:
    """Bring back the cells that are best in the ground, if that is worth a list."""
    restored, count, spared = np.empty_like(cells), 0, 0.0
    for i, cell in enumerate(cells):
        best = min(picture[_NOW, cell], offered[i])
        if ground[_NOW, cell] < best:
            spared += np.float64(best - ground[_NOW, cell])
            restored[count] = cell
            count += 1
    restored = restored[: count if spared > _WORTH_A_LIST else 0]
    for cell in restored:
        picture[_NOW, cell], picture[_GROUND, cell] = ground[_NOW, cell], ground[_GROUND, cell]
    return restored


@hot_loop
def _save(picture: Errors, ground: Errors, cells: Indices, offered: Errors) -> Indices:
    """If good ground is about to be lost, save it with all else that may be wanted later."""
    worst, lost = np.float32(0), 0.0
    for error in offered:
        worst = max(worst, error)
    for i, cell in enumerate(cells):
        left = min(ground[_GROUND, cell], worst)
        if offered[i] < picture[_NOW, cell] and picture[_GROUND, cell] < left:
            lost += np.float64(left - picture[_GROUND, cell])
    saved, count = np.empty(picture.shape[1] if lost > _WORTH_A_LIST else 0, np.intp), 0
    for cell in range(len(saved)):
        now, kept = picture[_NOW, cell], ground[_NOW, cell]
        spare = ground[_GROUND, cell] == np.inf and now < kept
        if spare or (picture[_GROUND, cell] < ground[_GROUND, cell] and now <= kept):
            ground[_NOW, cell], ground[_GROUND, cell] = now, picture[_GROUND, cell]
            saved[count] = cell
            count += 1
    return saved[:count]


@hot_loop
def _paint(picture: Errors, offsets: Errors, cells: Indices, offered: Errors) -> Indices:
    painted, count = np.empty_like(cells), 0
    for i, cell in enumerate(cells):
        if offered[i] < picture[_NOW, cell]:
            picture[_NOW, cell], picture[_GROUND, cell] = offered[i], offsets[cell] + offered[i]
            painted[count] = cell
            count += 1
    return painted[:count]
