"""Paints ROI frames, and prefixes of them, onto the picture so far."""

import os

import cv2
import numpy as np

from codec.errors import DamagedError
from codec.jpeg2000 import codestream, openjpeg
from codec.jpeg2000.openjpeg import Box
from codec.pictures.cells import CELL_LOG2, Cells, Grid, grid_shape
from codec.pictures.picture import Plane, VideoFormat
from codec.roi import frame

_THREADED_FROM_BYTES = 24_000
_MAX_THREADS = 4
# Decoding a box costs more a pixel than decoding everything, and a fixed amount besides.
_BOX_PIXEL_COST = 2.5
_BOX_OVERHEAD_PIXELS = 60_000
_MERGE_LOG2 = 2  # cells this close, as a power of two, share a box


class RoiDecoder:
    def __init__(self, video_format: VideoFormat) -> None:
        self._format = video_format
        self._planes = [np.zeros(shape, np.uint8) for shape in video_format.plane_shapes]
        self._nothing = Cells(np.zeros(grid_shape(video_format.width, video_format.height), bool))
        self._region: Cells | None = self._nothing

    def apply(self, payload: bytes, *, key: bool, cells: Cells | None = None) -> None:
        if not payload and not key:
            self._region = self._nothing
            return
        info = frame.describe(lambda _: payload)
        self._check_geometry(payload, info)
        size = self._format.width, self._format.height
        region = Cells.parse(info.mask, *size) if info.mask else None
        self._paint(payload, cells or (None if key else region))
        self._region = region

    def planes(self) -> tuple[Plane, ...]:
        return tuple(plane.copy() for plane in self._planes)

    def overlay(self) -> Plane:
        shape = self._format.plane_shapes[0]
        if self._region is None:
            return np.ones(shape, np.uint8)
        return self._region.samples(shape).astype(np.uint8)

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

    def _paint(self, payload: bytes, cells: Cells | None) -> None:
        width, height = self._format.width, self._format.height
        boxes = _boxes(cells.coarse(), width, height) if cells else [None]
        threads = min(_MAX_THREADS, os.cpu_count() or 1)
        decoded = openjpeg.decompress(
            payload, boxes, threads if len(payload) >= _THREADED_FROM_BYTES else 1
        )
        # All of it is decoded first, so that a failure leaves the picture as it was.
        patches = [[plane.astype(np.uint8) for plane in planes] for planes in decoded]
        if cells is None:
            self._planes = patches[0]
            return
        for box, planes in zip(boxes, patches, strict=True):
            left, top, right, bottom = box or (0, 0, width, height)
            log2 = cells.size_log2
            grid = cells.grid[top >> log2 : -(-bottom >> log2), left >> log2 : -(-right >> log2)]
            for target, patch, (across, down) in zip(
                self._planes, planes, self._format.subsampling, strict=True
            ):
                window = target[top >> down :, left >> across :][: len(patch), : patch.shape[1]]
                inside = Cells(grid, log2).samples(patch.shape, (across, down))
                cv2.copyTo(patch, inside.view(np.uint8), window)


def _boxes(grid: Grid, width: int, height: int) -> list[Box | None]:
    """Rectangles that cover the marked cells, or None alone if the whole picture is cheaper."""
    step = 1 << _MERGE_LOG2
    rows, columns = (np.arange(0, count, step) for count in grid.shape)
    near = np.logical_or.reduceat(np.logical_or.reduceat(grid, rows, 0), columns, 1)
    stats = cv2.connectedComponentsWithStats(near.astype(np.uint8))[2][1:, :4]
    boxes: list[Box | None] = []
    cost = 0.0
    for x, y, across, down in (stats * (step << CELL_LOG2)).tolist():
        boxes.append((x, y, min(x + across, width), min(y + down, height)))
        cost += _BOX_PIXEL_COST * across * down + _BOX_OVERHEAD_PIXELS
    return boxes if cost < width * height else [None]
