"""A picture as a viewer shows it, and the clock that says how late it is."""

import functools
import time
from dataclasses import dataclass, field

from codec import wire
from codec.pictures.picture import TICKS_PER_SECOND, Picture, Plane


@dataclass(frozen=True, eq=False, kw_only=True)
class Shown:
    picture: Picture = field(repr=False)
    index: int
    key: bool
    refined: bool  # the frame before once more, improved while paused
    bytes: int  # of its message, and of the repairs since the picture before
    delay_ms: float = 0.0
    overlay: Plane | None = field(default=None, repr=False)

    @property
    def time(self) -> float:
        """Seconds from the start of the video."""
        return self.picture.time_ticks / TICKS_PER_SECOND

    @property
    def planes(self) -> tuple[Plane, ...]:
        """Y, Cb and Cr, or R, G and B, or grey alone, as `picture.format` says."""
        return self.picture.planes

    @functools.cached_property
    def rgb(self) -> Plane:
        """Rows x columns x 3."""
        from codec.video.convert import to_rgb

        return to_rgb(self.picture)


class DelayClock:
    def __init__(self) -> None:
        self._origin: float | None = None

    def restart(self) -> None:
        """The next picture is on time by definition."""
        self._origin = None

    def delay_ms(self, frame: wire.Frame, *, live: bool) -> float:
        if live:
            return time.time() * 1e3 - frame.captured_us / 1e3
        origin = time.monotonic() - frame.time_ticks / TICKS_PER_SECOND
        if self._origin is None:
            self._origin = origin
        return max(origin - self._origin, 0) * 1e3
