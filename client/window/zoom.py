"""Which part of the picture the window shows, as the wheel, the mouse and keys move it."""

from dataclasses import astuple

from pygame import FRect

from codec.pictures.picture import VideoFormat
from codec.pictures.view import View
from codec.settings import Region

_NARROWEST_PIXELS = 32

Point = tuple[float, float]  # as shares of the view's width and height
CENTRE = 0.5, 0.5


class Zoom:
    def __init__(self, width: int | None, *, fits_window: bool) -> None:
        """With `fits_window` and no width of its own, it asks for no more pixels than show."""
        self._width, self._fits_window = width, fits_window
        self._picture, self._rect = FRect(), FRect()

    def fit(self, video_format: VideoFormat, shown: Region) -> None:
        """Start from the view on show, once the picture's size is known or when it changes."""
        if self._picture.size != (video_format.width, video_format.height):
            self._picture = FRect(0, 0, video_format.width, video_format.height)
            self._rect = FRect(astuple(View.of(video_format, shown).region))

    @property
    def region(self) -> Region | None:
        """None for the whole picture."""
        if not self._picture:
            return None
        width, height = (max(round(side), 1) for side in self._rect.size)
        if (width, height) == self._picture.size:
            return None
        x = min(round(self._rect.x), round(self._picture.width) - width)
        y = min(round(self._rect.y), round(self._picture.height) - height)
        return Region(x, y, width, height)

    def width(self, window_pixels: int) -> int | None:
        return self._width or (window_pixels if self._fits_window else None)

    def magnify(self, factor: float, at: Point = CENTRE) -> None:
        """What is under the point stays there."""
        rect, picture = self._rect, self._picture
        factor = min(factor, max(rect.width / _NARROWEST_PIXELS, 1))
        width = min(rect.width / factor, picture.width)
        height = min(rect.height / factor, picture.height)
        x, y = rect.x + (rect.width - width) * at[0], rect.y + (rect.height - height) * at[1]
        self._rect = FRect(x, y, width, height).clamp(picture)

    def pan(self, by: Point) -> None:
        rect = self._rect
        self._rect = rect.move(by[0] * rect.width, by[1] * rect.height).clamp(self._picture)

    def centre_on(self, shares: tuple[float, float]) -> None:
        """The place is in shares of the whole picture."""
        centre = shares[0] * self._picture.width, shares[1] * self._picture.height
        self._rect = self._rect.move_to(center=centre).clamp(self._picture)

    def reset(self) -> None:
        self._rect = self._picture.copy()
