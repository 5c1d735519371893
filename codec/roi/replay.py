"""Rebuilds the picture at a frame that lacks its background, in any order of frames.

Each cell shows the newest frame that painted it. So the masks alone tell which diffs matter, and
a move from one frame to another decodes only the cells whose painter differs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError
from codec.pictures.cells import CELL_LOG2, Cells, grid_shape
from codec.pictures.picture import Plane, VideoFormat
from codec.roi import frame
from codec.roi.decoder import RoiDecoder

_MID_GREY = 128
_MAX_LOSSES = 64  # the walk back gives up after this many unreadable frames
_GROUND, _UNKNOWN = -1, -2  # in place of a painter's index

Painters = NDArray[np.int64]  # a frame's index for each cell, in raster order
OnDamage = Callable[[int, DamagedError], None]


class Source(Protocol):
    def read(self, index: int, count: int | None = None, /) -> bytes: ...


@dataclass(frozen=True)
class _Diff:
    info: frame.RoiInfo
    cells: NDArray[np.int32] | None  # their numbers; None for a mask of single pixels


@dataclass
class _Run:
    """A standalone frame's picture, and what is known of the frames after it."""

    span: range
    ground: tuple[Plane, ...]
    last_id: int | None
    diffs: dict[int, _Diff] = field(default_factory=dict)  # all but the empty ones, in order
    losses: dict[int, DamagedError] = field(default_factory=dict)  # frames of unknown extent
    reported: set[int] = field(default_factory=set)


class _Canvas(RoiDecoder):
    def paste(self, planes: tuple[Plane, ...], cells: Cells | None = None) -> None:
        """Take over a picture that is decoded already, or only those cells of it."""
        for target, plane, step in zip(self._planes, planes, self._format.subsampling, strict=True):
            np.copyto(target, plane, where=cells.samples(plane.shape, step) if cells else True)


class Replay:
    """For one store of frames, and one thread at a time."""

    def __init__(self, video_format: VideoFormat) -> None:
        self.format = video_format
        self._shape = grid_shape(video_format.width, video_format.height)
        self.decoder = _Canvas(video_format)  # holds the picture last asked for
        self._run: _Run | None = None
        self._shown: Painters = np.full(self._shape, _UNKNOWN).ravel()

    def planes(self, source: Source, index: int, on_damage: OnDamage) -> tuple[Plane, ...]:
        """A damaged frame that may show goes to `on_damage`. If that returns, it is left out."""
        run = self._run
        if run is None or index not in run.span:
            run = self._run = self._walk_back(source, index)
        for at, error in list(run.losses.items()):
            if at <= index:
                self._report(run, at, error, on_damage)
        diffs = {at: diff for at, diff in run.diffs.items() if at <= index}
        if any(diff.cells is None for diff in diffs.values()):
            self._paint_in_order(source, run, diffs, on_damage)
        else:
            while damage := self._paint_what_shows(source, run, diffs):
                for at, error in damage.items():
                    self._report(run, at, error, on_damage)
                    del diffs[at]
        return self.decoder.planes()

    @staticmethod
    def _report(run: _Run, index: int, error: DamagedError, on_damage: OnDamage) -> None:
        if index not in run.reported:
            on_damage(index, error)
            run.reported.add(index)

    def _walk_back(self, source: Source, index: int) -> _Run:
        """To a standalone frame that decodes, or to the end of the run that is known."""
        run, at = self._run, index
        infos: dict[int, frame.RoiInfo] = {}
        losses: dict[int, DamagedError] = {}
        while run is None or at != run.span[-1]:
            if at < 0 or len(losses) >= _MAX_LOSSES:
                grey = (np.full(shape, _MID_GREY, np.uint8) for shape in self.format.plane_shapes)
                run = self._start(at, tuple(grey), None)
                break
            try:
                info = frame.describe(partial(source.read, at))
                if info.standalone:
                    run = self._start(at, self._decode(source.read(at), info), info.id)
                    break
                infos[at] = info
            except DamagedError as error:
                losses[at] = error
            at -= 1
        for later in range(at + 1, index + 1):
            try:
                if later in losses:
                    raise losses[later]
                self._append(run, later, infos[later], follows_loss=later - 1 in run.losses)
            except DamagedError as error:
                run.losses[later] = error
        run.span = range(run.span.start, index + 1)
        return run

    def _start(self, index: int, ground: tuple[Plane, ...], frame_id: int | None) -> _Run:
        self._shown[:] = _UNKNOWN
        return _Run(range(index, index + 1), ground, frame_id)

    def _decode(self, data: bytes, info: frame.RoiInfo) -> tuple[Plane, ...]:
        frame.verify(data, info)
        self.decoder.apply(data, key=True)
        return self.decoder.planes()

    def _append(self, run: _Run, index: int, info: frame.RoiInfo, *, follows_loss: bool) -> None:
        follows, run.last_id = info.base == run.last_id, info.id
        if info.diff_rungs:
            mask = Cells.parse(info.mask, self.format.width, self.format.height)
            numbers = np.flatnonzero(mask.grid).astype(np.int32)
            run.diffs[index] = _Diff(info, numbers if mask.size_log2 == CELL_LOG2 else None)
        if not (follows or follows_loss):
            raise DamagedError("the frame that it builds on is missing")

    def _paint_what_shows(
        self, source: Source, run: _Run, diffs: dict[int, _Diff]
    ) -> dict[int, DamagedError]:
        """Returns the diffs that turned out damaged, whose cells are left as they were."""
        wanted = np.full_like(self._shown, _GROUND)
        for at, diff in diffs.items():
            wanted[diff.cells] = at
        changing = wanted != self._shown
        damage = {}
        for at in np.unique(wanted[changing]).tolist():
            marked = changing & (wanted == at)
            cells = Cells(marked.reshape(self._shape))
            try:
                if at == _GROUND:
                    self.decoder.paste(run.ground, cells)
                else:
                    self._paint(source, at, diffs[at].info, cells)
                self._shown[marked] = at
            except DamagedError as error:
                damage[at] = error
        return damage

    def _paint_in_order(
        self, source: Source, run: _Run, diffs: dict[int, _Diff], on_damage: OnDamage
    ) -> None:
        """Under a mask of single pixels, one chroma sample may have several painters."""
        self._shown[:] = _UNKNOWN
        self.decoder.paste(run.ground)
        for at, diff in diffs.items():
            try:
                self._paint(source, at, diff.info, None)
            except DamagedError as error:
                self._report(run, at, error, on_damage)

    def _paint(self, source: Source, index: int, info: frame.RoiInfo, cells: Cells | None) -> None:
        data = source.read(index)
        frame.verify(data, info)
        self.decoder.apply(data, key=False, cells=cells)
