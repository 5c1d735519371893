"""Decoding stored frames to pictures, in either profile and from any frame."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NoReturn, Protocol

import numpy as np

from codec.errors import DamagedError
from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.profile import FrameInfo, Profile
from codec.scenes.cut import Cut

MID_GREY = 128

OnDamage = Callable[[int, DamagedError], None]


class Frames(Protocol):
    """A store of frames, such as a container Reader."""

    @property
    def profile(self) -> Profile: ...

    @property
    def format(self) -> VideoFormat: ...

    @property
    def cuts(self) -> Sequence[Cut]: ...

    def __len__(self) -> int: ...

    def time_ticks(self, index: int, /) -> int: ...

    def duration_ticks(self, index: int, /) -> int: ...

    def size(self, index: int, /) -> int: ...

    def read(self, index: int, count: int | None = None, /) -> bytes: ...

    def info(self, index: int, /) -> FrameInfo: ...


def warn_of_damage(index: int, error: DamagedError) -> None:
    logging.getLogger(__name__).warning("frame %d is damaged: %s", index, error)


def raise_damage(index: int, error: DamagedError) -> NoReturn:
    raise DamagedError(f"frame {index} is damaged: {error}") from None


def read_pictures(
    frames: Frames,
    start: int = 0,
    end: int | None = None,
    *,
    roi_only: bool = False,
    on_damage: OnDamage = warn_of_damage,
) -> Iterator[Picture]:
    """A picture for each of frames start..end-1, with its time in the store.

    `roi_only` gives what a viewer of diffs sees. A damaged frame goes to `on_damage`, which may
    raise. If it returns, the last good picture stands in for that frame. Later ROI diffs are
    painted over it; pixel-state frames that need it are lost too.
    """
    end = len(frames) if end is None else end
    if start >= end:
        return
    painter = _Painter(frames, roi_only)
    rebuilt = painter.rebuild(start, on_damage)
    for index in range(start if rebuilt else entry_point(frames, start), end):
        try:
            if not (rebuilt and index == start):
                painter.paint(index)
        except DamagedError as error:
            on_damage(index, error)
        if index >= start:
            times = frames.time_ticks(index), frames.duration_ticks(index)
            yield Picture(frames.format, painter.planes(), *times)


def run_up(frames: Frames, index: int, first: int = 0) -> list[bytes]:
    """The verified frames that `Profile.restart` needs: from the last standalone one to `index`."""
    run = []
    for at in range(entry_point(frames, index, first), index + 1):
        try:
            run.append(frames.read(at))
            frames.profile.verify(run[-1], frames.info(at))
        except DamagedError as error:
            raise_damage(at, error)
    return run


def entry_point(frames: Frames, index: int, first: int = 0) -> int:
    """Where decoding starts so as to reach `index`: the last standalone frame up to it.

    The walk back also ends at `first`, the oldest frame that is kept, and at a damaged header.
    Decoding from such a frame reports the loss.
    """
    with suppress(DamagedError):
        while index > first and not frames.info(index).standalone:
            index -= 1
    return index


class _Painter:
    """A decoder, and the id of the frame that it holds."""

    def __init__(self, frames: Frames, roi_only: bool) -> None:
        self._frames, self._roi_only = frames, roi_only
        self._decoder = frames.profile.decoder(frames.format)
        self._held: int | None = None
        self._after_damage = False

    def rebuild(self, index: int, on_damage: OnDamage) -> bool:
        """Go straight to an ROI frame that lacks its background. False for any other frame."""
        info = None
        with suppress(DamagedError):
            info = self._frames.info(index)
        if info is None or info.standalone or not info.progressive:
            return False
        from codec.roi.replay import Replay

        replay = Replay(self._frames.format)
        replay.planes(self._frames, index, on_damage)
        self._decoder, self._held = replay.decoder, info.id
        return True

    def paint(self, index: int) -> None:
        after_damage, self._after_damage = self._after_damage, True
        info = self._frames.info(index)
        follows = info.base == self._held
        if not (follows or info.standalone):
            if info.progressive and self._held is not None:  # its own cells are right regardless
                self._apply(index, info, info.diff_rungs, key=False)
                self._held, self._after_damage = info.id, False
            if after_damage:
                return  # part of a loss that was reported already
            raise DamagedError("the frame that it builds on is missing")
        if follows and (self._roi_only or not info.standalone):
            self._apply(index, info, info.diff_rungs, key=False)
        else:
            self._apply(index, info, len(info.rung_bytes), key=True)
        self._held, self._after_damage = info.id, False

    def planes(self) -> tuple[Plane, ...]:
        if self._held is None:
            shapes = self._frames.format.plane_shapes
            return tuple(np.full(shape, MID_GREY, np.uint8) for shape in shapes)
        return self._decoder.planes()

    def _apply(self, index: int, info: FrameInfo, rungs: int, *, key: bool) -> None:
        if rungs:
            profile = self._frames.profile
            data = self._frames.read(index, info.rung_bytes[rungs - 1])
            profile.verify(data, info)
            self._decoder.apply(profile.payload(data, info, rungs), key=key)
