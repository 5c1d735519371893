"""Turning whatever timestamps a file has into times that start at 0 and strictly rise."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from codec.pictures.picture import TICKS_PER_SECOND, Picture

DEFAULT_STEP_TICKS = TICKS_PER_SECOND // 25
MIN_STEP_TICKS = TICKS_PER_SECOND // 1000
MAX_STEP_TICKS = 3600 * TICKS_PER_SECOND
_LOOK_AHEAD = 4


@dataclass(frozen=True)
class Stamped:
    """A decoded picture, and what its file claims about it, in ticks."""

    picture: Picture
    pts: int | None = None
    dts: int | None = None
    duration: int | None = None


def retimed(
    frames: Iterable[Stamped], warn: Callable[[str], None], max_gap_ticks: int = MAX_STEP_TICKS
) -> Iterator[Picture]:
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
        yield replace(current.picture, time_ticks=time, duration_ticks=step)
        time += step


def _windows(frames: Iterable[Stamped]) -> Iterator[deque[Stamped]]:
    """Each frame, followed by the few after it."""
    window: deque[Stamped] = deque()
    for frame in frames:
        window.append(frame)
        if len(window) > _LOOK_AHEAD:
            yield window
            window.popleft()
    while window:
        yield window
        window.popleft()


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
