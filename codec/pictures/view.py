"""The part of a picture that a viewer looks at, and how large it shows it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from codec.errors import DamagedError, RoistreamError
from codec.jpeg2000.codestream import level_count
from codec.pictures.cells import CELL_LOG2, Grid, grid_shape
from codec.pictures.picture import Plane, VideoFormat
from codec.settings import Region

_AREA_LOG2 = 4  # one chroma sample of the smallest resolution


@dataclass(frozen=True)
class View:
    region: Region
    area: Region  # the region, grown so that its edges split no sample
    halvings: int = 0  # how many of the finest resolutions it does without

    @classmethod
    def of(
        cls, video_format: VideoFormat, region: Region | None = None, width: int | None = None
    ) -> View:
        """A region that misses the picture, as after a change of format, stands for all of it."""
        region = (region and visible_part(region, video_format)) or whole_picture(video_format)
        rows, columns = region.slices(_AREA_LOG2)
        x, y = columns.start << _AREA_LOG2, rows.start << _AREA_LOG2
        right = min(columns.stop << _AREA_LOG2, video_format.width)
        bottom = min(rows.stop << _AREA_LOG2, video_format.height)
        halvings = max(region.width // (width or region.width), 1).bit_length() - 1
        return cls(
            region, Region(x, y, right - x, bottom - y), min(halvings, level_count(video_format))
        )

    def needs_all(self, video_format: VideoFormat) -> bool:
        """Whether no code-block of a frame can be left out."""
        return not self.halvings and self.area == whole_picture(video_format)

    def cells(self, video_format: VideoFormat, size_log2: int = CELL_LOG2) -> Grid:
        grid = np.zeros(grid_shape(video_format.width, video_format.height, size_log2), np.bool_)
        grid[self.area.slices(size_log2)] = True
        return grid

    def to_json(self) -> dict[str, Any]:
        return {"view": astuple(self.region), "area": astuple(self.area), "halvings": self.halvings}

    @classmethod
    def from_json(cls, members: dict[str, Any], video_format: VideoFormat) -> View:
        region, area = (region_from_json(members.get(name)) for name in ("view", "area"))
        halvings = members.get("halvings")
        if not (
            contains(area, region)
            and cls.of(video_format, area).area == area
            and type(halvings) is int
            and 0 <= halvings <= level_count(video_format)
        ):
            raise DamagedError("the view does not fit the picture")
        return cls(region, area, halvings)


def region_from_json(terms: object) -> Region:
    match terms:
        case [int(x), int(y), int(width), int(height)] if min(x, y, width - 1, height - 1) >= 0:
            return Region(x, y, width, height)
    raise DamagedError("a view is [x, y, width, height] in whole pixels, and not empty")


def whole_picture(video_format: VideoFormat) -> Region:
    return Region(0, 0, video_format.width, video_format.height)


def visible_part(region: Region, video_format: VideoFormat) -> Region | None:
    width = min(region.width, video_format.width - region.x)
    height = min(region.height, video_format.height - region.y)
    return Region(region.x, region.y, width, height) if min(width, height) > 0 else None


def require_visible(region: Region, video_format: VideoFormat) -> None:
    if not visible_part(region, video_format):
        size = f"{video_format.width}x{video_format.height}"
        raise RoistreamError(f"the view at {region.x},{region.y} lies outside the {size} picture")


def contains(outer: Region, inner: Region) -> bool:
    return (
        outer.x <= inner.x <= outer.x + outer.width - inner.width
        and outer.y <= inner.y <= outer.y + outer.height - inner.height
    )


def window(plane: Plane, region: Region, across: int, down: int) -> Plane:
    """A region's samples, in a plane that is smaller than the picture by these powers of two."""
    rows, columns = -(-region.height >> down), -(-region.width >> across)
    return plane[region.y >> down :, region.x >> across :][:rows, :columns]


def windows(
    planes: Sequence[Plane], video_format: VideoFormat, region: Region, halvings: int = 0
) -> list[Plane]:
    return [
        window(plane, region, across + halvings, down + halvings)
        for plane, (across, down) in zip(planes, video_format.subsampling, strict=True)
    ]
