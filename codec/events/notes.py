"""What a frame's header says of the things that move in it. See "Motion" in docs/roi-frames.md."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from codec.pictures.picture import TICKS_PER_SECOND

LOOK_TICKS = TICKS_PER_SECOND // 5  # how often a picture is examined for motion
MAX_BOXES = 12
_STEPS = 256


class Box(NamedTuple):
    """Edges, in pixels. The right and the bottom are left out."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def around(cls, boxes: Iterable[Box]) -> Box:
        lefts, tops, rights, bottoms = zip(*boxes, strict=True)
        return cls(min(lefts), min(tops), max(rights), max(bottoms))

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def height(self) -> int:
        return self.bottom - self.top

    def gap(self, other: Box) -> int:
        """How far apart they are; negative if they overlap."""
        across = max(self.left - other.right, other.left - self.right)
        return max(across, self.top - other.bottom, other.top - self.bottom)


class Note(NamedTuple):
    share: float  # of the picture that moves
    boxes: list[Box]

    def pack(self, width: int, height: int) -> bytes:
        packed = [math.ceil(255 * math.sqrt(self.share))]
        for left, top, right, bottom in self.boxes:
            packed += left * _STEPS // width, top * _STEPS // height
            packed += (right * _STEPS - 1) // width, (bottom * _STEPS - 1) // height
        return bytes(packed)

    @classmethod
    def parse(cls, data: bytes, width: int, height: int) -> Note:
        """Any bytes but none give a note, whose boxes lie in the picture."""
        edges = iter(data[1 : 1 + 4 * MAX_BOXES])
        boxes = [
            Box(
                left * width // _STEPS,
                top * height // _STEPS,
                -(-(right + 1) * width // _STEPS),
                -(-(bottom + 1) * height // _STEPS),
            )
            for left, top, right, bottom in zip(edges, edges, edges, edges, strict=False)
            if left <= right and top <= bottom
        ]
        return cls((data[0] / 255) ** 2, boxes)
