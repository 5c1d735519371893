"""Where an event moved: a coarse map that describes itself, and is small enough to store."""

import struct

from codec.events.notes import Box
from codec.settings import Region

_SQUARES = 48  # along the picture's longer side
# a square's side in pixels, the first column and row, and the columns; then a bit for each square
_HEAD = struct.Struct(">H3B")


class Footprint:
    def __init__(self, width: int, height: int) -> None:
        self._side = -(-max(width, height) // _SQUARES)
        self._rows: dict[int, int] = {}  # a bit for each column

    def add(self, box: Box) -> None:
        columns = _bits(box.left // self._side, -(-box.right // self._side))
        for row in range(box.top // self._side, -(-box.bottom // self._side)):
            self._rows[row] = self._rows.get(row, 0) | columns

    def __bytes__(self) -> bytes:
        if not self._rows:
            return b""
        top = min(self._rows)
        left = min((marks & -marks).bit_length() for marks in self._rows.values()) - 1
        columns = max(self._rows.values()).bit_length() - left
        marks = sum(marks >> left << (row - top) * columns for row, marks in self._rows.items())
        packed = marks.to_bytes(-(-marks.bit_length() // 8), "little")
        return _HEAD.pack(self._side, left, top, columns) + packed


def touches(footprint: bytes, region: Region) -> bool:
    """Whether anything moved in the region. Bytes that are no footprint touch nothing."""
    if len(footprint) <= _HEAD.size:
        return False
    side, left, top, columns = _HEAD.unpack_from(footprint)
    if not (side and columns):
        return False
    marks = int.from_bytes(footprint[_HEAD.size :], "little")
    first = max(region.x // side - left, 0)
    end = min(-(-(region.x + region.width) // side) - left, columns)
    if first >= end:
        return False
    wanted = _bits(first, end)
    last_row = min((region.y + region.height - 1) // side - top, marks.bit_length() // columns)
    rows = range(max(region.y // side - top, 0), last_row + 1)
    return any(marks >> row * columns & wanted for row in rows)


def _bits(first: int, end: int) -> int:
    return (1 << end) - (1 << first)
