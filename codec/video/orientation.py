"""Turning frames the way that their display matrix asks."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass, replace
from fractions import Fraction

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer

from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.video.frames import format_of, to_planes


@dataclass(frozen=True)
class Orientation:
    """Applied in the order of the fields."""

    transpose: bool = False
    mirror: bool = False
    flip: bool = False
    tilt_degrees: float = 0  # clockwise, for an angle that is no multiple of 90

    @classmethod
    def of(cls, frame: av.VideoFrame) -> Orientation:
        # frame.side_data would tie the frame into a cycle, which holds its memory for long.
        matrix = SideDataContainer(frame).get("DISPLAYMATRIX")  # type: ignore[call-arg]
        if matrix is None:
            return cls()
        # ISO/IEC 14496-12, 6.2.2: (x, y) is shown at (ax + cy, bx + dy).
        a, b, _, c, d = struct.unpack_from("=5i", bytes(matrix))
        if a * d == b * c:
            return cls()
        degrees = math.degrees(math.atan2(b, a))
        if abs(math.remainder(degrees, 90)) > 1:
            return cls(flip=a * d < b * c, tilt_degrees=degrees)
        if abs(b) > abs(a):
            return cls(transpose=True, mirror=c < 0, flip=b < 0)
        return cls(mirror=a < 0, flip=d < 0)

    def is_exact(self, source: VideoFormat) -> bool:
        """Whether turning only moves samples. A quarter turn of 4:2:2 is no layout of ours."""
        return not self.tilt_degrees and not (self.transpose and source.layout == "yuv422")

    def shown_format(self, frame: av.VideoFrame, pixel_aspect: Fraction) -> VideoFormat:
        """Our nearest format for the frame as it should be shown."""
        shown = format_of(frame, pixel_aspect)
        if self.transpose:
            layout = "yuv444" if shown.layout == "yuv422" else shown.layout
            shown = replace(_transposed(shown), layout=layout)
        return shown

    def upright(self, frame: av.VideoFrame, shown: VideoFormat) -> Picture:
        """The frame as it should be shown, in that format."""
        unturned = to_planes(frame, _transposed(shown) if self.transpose else shown)
        planes = tuple(map(self._turned, unturned))
        return Picture(shown, self._tilted(planes, shown) if self.tilt_degrees else planes)

    def _turned(self, plane: Plane) -> Plane:
        if not (self.transpose or self.mirror or self.flip):
            return plane
        plane = plane.T if self.transpose else plane
        return plane[:: -1 if self.flip else 1, :: -1 if self.mirror else 1].copy()

    def _tilted(self, planes: tuple[Plane, ...], shown: VideoFormat) -> tuple[Plane, ...]:
        import cv2

        black = (0, 0, 0) if shown.layout == "rgb" else (0 if shown.full_range else 16, 128, 128)
        centre = ((shown.width - 1) / 2, (shown.height - 1) / 2)
        turn = cv2.getRotationMatrix2D(centre, -self.tilt_degrees, 1)
        tilted = []
        for plane, (x, y), fill in zip(planes, shown.subsampling, black, strict=False):
            scaled = np.diag([0.5**x, 0.5**y]) @ turn @ np.diag([2**x, 2**y, 1])
            moved = cv2.warpAffine(plane, scaled, plane.shape[::-1], borderValue=(fill,))
            tilted.append(np.asarray(moved, np.uint8))
        return tuple(tilted)


def _transposed(source: VideoFormat) -> VideoFormat:
    aspect = 1 / source.pixel_aspect
    return replace(source, width=source.height, height=source.width, pixel_aspect=aspect)
