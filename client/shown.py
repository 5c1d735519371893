"""A picture as a viewer shows it."""

from dataclasses import dataclass, field
from datetime import datetime

from codec.pictures.decoded import Frame
from codec.pictures.picture import Picture, Plane


@dataclass(frozen=True, eq=False, kw_only=True)
class Shown(Frame):
    key: bool
    refined: bool  # the last frame again: sharper, or in a new view
    bytes: int  # of its message, and of the repairs since the picture before
    view: tuple[int, int, int, int]  # x, y, width and height, in the stream's picture
    captured: datetime | None = None  # of a camera's frame, in UTC
    delay_ms: float = 0.0
    overlay: Plane | None = field(default=None, repr=False)

    @property
    def picture(self) -> Picture:
        return self._picture
