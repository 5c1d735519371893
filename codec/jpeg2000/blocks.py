"""A frame as a set of code-blocks: where each lies, and the bytes that code it (T.800, B.7)."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codec.jpeg2000.codestream import BLOCK_SIDE
from codec.jpeg2000.subbands import band_shape, place_of, subbands_of
from codec.support.kernels import kernel

Table = NDArray[np.int64]
Bytes = NDArray[np.uint8]
# The columns of a piece.
BLOCK, LAYER, PASSES, OFFSET, LENGTH = range(5)


@dataclass(frozen=True, eq=False)
class BlockLayout:
    """Blocks are numbered as a layer's packets list them: by resolution, component and subband."""

    levels: int
    subbands: Table  # in that order: its packet within a layer, first block, rows, columns
    grids: Table  # by component and subband: first block, columns
    # For each block. Places and sizes count its subband's coefficients.
    component: Table
    band: Table
    top: Table
    left: Table
    height: Table
    width: Table

    def __len__(self) -> int:
        return len(self.band)

    @property
    def components(self) -> int:
        return len(self.grids)


@functools.lru_cache(maxsize=64)
def block_layout(plane_shapes: tuple[tuple[int, int], ...], levels: int) -> BlockLayout:
    subbands, blocks = [], list[tuple[int, ...]]()
    grids = np.zeros((len(plane_shapes), 3 * levels + 1, 2), np.int64)
    for resolution in range(levels + 1):
        for component, own_levels in enumerate(subbands_of(plane_shapes, levels).levels):
            packet = resolution * len(plane_shapes) + component
            for band in range(max(3 * resolution - 2, 0), 3 * resolution + 1):
                rows, columns = map(int, band_shape(*place_of(own_levels, band)))
                tops, lefts = range(0, rows, BLOCK_SIDE), range(0, columns, BLOCK_SIDE)
                subbands.append((packet, len(blocks), len(tops), len(lefts)))
                grids[component, band] = len(blocks), len(lefts)
                blocks += [
                    (component, band, y, x, min(rows - y, BLOCK_SIDE), min(columns - x, BLOCK_SIDE))
                    for y in tops
                    for x in lefts
                ]
    return BlockLayout(levels, np.array(subbands), grids, *np.array(blocks).T.copy())


@dataclass(frozen=True, eq=False)
class Codewords:
    """The coded bytes of some blocks, in pieces: a row for some coding passes of one block.

    A block's pieces are in the order of their passes, and so their layers never fall.
    """

    pieces: Table
    data: Bytes

    @classmethod
    def joined(cls, parts: Sequence[Codewords]) -> Codewords:
        pieces, offset = [np.empty((0, 5), np.int64)], 0
        for part in parts:
            pieces.append(part.pieces.copy())
            pieces[-1][:, OFFSET] += offset
            offset += len(part.data)
        data = np.concatenate([np.empty(0, np.uint8), *(part.data for part in parts)])
        return cls(np.concatenate(pieces), data)

    def of(self, blocks: NDArray[np.bool_]) -> Codewords:
        """Only the blocks that are marked."""
        return Codewords(self.pieces[blocks[self.pieces[:, BLOCK]]], self.data)

    def delayed(self, layers: int) -> Codewords:
        """The same, so many layers later."""
        pieces = self.pieces.copy()
        pieces[:, LAYER] += layers
        return Codewords(pieces, self.data)

    def trimmed(self) -> Codewords:
        """Without the bytes that no piece uses."""
        pieces = self.pieces.copy()
        return Codewords(pieces, _pack(pieces, self.data))


@kernel
def copy_bytes(source: Bytes, start: int, target: Bytes, at: int, count: int) -> None:
    taken, given = source[start : start + count], target[at : at + count]
    for j in range(len(taken)):
        given[j] = taken[j]


@kernel
def _pack(pieces: Table, data: Bytes) -> Bytes:
    packed, at = np.empty(pieces[:, LENGTH].sum(), np.uint8), 0
    for i in range(len(pieces)):
        copy_bytes(data, pieces[i, OFFSET], packed, at, pieces[i, LENGTH])
        pieces[i, OFFSET] = at
        at += pieces[i, LENGTH]
    return packed
