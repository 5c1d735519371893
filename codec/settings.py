"""What a user may choose about encoding. Light to import, so that --help is quick."""

from __future__ import annotations

from dataclasses import dataclass

from codec.errors import RoistreamError
from codec.pictures.limits import MAX_SIDE_PIXELS

PROFILE_NAMES = ("roi", "pixelstate")
MASK_RULES = ("guarded", "published", "none")
MIN_QUALITY_DB, MAX_QUALITY_DB = 20, 60
MAX_SHIFT_LEVEL = 15
MAX_TOLERANCE = 64
MIN_FPS, MAX_FPS = 0.01, 1000


@dataclass(frozen=True)
class Region:
    """A rectangle, in pixels from the top left corner."""

    x: int
    y: int
    width: int
    height: int

    @classmethod
    def parse(cls, text: str) -> Region:
        try:
            x, y, width, height = (int(term) for term in text.split(","))
        except ValueError:
            raise RoistreamError(f"a region is X,Y,WIDTH,HEIGHT in pixels, not {text!r}") from None
        if min(x, y) < 0 or min(width, height) < 1:
            raise RoistreamError(f"the region {text!r} is empty or starts outside the picture")
        return cls(x, y, width, height)

    def slices(self, cell_log2: int = 0) -> tuple[slice, slice]:
        """Rows and columns of the cells that the region touches."""
        return (
            slice(self.y >> cell_log2, -(-(self.y + self.height) >> cell_log2)),
            slice(self.x >> cell_log2, -(-(self.x + self.width) >> cell_log2)),
        )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to encode. `tolerance` is the pixel-state profile's; `quality` to `compact` are ROI's."""

    profile: str = "roi"
    quality: float = 40.0
    lossless: bool = False
    shift_level: int = 12
    mask: str = "guarded"
    compact: bool = False
    tolerance: int = 6
    always: tuple[Region, ...] = ()
    ignore: tuple[Region, ...] = ()
    max_fps: float | None = None
    max_width: int | None = None  # regions are in pixels of the scaled picture
    source_fps: float | None = None  # replaces a file's own times

    def __post_init__(self) -> None:
        for name, choices in (("profile", PROFILE_NAMES), ("mask", MASK_RULES)):
            if (value := getattr(self, name)) not in choices:
                raise RoistreamError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        for name, low, high in (
            ("quality", MIN_QUALITY_DB, MAX_QUALITY_DB),
            ("shift_level", 0, MAX_SHIFT_LEVEL),
            ("tolerance", 0, MAX_TOLERANCE),
            ("max_fps", MIN_FPS, MAX_FPS),
            ("max_width", 1, MAX_SIDE_PIXELS),
            ("source_fps", MIN_FPS, MAX_FPS),
        ):
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise RoistreamError(f"{name} must be from {low} to {high}, not {value}")
        if self.lossless and self.profile != "roi":
            raise RoistreamError("only the roi profile is lossless; try a tolerance of 0")
