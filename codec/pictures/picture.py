"""Uncompressed pictures, and the clock that times them."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError, RoistreamError
from codec.pictures.limits import MAX_PICTURE_PIXELS, MAX_SIDE_PIXELS

# Divides evenly by every common frame rate, the NTSC ones included.
TICKS_PER_SECOND = 360_000

Plane = NDArray[np.uint8]
Layout = Literal["gray", "yuv420", "yuv422", "yuv444", "rgb"]

# Per plane, log2 of the horizontal and the vertical subsampling.
_SUBSAMPLING: dict[str, tuple[tuple[int, int], ...]] = {
    "gray": ((0, 0),),
    "yuv420": ((0, 0), (1, 1), (1, 1)),
    "yuv422": ((0, 0), (1, 0), (1, 0)),
    "yuv444": ((0, 0),) * 3,
    "rgb": ((0, 0),) * 3,
}
UNSPECIFIED = 2
CHROMA_SITINGS = ("left", "topleft")
# Kr and Kb by H.273 matrix code. FFmpeg shows anything else as BT.601.
_LUMA_WEIGHTS = {
    1: (0.2126, 0.0722),
    4: (0.30, 0.11),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}


@dataclass(frozen=True)
class VideoFormat:
    """What all pictures of a video share. Samples have 8 bits; colour codes are ITU-T H.273's."""

    width: int
    height: int
    layout: Layout = "yuv420"
    full_range: bool = False
    matrix: int = UNSPECIFIED
    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    pixel_aspect: Fraction = Fraction(1)
    chroma_siting: str | None = None  # of 4:2:0, if it is known to be off centre

    def __post_init__(self) -> None:
        if self.layout not in _SUBSAMPLING:
            raise RoistreamError(f"unknown pixel layout {self.layout!r}")
        sides_fit = all(1 <= side <= MAX_SIDE_PIXELS for side in (self.width, self.height))
        if not sides_fit or self.width * self.height > MAX_PICTURE_PIXELS:
            raise RoistreamError(
                f"a {self.width}x{self.height} picture is outside the limits: 1 to "
                f"{MAX_SIDE_PIXELS} pixels a side and {MAX_PICTURE_PIXELS} in all"
            )

    @property
    def subsampling(self) -> tuple[tuple[int, int], ...]:
        """For each plane, log2 of its horizontal and vertical subsampling."""
        return _SUBSAMPLING[self.layout]

    @property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        """Rows and columns of each plane; odd sizes round up."""
        return tuple((-(-self.height >> y), -(-self.width >> x)) for x, y in self.subsampling)

    @property
    def luma_weights(self) -> tuple[float, float]:
        """Kr and Kb of the colour matrix."""
        return _LUMA_WEIGHTS.get(self.matrix, (0.299, 0.114))

    def to_json(self) -> dict[str, Any]:
        known = {name: value for name, value in asdict(self).items() if value is not None}
        return known | {"pixel_aspect": list(self.pixel_aspect.as_integer_ratio())}

    @classmethod
    def from_json(cls, fields: Any) -> VideoFormat:
        try:
            numbers = ("width", "height", "matrix", "primaries", "transfer")
            across, down = (int(term) for term in fields["pixel_aspect"])
            if across < 1 or down < 1:
                raise ValueError("pixel_aspect")
            siting = fields.get("chroma_siting")
            return cls(
                **{name: int(fields[name]) for name in numbers},
                layout=fields["layout"],
                full_range=bool(fields["full_range"]),
                pixel_aspect=Fraction(across, down),
                chroma_siting=siting if siting in CHROMA_SITINGS else None,
            )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise DamagedError(f"the picture format is malformed ({error})") from None


@dataclass(frozen=True, eq=False)
class Picture:
    """C-contiguous, writable planes (Y, Cb, Cr or R, G, B) that nobody changes once made."""

    format: VideoFormat
    planes: tuple[Plane, ...]
    time_ticks: int = 0
    duration_ticks: int = TICKS_PER_SECOND // 25
