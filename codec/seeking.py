"""Reaching any frame of a store: its picture, or bytes that take a decoder there."""

import sys
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

from cachetools import LRUCache

from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import Picture, Plane
from codec.reading import Frames, OnDamage, entry_point, raise_damage, read_pictures, run_up

if TYPE_CHECKING:
    from codec.roi.replay import Replay

_KEPT_PICTURES = 2
_LOOK_BEHIND_FRAMES = 25  # going back this near a standalone frame, what precedes it is rebuilt
_rebuilder = ThreadPoolExecutor(1, "look behind")


class Seeker:
    """Remembers enough to make a nearby frame cheap. For one store, and one thread at a time.

    A damaged ROI frame goes to `on_damage`. If that returns, its cells stay as they were. Any
    other damage raises DamagedError. With `roi_only`, a frame in order may cost only its diff.
    """

    def __init__(self, on_damage: OnDamage = raise_damage, *, roi_only: bool = False) -> None:
        self._on_damage, self._roi_only = on_damage, roi_only
        self._replay: Replay | None = None
        self._replayed = -1  # the frame last asked of it
        self._earlier: tuple[int, Future[Replay]] | None = None  # of the frames before an index
        self._recent: LRUCache[int, Picture] = LRUCache(_KEPT_PICTURES)
        self._reading: tuple[Frames, int, Iterator[Picture]] | None = None
        self._restarted = -1, b""

    def picture(self, frames: Frames, index: int) -> Picture:
        if not (_is_roi_diff(frames, index) or (self._replay and self._replay.start == index)):
            return self._read_on(frames, index)
        times = frames.time_ticks(index), frames.duration_ticks(index)
        return Picture(frames.format, self._replay_to(frames, index), *times)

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

    def _replay_to(self, frames: Frames, index: int) -> tuple[Plane, ...]:
        from codec.roi.replay import Replay  # serving and editing seldom need a decoder

        if self._earlier and 0 < self._earlier[0] - index <= _LOOK_BEHIND_FRAMES:
            (_, rebuilding), self._earlier = self._earlier, None
            with suppress(RoistreamError, OSError):  # met again below, if it bears on this frame
                self._replay = self._replay if rebuilding.cancel() else rebuilding.result()
        if self._replay is None or self._replay.format != frames.format:
            self._replay = Replay(frames.format)
        planes = self._replay.planes(frames, index, self._on_damage)
        stepped_back = 0 < self._replayed - index <= _LOOK_BEHIND_FRAMES
        self._replayed, start = index, self._replay.start
        if stepped_back and start and index - start <= _LOOK_BEHIND_FRAMES:
            self._look_behind(frames, start)
        return planes

    def _look_behind(self, frames: Frames, start: int) -> None:
        """Rebuild the frame before a standalone one, which costs as much as a seek."""
        from codec.roi.replay import Replay

        def rebuild() -> Replay:
            replay = Replay(frames.format)
            replay.planes(frames, start - 1, raise_damage)
            return replay

        if self._earlier:
            if self._earlier[0] == start:
                return
            self._earlier[1].cancel()
        self._earlier = start, _rebuilder.submit(rebuild)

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
