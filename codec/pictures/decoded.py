"""A numbered picture, as the public APIs hand it out."""

import functools
from dataclasses import dataclass, field

from codec.pictures.picture import TICKS_PER_SECOND, Picture, Plane


@dataclass(frozen=True, eq=False)
class Frame:
    """A decoded picture. `time` and `duration` are in seconds."""

    index: int
    _picture: Picture = field(repr=False)

    @property
    def time(self) -> float:
        return self._picture.time_ticks / TICKS_PER_SECOND

    @property
    def duration(self) -> float:
        return self._picture.duration_ticks / TICKS_PER_SECOND

    @property
    def planes(self) -> tuple[Plane, ...]:
        """Y, Cb and Cr, or R, G and B, or grey alone, as the video's layout says."""
        return self._picture.planes

    @functools.cached_property
    def rgb(self) -> Plane:
        """Rows x columns x 3."""
        from codec.video.convert import to_rgb  # a viewer starts sooner without PyAV

        return to_rgb(self._picture)
