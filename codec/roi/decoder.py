"""Paints ROI frames, and prefixes of them, onto the picture so far."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError
from codec.jpeg2000 import codestream, openjpeg
from codec.pictures.cells import CELL_LOG2, Cells, Grid, grid_shape
from codec.pictures.picture import Plane, VideoFormat
from codec.pictures.view import View, whole_picture, window, windows
from codec.roi import frame
from codec.settings import Region

THREADS = min(4, os.cpu_count() or 1)
_THREADED_FROM_BYTES = 24_000
# Decoding a box costs more a pixel than decoding everything, and a fixed amount besides.
_BOX_PIXEL_COST = 2.5
_BOX_OVERHEAD_PIXELS = 60_000
_MERGE_LOG2 = 2  # cells this close, as a power of two, share a box


class RoiDecoder:
    """With a view, it holds the picture at the view's size and paints only the view's area."""

    def __init__(self, video_format: VideoFormat) -> None:
        self._format, self._view = video_format, View.of(video_format)
        self._planes = [np.zeros(shape, np.uint8) for shape in video_format.plane_shapes]
        self._ground: list[Plane] = []
        self._nothing = Cells(np.zeros(grid_shape(video_format.width, video_format.height), bool))
        self._region: Cells | None = self._nothing

    def look(self, view: View) -> None:
        now, step = self._view.halvings, 1 if view.halvings > self._view.halvings else -1
        for halvings in range(now + step, view.halvings + step, step):
            # Like the wavelet, and unlike a resize, a pyramid keeps the even samples in place.
            scale = cv2.pyrDown if step > 0 else cv2.pyrUp
            sizes = [
                [-(-n >> halvings) for n in shape[::-1]] for shape in self._format.plane_shapes
            ]
            self._planes = [
                np.asarray(scale(plane, dstsize=size), np.uint8)
                for plane, size in zip(self._planes, sizes, strict=True)
            ]
            self._ground = []
        self._view = view

    def apply(
        self, payload: bytes, *, key: bool, cells: Cells | None = None, ground: bool = False
    ) -> None:
        if not payload and not key:
            self._region = self._nothing
            return
        info = frame.describe(lambda _: payload)
        self._check_geometry(payload, info)
        size = self._format.width, self._format.height
        region = Cells.parse(info.mask, *size) if info.mask else None
        target = self._ground_planes() if ground else self._planes
        self._paint(target, payload, cells or (None if key else region))
        self._region = self._region if ground else region

    def save_ground(self, cells: Cells) -> None:
        self._copy_cells(self._planes, self._ground_planes(), cells)

    def restore_ground(self, cells: Cells) -> None:
        self._copy_cells(self._ground_planes(), self._planes, cells)

    def planes(self, region: Region | None = None) -> tuple[Plane, ...]:
        return tuple(part.copy() for part in self._windows(self._planes, region))

    def overlay(self, region: Region | None = None) -> Plane:
        shape = self._windows(self._planes, region)[0].shape
        if self._region is None:
            return np.ones(shape, np.uint8)
        region, halvings = region or whole_picture(self._format), self._view.halvings
        area = View.of(self._format, region).area
        inside = Region(region.x - area.x, region.y - area.y, region.width, region.height)
        marked = _within(self._region, area).samples((area.height, area.width), (halvings,) * 2)
        return window(marked.view(np.uint8), inside, halvings, halvings).copy()

    def _check_geometry(self, payload: bytes, info: frame.RoiInfo) -> None:
        """OpenJPEG allocates by what the header says, so it sees only headers that we write."""
        size, style, *others = (segment for segment, _ in codestream.walk(lambda _: payload))
        layers = int.from_bytes(style.body[2:4])
        known = {codestream.QCD, codestream.QCC, codestream.RGN, codestream.COM, codestream.SOT}
        tile_header = codestream.tile_header(max(0, len(payload) - info.header_bytes - 2))
        if (
            size != codestream.size_segment(self._format)
            or style
            not in (codestream.style_segment(self._format, layers, t) for t in (False, True))
            or not 0 < layers * info.resolutions <= len(info.rung_bytes)
            or any(segment.marker not in known for segment in others)
        ):
            raise DamagedError("the frame does not match the video's format")
        if not payload.endswith(tile_header, 0, info.header_bytes):
            raise DamagedError("the frame is not as long as its header says")

    def _paint(self, target: list[Plane], payload: bytes, cells: Cells | None) -> None:
        # All of it is decoded first, so that a failure leaves the picture as it was.
        patches = [
            (box, [plane.astype(np.uint8) for plane in planes])
            for box, planes in self._decode(payload, cells, threads=THREADS)
        ]
        for box, planes in patches:
            self._paste(planes, target, box, cells)

    def _decode(
        self, payload: bytes, cells: Cells | None, *, threads: int
    ) -> Iterator[tuple[Region, list[NDArray[Any]]]]:
        """Boxes that cover the cells, and their samples, which last until the next box."""
        whole, area, boxes = whole_picture(self._format), self._view.area, self._boxes(cells)
        threads, halvings = (
            threads if len(payload) >= _THREADED_FROM_BYTES else 1,
            self._view.halvings,
        )
        if self._cost(boxes) >= whole.width * whole.height:
            for planes in openjpeg.decompress(payload, [None], threads, halvings):
                yield area, self._windows(planes, area)
        elif boxes:
            edges = [(box.x, box.y, box.x + box.width, box.y + box.height) for box in boxes]
            yield from zip(
                boxes, openjpeg.decompress(payload, edges, threads, halvings), strict=True
            )

    def _copy_cells(self, source: list[Plane], target: list[Plane], cells: Cells) -> None:
        x, y, width, height = cv2.boundingRect(cells.coarse().view(np.uint8))
        if width:
            bounds = Region(*(term << CELL_LOG2 for term in (x, y, width, height)))
            box = View.of(self._format, bounds).area
            self._paste(self._windows(source, box), target, box, cells)

    def _paste(
        self, patches: Sequence[Plane], target: list[Plane], box: Region, cells: Cells | None
    ) -> None:
        halvings = self._view.halvings
        for patch, part, (across, down) in zip(
            patches, self._windows(target, box), self._format.subsampling, strict=True
        ):
            if cells is None:
                part[:] = patch
            else:
                step = across + halvings, down + halvings
                cv2.copyTo(
                    patch, _within(cells, box).samples(patch.shape, step).view(np.uint8), part
                )

    def _windows(self, planes: Sequence[NDArray[Any]], region: Region | None) -> list[Plane]:
        region = region or whole_picture(self._format)
        return windows(planes, self._format, region, self._view.halvings)

    def _ground_planes(self) -> list[Plane]:
        self._ground = self._ground or [np.zeros_like(plane) for plane in self._planes]
        return self._ground

    def _boxes(self, cells: Cells | None) -> list[Region]:
        """Rectangles that cover the marked cells of the area, or the area if that is cheaper."""
        area = self._view.area
        if cells is None:
            return [area]
        grid, step = _within(cells, area).coarse(), 1 << _MERGE_LOG2
        rows, columns = (np.arange(0, count, step) for count in grid.shape)
        near: Grid = np.logical_or.reduceat(np.logical_or.reduceat(grid, rows, 0), columns, 1)
        stats = cv2.connectedComponentsWithStats(near.astype(np.uint8))[2][1:, :4]
        boxes = [
            Region(area.x + x, area.y + y, min(across, area.width - x), min(down, area.height - y))
            for x, y, across, down in (stats * (step << CELL_LOG2)).tolist()
        ]
        return min(boxes, [area], key=self._cost)

    def _cost(self, boxes: list[Region]) -> float:
        """In pixels of a whole picture's decoding."""
        overhead = _BOX_OVERHEAD_PIXELS << 2 * self._view.halvings
        return sum(_BOX_PIXEL_COST * box.width * box.height + overhead for box in boxes)


def _within(cells: Cells, box: Region) -> Cells:
    return Cells(cells.grid[box.slices(cells.size_log2)], cells.size_log2)
