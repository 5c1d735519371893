"""Frames cut down to a view or to the cells that are owed. Viewers share what they can."""

from __future__ import annotations

import asyncio
import importlib
import threading
from dataclasses import replace
from typing import TYPE_CHECKING

from codec.pictures.cells import CELL_LOG2, Cells, Grid, pack_indices
from codec.pictures.view import View
from codec.roi.frame import RoiInfo, describe
from server.streams.base import LoadedFrame, Stream
from server.streams.sharing import SharedJobs, cache, remember

if TYPE_CHECKING:
    from codec.roi.crop import ParsedFrame

_compiled = threading.Event()
_compiling: SharedJobs[None] = SharedJobs()
_preparing: set[asyncio.Task[None]] = set()


async def prepare() -> None:
    """Cropping needs numba, which is slow to load, so a server loads it only on demand."""
    if not _compiled.is_set():
        await _compiling.run(asyncio.get_running_loop(), _compile)


def is_prepared() -> bool:
    """If not, it soon will be."""
    if not (_compiled.is_set() or _preparing):
        _preparing.add(task := asyncio.create_task(prepare()))
        task.add_done_callback(_preparing.discard)
    return _compiled.is_set()


def to_view(stream: Stream, frame: LoadedFrame, view: View, *, whole: bool) -> LoadedFrame:
    """All of a standalone frame that is loaded whole, or else only its diff, which may be empty."""
    info = frame.info
    whole = whole or info.diff_rungs == len(info.rung_bytes)
    key = stream.tag, info.id, info.base, whole, view.area, view.halvings
    cropped: LoadedFrame | None = cache.get(key)
    if cropped is None:
        cells, mask = _mask_within(stream, frame, view)
        if whole and info.standalone:
            cells = view.cells(frame.format)
        if (whole or info.diff_rungs) and cells.any():
            parsed = _parsed(stream, frame, whole)
            pieces = parsed.pieces_for(cells, view.halvings)
            alike = stream.tag, info.id, info.base, whole, pieces.tobytes()
            if (packets := cache.get(alike)) is None:
                remember(alike, packets := parsed.packets(pieces))
            cropped = _framed(frame, parsed.with_packets(packets, mask))
        else:
            cropped = replace(frame, info=replace(info, diff_rungs=0, standalone=False), data=b"")
        remember(key, cropped)
        return cropped
    # An edit may repeat a frame at another time.
    return replace(frame, info=cropped.info, data=cropped.data)


def to_cells(stream: Stream, frame: LoadedFrame, view: View, cells: Grid) -> LoadedFrame:
    """A standalone frame that is loaded whole, and will be right only in those cells."""
    _, mask = _mask_within(stream, frame, view)
    return _framed(frame, _parsed(stream, frame, True).cropped(cells, view.halvings, mask))


def _compile() -> None:
    importlib.import_module("codec.roi.crop").compile_kernels()
    _compiled.set()


def _parsed(stream: Stream, frame: LoadedFrame, whole: bool) -> ParsedFrame:
    from codec.roi.crop import ParsedFrame

    info = frame.info
    assert isinstance(info, RoiInfo)
    key = stream.tag, info.id, info.base, whole, "parsed"
    parsed: ParsedFrame | None = cache.get(key)
    if parsed is None:
        data = frame.data if whole else frame.data[: info.diff_bytes]
        remember(key, parsed := ParsedFrame.parse(frame.format, data, info))
    return parsed


def _mask_within(stream: Stream, frame: LoadedFrame, view: View) -> tuple[Grid, bytes]:
    """The part of a frame's mask that is in view: in 8x8 cells, and packed."""
    if not frame.info.mask:
        return view.cells(frame.format), b""
    key = stream.tag, frame.info.id, frame.info.base, "mask"
    grid: Grid | None = cache.get(key)
    if grid is None:
        grid = Cells.parse(frame.info.mask, frame.format.width, frame.format.height).grid
        remember(key, grid)
    size_log2 = frame.info.mask[0]
    mask = Cells(grid & view.cells(frame.format, size_log2), size_log2)
    if size_log2 == CELL_LOG2:
        return mask.grid, pack_indices(mask.grid.ravel().nonzero()[0])
    return mask.coarse(), bytes(mask)


def _framed(frame: LoadedFrame, data: bytes) -> LoadedFrame:
    return replace(frame, info=describe(lambda _: data), data=data)
