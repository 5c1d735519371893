"""Decoding frames in any order, cheaply when they come in order."""

import sys
from collections.abc import Iterator

from codec.pictures.picture import Picture
from codec.reading import Frames, raise_damage, read_pictures


class Cursor:
    """For one thread at a time."""

    def __init__(self, frames: Frames, *, roi_only: bool = False) -> None:
        self._frames, self._roi_only = frames, roi_only
        self._pictures: Iterator[Picture] | None = None
        self._next = 0

    def picture(self, index: int) -> Picture:
        """Raises DamagedError for a damaged frame, and for any that builds on one."""
        pictures, self._pictures = self._pictures, None
        on_the_way = range(index, self._next, -1)
        if (
            pictures is None
            or index < self._next
            or any(self._frames.info(at).standalone for at in on_the_way)
        ):
            pictures = read_pictures(
                self._frames, index, sys.maxsize, roi_only=self._roi_only, on_damage=raise_damage
            )
        else:
            for _ in on_the_way:
                next(pictures)
        picture = next(pictures)
        self._pictures, self._next = pictures, index + 1
        return picture
