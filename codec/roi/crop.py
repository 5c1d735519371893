"""Frames with only the code-blocks that part of the picture needs. Nothing is coded again."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from codec.jpeg2000 import codestream
from codec.jpeg2000.blocks import BLOCK, BlockLayout, Codewords, Table, block_layout
from codec.jpeg2000.packets import read_packets, write_packets
from codec.pictures.cells import CELL_LOG2, Grid, grid_shape
from codec.pictures.picture import VideoFormat
from codec.roi import frame


class Packets(NamedTuple):
    data: bytes
    lengths: list[int]


@dataclass(frozen=True, eq=False)
class ParsedFrame:
    """A frame, or its diff, taken apart into code-blocks."""

    format: VideoFormat
    info: frame.RoiInfo
    header: bytes
    layers: int
    terminated: bool
    codewords: Codewords
    zero_planes: Table

    @classmethod
    def parse(cls, video_format: VideoFormat, data: bytes, info: frame.RoiInfo) -> ParsedFrame:
        """`data` is all of a frame, or its `diff_bytes`. Raises DamagedError."""
        frame.verify(data, info)
        rungs = len(info.rung_bytes) if len(data) == info.rung_bytes[-1] else info.diff_rungs
        layers, header = rungs // info.resolutions, data[: info.header_bytes]
        _, style, *_ = (segment for segment, _ in codestream.walk(lambda _: header))
        terminated = style.body[8] == codestream.block_style(terminate=True)
        packets = memoryview(data)[len(header) : info.rung_bytes[-1] - len(codestream.EOC)]
        found, zero_planes = read_packets(
            _layout(video_format), layers, packets, terminated=terminated
        )
        codewords = Codewords(found.pieces.copy(), found.data)  # frees the room left for more
        return cls(video_format, info, header, layers, terminated, codewords, zero_planes)

    @property
    def nbytes(self) -> int:
        arrays = self.codewords.pieces, self.codewords.data, self.zero_planes
        return len(self.header) + sum(array.nbytes for array in arrays)

    def cropped(self, cells: Grid, halvings: int, mask: bytes) -> bytes:
        """A frame that decodes as this one does in those cells, with its sides halved so often."""
        return self.with_packets(self.packets(self.pieces_for(cells, halvings)), mask)

    def pieces_for(self, cells: Grid, halvings: int) -> Grid:
        """A flag for each piece. Views that lie close together often need the same ones."""
        return _blocks_reaching(self.format, cells, halvings)[self.codewords.pieces[:, BLOCK]]

    def packets(self, pieces: Grid) -> Packets:
        kept = Codewords(self.codewords.pieces[pieces], self.codewords.data)
        layout, terminated = _layout(self.format), self.terminated
        return Packets(
            *write_packets(layout, self.layers, kept, self.zero_planes, terminated=terminated)
        )

    def with_packets(self, packets: Packets, mask: bytes) -> bytes:
        return frame.with_packets(self.header, self.info, *packets, mask)


def compile_kernels() -> None:
    """Takes seconds the first time, and much less once numba has cached them."""
    layout = _layout(VideoFormat(8, 8, "gray"))
    packets = bytes(layout.levels + 1)
    write_packets(layout, 1, *read_packets(layout, 1, packets))


def _layout(video_format: VideoFormat) -> BlockLayout:
    return block_layout(video_format.plane_shapes, codestream.level_count(video_format))


def _blocks_reaching(video_format: VideoFormat, cells: Grid, halvings: int) -> Grid:
    levels, corners = _reaches(video_format)
    sums = cv2.integral(cells.view(np.uint8)).ravel()[corners]
    reaching: Grid = (sums[0] + sums[1] > sums[2] + sums[3]) & (levels > halvings)
    return reaching


@functools.lru_cache(maxsize=16)
def _reaches(video_format: VideoFormat) -> tuple[Table, Table]:
    """Each block's level, with LL above all; and the corners of the cells that it has a part in,
    as places in their summed-area table."""
    layout = _layout(video_format)
    level = layout.levels - np.maximum(layout.band - 1, 0) // 3
    orientation = np.where(layout.band, (layout.band - 1) % 3 + 1, 0)  # LL, HL, LH, HH
    across, down = np.array(video_format.subsampling)[layout.component].T
    rows, columns = grid_shape(video_format.width, video_format.height)

    def span(first: Table, count: Table, high: Table, log2: Table, limit: int) -> list[Table]:
        # T.800, F.3.8: coefficient n reaches samples 2n - 1 to 2n + 1, or to 2n + 3 if high-pass.
        start, stop = (first - 1 << level) + 1, first + count + high << level
        edges = start << log2 >> CELL_LOG2, -(-(stop << log2) >> CELL_LOG2)
        return [edge.clip(0, limit) for edge in edges]

    left, right = span(layout.left, layout.width, orientation & 1, across, columns)
    top, bottom = span(layout.top, layout.height, orientation >> 1, down, rows)
    top, bottom = top * (columns + 1), bottom * (columns + 1)
    corners = np.array([top + left, bottom + right, top + right, bottom + left])
    return level + (layout.band == 0), corners
