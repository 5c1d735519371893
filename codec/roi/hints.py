"""What an encoder notes about each cell of a diff, so that thin links paint no worse pixel.

See "The hints" in docs/roi-frames.md.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError

_LAYER_BITS, _RETURNED, _RESTED = 3, 4, 8


@dataclass(frozen=True, eq=False)
class Hints:
    """An entry for each cell of the mask, in raster order."""

    layers: NDArray[np.uint8]  # so many may be painted before they beat what the viewer has
    returned: NDArray[np.bool_]  # `layers` is measured against the ground, not the last picture
    rested: NDArray[np.bool_]  # the last picture is the cell's ground from now on

    def __bytes__(self) -> bytes:
        symbols = np.zeros(len(self.layers) + len(self.layers) % 2, np.uint8)
        symbols[: len(self.layers)] = (
            self.layers + _RETURNED * self.returned + _RESTED * self.rested
        )
        deflater = zlib.compressobj(wbits=-15, strategy=zlib.Z_HUFFMAN_ONLY)
        return deflater.compress((symbols[::2] << 4 | symbols[1::2]).tobytes()) + deflater.flush()

    @classmethod
    def parse(cls, data: bytes, cells: int) -> Hints:
        inflater, size = zlib.decompressobj(-15), (cells + 1) // 2
        try:
            pairs = np.frombuffer(inflater.decompress(data, size + 1), np.uint8)
        except zlib.error:
            raise DamagedError("the hints do not inflate") from None
        if len(pairs) != size or not inflater.eof:
            raise DamagedError("the hints do not fit the mask")
        symbols = np.column_stack([pairs >> 4, pairs]).ravel()[:cells]
        layers = (symbols & _LAYER_BITS).astype(np.uint8)
        return cls(layers, symbols & _RETURNED > 0, symbols & _RESTED > 0)
