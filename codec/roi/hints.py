"""What an encoder notes about each cell of a diff, so that thin links paint no worse pixel.

See "The hints" in docs/roi-frames.md.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError
from codec.pictures.cells import Grid

_LAYER_BITS, _RETURNED, _RESTED = 3, 4, 8
_ERROR_PER_PLANE = 2.5


def error_of(coarseness: float) -> float:
    """The squared error that lacking so many bit-planes adds, up to a factor."""
    return float(_ERROR_PER_PLANE**coarseness - 1)


class Squares:
    """The squares of 1 or 2x2 cells that hold a mask's cells, in raster order. Each has a hint."""

    def __init__(self, mask: Grid, side_log2: int) -> None:
        self.side_log2, self._shape = side_log2, mask.shape
        self.cells = np.flatnonzero(mask)
        self.of_cells = np.arange(len(self.cells))  # the square of each
        self._places = self.cells
        if side_log2:
            rows, columns = np.divmod(self.cells.astype(np.int32), mask.shape[1])
            self._across = (mask.shape[1] + 1) // 2
            places = (rows >> 1) * self._across + (columns >> 1)
            used = np.zeros(len(mask) * self._across, np.bool_)
            used[places] = True
            self._places, ranks = np.flatnonzero(used), np.empty(len(used), np.intp)
            ranks[self._places] = np.arange(len(self._places))
            self.of_cells = ranks[places]

    def __len__(self) -> int:
        return len(self._places)

    def members(self) -> NDArray[np.intp]:
        """A column for each square: all its cells, in the mask or not. At an edge, some repeat."""
        if not self.side_log2:
            return self.cells[None]
        (rows, columns), (down, across) = np.divmod(self._places, self._across), self._shape
        ys, xs = (
            (2 * n, np.minimum(2 * n + 1, end - 1)) for n, end in ((rows, down), (columns, across))
        )
        return np.array([y * across + x for y in ys for x in xs])


@dataclass(frozen=True, eq=False)
class Hints:
    """An entry for each square."""

    squares: Squares
    layers: NDArray[np.uint8]  # so many paint it no better than the older picture shows it
    returned: NDArray[np.bool_]  # the older picture is the ground, not the frame before
    rested: NDArray[np.bool_]  # the frame before is the square's ground from now on

    def __bytes__(self) -> bytes:
        count = len(self.squares)
        symbols = np.zeros(count + count % 2, np.uint8)
        symbols[:count] = self.layers + _RETURNED * self.returned + _RESTED * self.rested
        deflater = zlib.compressobj(wbits=-15, strategy=zlib.Z_RLE)
        pairs = deflater.compress((symbols[::2] << 4 | symbols[1::2]).tobytes())
        return bytes([self.squares.side_log2]) + pairs + deflater.flush()

    @classmethod
    def parse(cls, data: bytes, mask: Grid) -> Hints:
        if data[0] > 1:
            raise DamagedError("the hints are for squares of an unknown size")
        squares, inflater = Squares(mask, data[0]), zlib.decompressobj(-15)
        size = (len(squares) + 1) // 2
        try:
            pairs = np.frombuffer(inflater.decompress(data[1:], size + 1), np.uint8)
        except zlib.error:
            raise DamagedError("the hints do not inflate") from None
        if len(pairs) != size or not inflater.eof:
            raise DamagedError("the hints do not fit the mask")
        symbols = np.column_stack([pairs >> 4, pairs]).ravel()[: len(squares)]
        layers = (symbols & _LAYER_BITS).astype(np.uint8)
        return cls(squares, layers, symbols & _RETURNED > 0, symbols & _RESTED > 0)
