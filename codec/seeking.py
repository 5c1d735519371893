"""Reaching any frame of a store: its picture, or bytes that take a decoder there."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from cachetools import LRUCache

from codec.errors import DamagedError
from codec.pictures.picture import Picture
from codec.reading import Frames, OnDamage, entry_point, raise_damage, read_pictures, run_up

if TYPE_CHECKING:
    from codec.roi.replay import Replay

_KEPT_PICTURES = 2


class Seeker:
    """Remembers enough to make a nearby frame cheap. For one store, and one thread at a time.

    A damaged ROI frame goes to `on_damage`. If that returns, its cells stay as they were. Any
    other damage raises DamagedError. With `roi_only`, a frame in order may cost only its diff.
    """

    def __init__(self, on_damage: OnDamage = raise_damage, *, roi_only: bool = False) -> None:
        self._on_damage, self._roi_only = on_damage, roi_only
        self._replay: Replay | None = None
        self._recent: LRUCache[int, Picture] = LRUCache(_KEPT_PICTURES)
        self._reading: tuple[Frames, int, Iterator[Picture]] | None = None
        self._restarted = -1, b""

    def picture(self, frames: Frames, index: int) -> Picture:
        if not _is_roi_diff(frames, index):
            return self._read_on(frames, index)
        from codec.roi.replay import Replay  # serving and editing seldom need a decoder

        if self._replay is None or self._replay.format != frames.format:
            self._replay = Replay(frames.format)
        planes = self._replay.planes(frames, index, self._on_damage)
        times = frames.time_ticks(index), frames.duration_ticks(index)
        return Picture(frames.format, planes, *times)

    def restart(self, frames: Frames, index: int) -> bytes:
        """A standalone frame with the id and the exact picture of one that is not standalone."""
        if _is_roi_diff(frames, index):
            from codec.roi.restart import exact_key

            return exact_key(self._kept_picture(frames, index), frames.info(index))
        # Viewers join near one another, so the frame last made is often the nearest start.
        made_at, made = self._restarted
        if 0 <= made_at < index and entry_point(frames, index, made_at) == made_at:
            run = [made, *run_up(frames, index, made_at + 1)]
        else:
            run = run_up(frames, index)
        self._restarted = index, frames.profile.restart(frames.format, run)
        return self._restarted[1]

    def diff(self, frames: Frames, held: int, index: int) -> bytes:
        """An ROI frame that takes a viewer from frame `held`, before or after, to frame `index`."""
        from codec.roi.restart import exact_diff

        before, picture = (self._kept_picture(frames, at) for at in (held, index))
        return exact_diff(before, frames.info(held).id, picture, frames.info(index))

    def _kept_picture(self, frames: Frames, index: int) -> Picture:
        if index not in self._recent:
            self._recent[index] = self.picture(frames, index)
        return self._recent[index]

    def _read_on(self, frames: Frames, index: int) -> Picture:
        """From the frame last read, if that is on the way."""
        reading, self._reading = self._reading, None
        source, position, pictures = reading or (None, 0, iter(()))
        on_the_way = range(index, position, -1)
        if (
            source is not frames
            or index < position
            or any(frames.info(at).standalone for at in on_the_way)
        ):
            pictures = read_pictures(
                frames, index, sys.maxsize, roi_only=self._roi_only, on_damage=raise_damage
            )
        else:
            for _ in on_the_way:
                next(pictures)
        picture = next(pictures)
        self._reading = frames, index + 1, pictures
        return picture


def _is_roi_diff(frames: Frames, index: int) -> bool:
    with suppress(DamagedError):  # decoding the frame reports it
        info = frames.info(index)
        return info.progressive and not info.standalone
    return False
