"""Fades: the picture sinks into black or white, or rises out of it, over several frames."""

from dataclasses import dataclass
from itertools import pairwise

from codec.scenes.cut import Cut
from codec.scenes.history import LOOK_AHEAD, History
from codec.scenes.thumbnail import Thumbnail, mismatch

_BLACK, _WHITE = 0, 255
# In grey levels. Video black is often lifted a little, and noisy.
_BLANK_CONTRAST = 10
_BLANK_OFFSET = 24
_LEAST_RISE = 20
_SHORTEST_RAMP = 3
_LONGEST_RAMP = 120
_BRIEF_FRAMES = 6
# Slopes are taken over this many frames, to step over repeated ones.
_STRIDE = 3


def _presence(thumbnail: Thumbnail, ground: int) -> int:
    """How much picture there is above the ground colour. A fade scales this linearly."""
    return thumbnail.contrast + abs(thumbnail.median - ground)


@dataclass
class _Blank:
    """A stretch of black or white, until the next shot has risen out of it."""

    ground: int
    start: int
    faded_from: Thumbnail | None
    floor: int
    left_at: int | None = None

    def is_brief(self, until: int) -> bool:
        """Entered abruptly and left soon: a flash, or a part of the hard cut that entered it."""
        return self.faded_from is None and 0 < self.start > until - _BRIEF_FRAMES


class Fades:
    def __init__(self, thumbnails: History[Thumbnail]) -> None:
        self._thumbnails = thumbnails
        self._blank: _Blank | None = None

    @property
    def start(self) -> int | None:
        """Where the fade or blank stretch that is under way began."""
        return self._blank.start if self._blank else None

    def explains(self, frame: int) -> bool:
        """Whether an abrupt frame is only the foot of a ramp, where a pattern leaves the noise."""
        old, new = self._thumbnails[frame - 1], self._thumbnails[frame]
        ground = self._ground(frame - 1)
        ground = self._ground(frame) if ground is None else ground
        if ground is None:
            return False
        faint = max(old.contrast, new.contrast) <= _BLANK_CONTRAST
        if faint and abs(old.level - new.level) < 8 and mismatch(old, new) < 0.45:
            return True
        if _presence(new, ground) > _presence(old, ground):
            brief = self._blank is not None and self._blank.is_brief(frame)
            return not brief and self._top(frame, 1, ground) is not None
        return self._top(frame - 1, -1, ground) is not None

    def interrupt(self, frame: int) -> Cut | None:
        """Take note of a hard cut, or of the end. Gives the fade that it completes, if any."""
        blank, self._blank = self._blank, None
        if blank is None:
            return None
        if blank.left_at is not None:
            return self._report(blank, blank.left_at, frame - 1)
        if frame <= self._thumbnails.last and blank.faded_from:
            return Cut(frame, "fade", blank.start, frame)
        return None

    def advance(self, frame: int, earliest: int) -> Cut | None:
        """Follow one more frame. No fade reaches back before `earliest`."""
        thumbnails, blank, ground = self._thumbnails, self._blank, self._ground(frame)
        if blank is None:
            if ground is not None:
                self._blank = self._enter(frame, ground, earliest)
            return None
        presence = _presence(thumbnails[frame], blank.ground)
        if ground == blank.ground:
            blank.left_at, blank.floor = None, presence
            return None
        if blank.left_at is None:
            blank.left_at = frame
        if self._rises(frame, 1, blank.ground) and frame - blank.left_at < _LONGEST_RAMP:
            return None
        if presence - blank.floor < _LEAST_RISE and frame - blank.left_at < _LONGEST_RAMP:
            return None
        self._blank = None
        return self._report(blank, blank.left_at, frame)

    def _enter(self, frame: int, ground: int, earliest: int) -> _Blank:
        floor = _presence(self._thumbnails[frame], ground)
        top = self._top(frame, -1, ground)
        if top is None or top + 1 >= frame or earliest >= frame - 1:
            return _Blank(ground, frame, None, floor)
        top = max(top, earliest)
        return _Blank(ground, top + 1, self._thumbnails[top], floor)

    def _report(self, blank: _Blank, first: int, end: int) -> Cut | None:
        new = self._thumbnails[end]
        if blank.start == 0 or _presence(new, blank.ground) - blank.floor < _LEAST_RISE:
            return None
        old = blank.faded_from
        if blank.is_brief(first) or (old is None and end - first < _SHORTEST_RAMP):
            return None
        # White is only glare unless another picture comes out of it.
        if blank.ground == _WHITE and (
            new.contrast <= _BLANK_CONTRAST or (old and mismatch(old, new) < 0.3)
        ):
            return None
        # The new shot began a little before it could be told from the blank.
        while first - 1 > max(blank.start, end - _LONGEST_RAMP) and _presence(
            self._thumbnails[first - 1], blank.ground
        ) > 1 + _presence(self._thumbnails[first - 2], blank.ground):
            first -= 1
        return Cut(first, "fade", blank.start if old else first, end)

    def _ground(self, frame: int) -> int | None:
        """Black or white, if the frame is blank or the bottom of a fade too quick to reach it."""
        thumbnail = self._thumbnails[frame]
        ground = _BLACK if thumbnail.median < 128 else _WHITE
        if abs(thumbnail.median - ground) > _BLANK_OFFSET:
            return None
        if thumbnail.contrast <= _BLANK_CONTRAST:
            return ground
        sides = self._thumbnails[frame - LOOK_AHEAD], self._thumbnails[frame + LOOK_AHEAD]
        deep = 4 * _presence(thumbnail, ground) < min(_presence(side, ground) for side in sides)
        return ground if deep else None

    def _rises(self, frame: int, direction: int, ground: int) -> bool:
        """Whether there is more picture a stride away, with no dip on the way."""
        here, *further = (
            _presence(self._thumbnails[frame + direction * step], ground)
            for step in range(_STRIDE + 1)
        )
        return min(further) >= here - 1 and further[-1] > 1.02 * here + 1

    def _top(self, foot: int, direction: int, ground: int) -> int | None:
        """Where the ramp that leads away from this frame levels off, if there is one."""
        top = foot
        while abs(top - foot) < _LONGEST_RAMP and self._rises(top, direction, ground):
            top += direction
        ramp = self._thumbnails.span(min(foot, top), max(foot, top) + 1)
        heights = [_presence(thumbnail, ground) for thumbnail in ramp]
        low, high = min(heights), max(heights)
        steepest = max((abs(b - a) for a, b in pairwise(heights)), default=0)
        # With most of the rise in one step, this is a hard cut beside some motion.
        return top if high > 1.5 * low + 4 and steepest < 0.6 * (high - low) else None
