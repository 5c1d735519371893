"""Holding a source to `max_fps` and `max_width`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat

# The share of its interval by which the schedule may follow the source at each kept picture.
_PHASE_PULL = 0.005
_STEP_SMOOTHING = 1 / 8


@dataclass(frozen=True)
class LazyPicture:
    """A picture that is converted and scaled only if it is kept."""

    make: Callable[[], Picture]
    time_ticks: int = 0
    duration_ticks: int = TICKS_PER_SECOND // 25

    def picture(self) -> Picture:
        return replace(self.make(), time_ticks=self.time_ticks, duration_ticks=self.duration_ticks)


def narrowed(source: VideoFormat, max_width: int | None) -> VideoFormat:
    """The same shape, at most `max_width` pixels wide."""
    if max_width is None or source.width <= max_width:
        return source
    height = max(1, round(source.height * max_width / source.width))
    return replace(source, width=max_width, height=height)


class RateLimit:
    """Keeps the picture nearest to each tick of a schedule that runs at `max_fps`.

    The schedule drifts towards the pictures that it keeps. Otherwise its ticks would in time fall
    halfway between two pictures, and jitter would choose between them.
    """

    def __init__(self, max_fps: float | None) -> None:
        self.interval_ticks = TICKS_PER_SECOND / max_fps if max_fps else 0.0
        self._previous: int | None = None
        self._step = 0.0  # the source's usual one
        self._due = 0.0

    def keeps(self, time_ticks: int) -> bool:
        """Ask once for each picture, in order."""
        interval, previous, self._previous = self.interval_ticks, self._previous, time_ticks
        if previous is None or not interval:
            self._due = time_ticks + interval
            return True
        step = min(time_ticks - previous, interval)
        self._step += _STEP_SMOOTHING * (step - self._step) if self._step else step
        late = time_ticks - self._due
        if late < -self._step / 2:
            return False
        pull = _PHASE_PULL * interval
        # After a gap the schedule starts afresh, so that no burst makes up for it.
        self._due += interval + (late if late > self._step else max(-pull, min(late, pull)))
        return True

    def restart(self) -> None:
        """Keep the next picture, whenever it comes."""
        self._previous = None


def thinned(pictures: Iterable[LazyPicture], max_fps: float | None) -> Iterator[LazyPicture]:
    """Those that `max_fps` keeps, each also lasting for the ones dropped after it."""
    if max_fps is None:
        yield from pictures
        return
    limit, kept = RateLimit(max_fps), None
    for picture in pictures:
        if limit.keeps(picture.time_ticks):
            if kept:
                yield kept
            kept = picture
        elif kept:
            kept = replace(kept, duration_ticks=kept.duration_ticks + picture.duration_ticks)
    if kept:
        yield kept
