"""Rebuilds the picture at a frame that lacks its background, in any order of frames.

Each cell shows the newest frame that painted it. So the masks alone tell which diffs matter, and
a move from one frame to another repaints only the cells whose painter differs.
"""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray

from codec.errors import DamagedError
from codec.pictures.cells import CELL_LOG2, Cells, grid_shape
from codec.pictures.picture import Plane, VideoFormat
from codec.reading import MID_GREY, OnDamage
from codec.roi import frame
from codec.roi.decoder import THREADS, RoiDecoder

_KEPT_BYTES = 32 * 2**20  # of decoded diffs
_PATCH_LOG2 = 2  # the decoder works on patches of cells this large, as a power of two
_SCATTERED_SHARE = 0.02  # patches that cover more are about as dear as the whole picture
_MAX_LOSSES = 64  # the walk back gives up after this many unreadable frames
_STANDALONE, _UNKNOWN = -1, -2  # in place of a painter's index

Painters = NDArray[np.int64]  # a frame's index for each cell, in raster order
CellNumbers = NDArray[np.intp]  # in raster order
Contents = list[Plane]  # for each plane, the samples of some cells


class Source(Protocol):
    def read(self, index: int, count: int | None = None, /) -> bytes: ...


@dataclass(frozen=True)
class _Diff:
    info: frame.RoiInfo
    cells: CellNumbers
    by_pixel: bool  # its mask is of single pixels


@dataclass(frozen=True)
class _Decoded:
    cells: CellNumbers
    contents: Contents


@dataclass
class _Run:
    """A standalone frame's picture, and what is known of the frames after it."""

    span: range
    standalone: _Decoded  # of every cell
    last_id: int | None
    intact: bool  # false if no standalone frame decoded, so that it is all grey
    diffs: dict[int, _Diff] = field(default_factory=dict)  # all but the empty ones, in order
    losses: dict[int, DamagedError] = field(default_factory=dict)  # frames of unknown extent
    reported: set[int] = field(default_factory=set)


class _Canvas(RoiDecoder):
    """A decoder whose picture may also be read and written by the cell."""

    def __init__(self, video_format: VideoFormat) -> None:
        super().__init__(video_format)
        rows, self._columns = self._nothing.grid.shape
        self._by_cell = []  # the planes again, padded to whole cells: row, column, y, x
        for at, (across, down) in enumerate(video_format.subsampling):
            tall, wide = 1 << CELL_LOG2 - down, 1 << CELL_LOG2 - across
            padded = np.zeros((rows * tall, self._columns * wide), np.uint8)
            height, width = video_format.plane_shapes[at]
            self._planes[at] = padded[:height, :width]
            self._by_cell.append(padded.reshape(rows, tall, self._columns, wide).swapaxes(1, 2))

    def take(self, cells: CellNumbers) -> Contents:
        places = np.divmod(cells, self._columns)
        return [plane[places] for plane in self._by_cell]

    def put(self, cells: CellNumbers, contents: Contents) -> None:
        places = np.divmod(cells, self._columns)
        for plane, samples in zip(self._by_cell, contents, strict=True):
            plane[places] = samples

    def decode_cells(self, payload: bytes, info: frame.RoiInfo, cells: CellNumbers) -> Contents:
        """Leaves the picture around them in no particular state."""
        self._check_geometry(payload, info)
        marked = np.zeros_like(self._nothing.grid)
        marked.flat[cells] = True
        for box, planes in self._decode(payload, Cells(marked), threads=1):
            self._paste(planes, self._planes, box, None)
        return self.take(cells)

    def fill(self, value: int) -> None:
        for plane in self._planes:
            plane[:] = value


