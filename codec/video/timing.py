"""Turning whatever timestamps a file has into times that start at 0 and strictly rise."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from codec.pictures.picture import TICKS_PER_SECOND, Picture
from codec.video.reduction import LazyPicture

DEFAULT_STEP_TICKS = TICKS_PER_SECOND // 25
MIN_STEP_TICKS = TICKS_PER_SECOND // 1000
MAX_STEP_TICKS = 3600 * TICKS_PER_SECOND
_LOOK_AHEAD = 4


@dataclass(frozen=True)
class Stamped:
    """What makes a decoded frame's picture, and what its file claims about it, in ticks."""

    make: Callable[[], Picture]
    pts: int | None = None
    dts: int | None = None
    duration: int | None = None


def retimed(
    frames: Iterable[Stamped], warn: Callable[[str], None], max_gap_ticks: int = MAX_STEP_TICKS
) -> Iterator[LazyPicture]:
    """Every picture once, in order, each lasting until the next.

    Believable timestamps are kept. A missing, repeated or stray one is placed between its
    neighbours, and a clock that restarts, or jumps by over `max_gap_ticks`, is spliced.
    """
    time = step = 0
    origin: int | None = None  # the timestamp of time 0
    trusted, use_dts = True, False
    for window in _windows(frames):
        current = window[0]
        pts, dts = [each.pts for each in window], [each.dts for each in window]
        # AVI holds only decoding times, and the presentation times made up for it zigzag.
        if not use_dts and _faults(dts) < _faults(pts):
            use_dts, origin = True, None
        stamps = dts if use_dts else pts
        if time == 0 and _too_fast(stamps):
            trusted = False
            warn("the frame rate is over 1000 a second, so 25 is used")
        if origin is None and stamps[0] is not None:
            origin = stamps[0] - time

        claimed = current.duration or 0
        believable = trusted and MIN_STEP_TICKS <= claimed <= max_gap_ticks
        usual = claimed if believable else step or DEFAULT_STEP_TICKS
        step = usual
        if trusted and origin is not None:
            ahead = [None if stamp is None else stamp - origin - time for stamp in stamps[1:]]
            if measured := _step(ahead, max_gap_ticks):
                step = measured
            else:
                origin = None
        yield LazyPicture(current.make, time, step)
        time += step


def at_rate(frames: Iterable[Stamped], fps: float) -> Iterator[LazyPicture]:
    """Every picture once, at a constant rate, whatever its file claims."""
    for index, frame in enumerate(frames):
        start, end = (round(n * TICKS_PER_SECOND / fps) for n in (index, index + 1))
        yield LazyPicture(frame.make, start, end - start)


def _windows(frames: Iterable[Stamped]) -> Iterator[deque[Stamped]]:
    """Each frame with the next, and with a few more while their timestamps are in doubt."""
    window: deque[Stamped] = deque()
    for frame in frames:
        window.append(frame)
        while len(window) > _LOOK_AHEAD or (len(window) > 1 and _are_regular(window)):
            yield window
            window.popleft()
    while window:
        yield window
        window.popleft()


def _are_regular(frames: Iterable[Stamped]) -> bool:
    """Whether each starts where the one before claims to end, give or take rounding."""
    return all(
        a.pts is not None
        and b.pts is not None
        and (a.duration or 0) >= MIN_STEP_TICKS
        and abs(b.pts - a.pts - (a.duration or 0)) <= (a.duration or 0) / 4
        for a, b in pairwise(frames)
    )


def _faults(stamps: list[int | None]) -> int:
    return sum(a is None or b is None or b <= a for a, b in pairwise(stamps))


def _too_fast(stamps: list[int | None]) -> bool:
    known = [stamp for stamp in stamps if stamp is not None]
    return len(known) > 2 and max(known) - min(known) < MIN_STEP_TICKS


def _step(ahead: list[int | None], max_gap_ticks: int) -> int | None:
    """The time to the next frame, given how far ahead the following ones claim to be."""
    usable = [(n, gap) for n, gap in enumerate(ahead, 1) if gap and n <= gap <= max_gap_ticks]
    for position, (frames, gap) in enumerate(usable):
        if all(gap <= later for _, later in usable[position + 1 :]):
            return gap // frames
    return None