class Replay:
    """For one store of frames, and one thread at a time."""

    def __init__(self, video_format: VideoFormat) -> None:
        self.format = video_format
        self._shape = grid_shape(video_format.width, video_format.height)
        self.decoder = _Canvas(video_format)  # holds the picture last asked for
        self._run: _Run | None = None
        self._decoded: LRUCache[int, _Decoded] = LRUCache(
            _KEPT_BYTES, lambda decoded: sum(plane.nbytes for plane in decoded.contents)
        )
        self._shown: Painters = np.full(self._shape, _UNKNOWN).ravel()

    @property
    def start(self) -> int | None:
        """The standalone frame under the picture last asked for."""
        return self._run.span.start if self._run and self._run.intact else None

    def planes(self, source: Source, index: int, on_damage: OnDamage) -> tuple[Plane, ...]:
        """A damaged frame that may show goes to `on_damage`. If that returns, it is left out."""
        run = self._run
        if run is None or index not in run.span:
            run = self._run = self._walk_back(source, index)
        for at, error in list(run.losses.items()):
            if at <= index:
                self._report(run, at, error, on_damage)
        diffs = {at: diff for at, diff in run.diffs.items() if at <= index}
        if any(diff.by_pixel for diff in diffs.values()):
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
                self.decoder.fill(MID_GREY)
                run = self._start(at, None)
                break
            try:
                info = frame.describe(partial(source.read, at))
                if info.standalone:
                    self.decoder.apply(_checked(source, at, info), key=True)
                    run = self._start(at, info.id)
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

    def _start(self, index: int, frame_id: int | None) -> _Run:
        """From the picture that the decoder holds."""
        self._shown[:] = _STANDALONE
        self._decoded.clear()
        cells = np.arange(self._shown.size)
        standalone = _Decoded(cells, self.decoder.take(cells))
        return _Run(range(index, index + 1), standalone, frame_id, intact=frame_id is not None)

    def _append(self, run: _Run, index: int, info: frame.RoiInfo, *, follows_loss: bool) -> None:
        follows, run.last_id = info.base == run.last_id, info.id
        if info.diff_rungs:
            mask = Cells.parse(info.mask, self.format.width, self.format.height)
            cells = np.flatnonzero(mask.coarse())
            run.diffs[index] = _Diff(info, cells, mask.size_log2 != CELL_LOG2)
        if not (follows or follows_loss):
            raise DamagedError("the frame that it builds on is missing")

    def _paint_what_shows(
        self, source: Source, run: _Run, diffs: dict[int, _Diff]
    ) -> dict[int, DamagedError]:
        """Returns the diffs that turned out damaged, whose cells are yet to be painted."""
        wanted = np.full_like(self._shown, _STANDALONE)
        for at, diff in diffs.items():
            wanted[diff.cells] = at
        changing = np.flatnonzero(wanted != self._shown)
        painters, self._shown[changing] = wanted[changing], _UNKNOWN  # in case a read fails
        needs = {at: changing[painters == at] for at in np.unique(painters).tolist()}
        if (cells := needs.pop(_STANDALONE, None)) is not None:
            self._put_from(run.standalone, cells)
        for at in needs.keys() & self._decoded.keys():
            if np.isin(needs[at], self._decoded[at].cells, kind="table").all():
                self._put_from(self._decoded[at], needs.pop(at))
        damage, scratch = {}, threading.local()

        def decode(at: int, cells: CellNumbers) -> _Decoded:
            info = diffs[at].info
            scratch.canvas = getattr(scratch, "canvas", None) or _Canvas(self.format)
            data = _checked(source, at, info)
            return _Decoded(cells, scratch.canvas.decode_cells(data, info, cells))

        with ThreadPoolExecutor(THREADS, "replay") as pool:
            decoding = {
                at: pool.submit(decode, at, self._cells_to_decode(at, diffs[at], cells))
                for at, cells in needs.items()
            }
            for at, cells in needs.items():
                try:
                    decoded = decoding.pop(at).result()
                except DamagedError as error:
                    damage[at] = error
                    continue
                self._put_from(decoded, cells)
                with suppress(ValueError):  # it is larger than the whole cache
                    self._decoded[at] = decoded
        self._shown = np.where(np.isin(wanted, list(damage)), _UNKNOWN, wanted)
        return damage

    def _paint_in_order(
        self, source: Source, run: _Run, diffs: dict[int, _Diff], on_damage: OnDamage
    ) -> None:
        """Under a mask of single pixels, one chroma sample may have several painters."""
        self._shown[:] = _UNKNOWN
        self.decoder.put(run.standalone.cells, run.standalone.contents)
        for at, diff in diffs.items():
            try:
                self.decoder.apply(_checked(source, at, diff.info), key=False)
            except DamagedError as error:
                self._report(run, at, error, on_damage)

    def _cells_to_decode(self, index: int, diff: _Diff, needed: CellNumbers) -> CellNumbers:
        """A step back will want more of the diff, so take what costs little more.

        A diff that is needed a second time is being uncovered step by step, and is taken whole.
        """
        patches = np.unique(self._patch_of(needed))
        scattered = len(patches) << 2 * _PATCH_LOG2 >= _SCATTERED_SHARE * self._shown.size
        if scattered or index in self._decoded:
            return diff.cells
        return diff.cells[np.isin(self._patch_of(diff.cells), patches)]

    def _patch_of(self, cells: CellNumbers) -> CellNumbers:
        rows, columns = np.divmod(cells, self._shape[1])
        patches: CellNumbers = (rows >> _PATCH_LOG2) * self._shape[1] + (columns >> _PATCH_LOG2)
        return patches

    def _put_from(self, decoded: _Decoded, cells: CellNumbers) -> None:
        places = np.searchsorted(decoded.cells, cells)
        self.decoder.put(cells, [plane[places] for plane in decoded.contents])


def _checked(source: Source, index: int, info: frame.RoiInfo) -> bytes:
    data = source.read(index)
    frame.verify(data, info)
    return data
