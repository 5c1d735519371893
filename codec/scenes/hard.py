"""Hard cuts: a step between two frames that stands out from the motion around it, and lasts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from codec.scenes.blocks import Search, split
from codec.scenes.history import LOOK_AHEAD, History
from codec.scenes.thumbnail import Thumbnail, distance, mismatch, plainly_alike, recolouring

# In units of `distance`. Fixed cameras stay under 0.2, and most cuts are over 0.55.
_LEAST_STEP = 0.25
_SURE_STEP = 0.5
_MARGIN = 0.17

_NEIGHBOURS = 6
_GLITCH_FRAMES = 2
_FLASH_FRAMES = 6
_FLASH_LEVELS = 8
_WASHED_OUT = 225


@dataclass
class _Step:
    """From one frame to the next. Its size takes a search, which few steps turn out to need."""

    old: Thumbnail
    new: Thumbnail

    @cached_property
    def size(self) -> float:
        return distance(self.old, self.new)


def _threshold(neighbours: list[_Step]) -> float:
    """How large a step must be beside these.

    Motion is judged by the second largest, as one may be a cut and most may be repeated frames.
    In fast cutting that one is a cut too, so it counts only up to a limit; the median has none.
    """
    ranked = sorted([0.0, 0.0, *(step.size for step in neighbours)], reverse=True)
    usual = ranked[len(neighbours) // 2]
    return max(_LEAST_STEP, min(_SURE_STEP, ranked[1] + _MARGIN), usual + _MARGIN)


def _relit_mismatch(old: Thumbnail, new: Thumbnail) -> float:
    """The mismatch that is left when the darker picture is lit like the brighter."""
    if old.level < new.level:
        return mismatch(old.lit_like(new), new)
    return mismatch(old, new.lit_like(old))


def _is_relighting(old: Thumbnail, new: Thumbnail) -> bool:
    """Whether a change of light or exposure explains the step. Flat pictures cannot tell."""
    if abs(old.level - new.level) < _FLASH_LEVELS or min(old.contrast, new.contrast) < 10:
        return False
    return _relit_mismatch(old, new) < 0.5 * mismatch(old, new)


def _is_overlay(old: Thumbnail, new: Thumbnail) -> bool:
    """Whether a modest step leaves one half of the picture as it was, as captions and insets do."""
    if mismatch(old, new) > 0.4 or recolouring(old, new) > 0.5:
        return False
    before, after = split(old.pattern), split(new.pattern)
    errors = Search(old.pattern).least_errors(after)
    energies = np.vecdot(before, before) + np.vecdot(after, after) + 0.1 * after.shape[-1]
    halves = np.s_[:2], np.s_[2:], np.s_[:, :2], np.s_[:, 2:]
    return any(errors[half].sum() < 0.12 * energies[half].sum() for half in halves)


class HardCuts:
    def __init__(self, thumbnails: History[Thumbnail]) -> None:
        self._thumbnails = thumbnails
        self._steps: History[_Step] = History()
        self.abrupt: History[bool] = History()
        self._judged = 0

    def measure(self) -> bool:
        """Take in the newest thumbnail, and say whether it is abrupt."""
        frame = self._thumbnails.last
        step = _Step(self._thumbnails[frame - 1], self._thumbnails[frame])
        self.abrupt.append(
            not plainly_alike(step.old, step.new)
            and step.size > _LEAST_STEP
            and step.size > _threshold(self._steps.span(frame - _NEIGHBOURS, frame))
        )
        self._steps.append(step)
        return self.abrupt[frame]

    def is_sure(self, frame: int) -> bool:
        """Whether the step to this frame is as large as one between unrelated pictures."""
        return self._steps[frame].size > _SURE_STEP

    def confirm(self, first: int) -> int | None:
        """The cut, if any, in the burst of abrupt frames that starts here."""
        if first <= self._judged or not self.abrupt[first]:
            return None
        if (back := self._return_from(first)) is not None:
            self._judged = back
            return None
        last = self._judged = self._end_of_burst(first)
        thumbnails = self._thumbnails
        # Glare hides the new shot, so look past it if it clears.
        clear = (t for t in thumbnails.span(last, first + _FLASH_FRAMES) if t.median < _WASHED_OUT)
        old, new = thumbnails[first - 1], next(clear, thumbnails[last])
        if distance(old, new) <= _threshold(self._steps.span(last + 1, last + 1 + _NEIGHBOURS)):
            return None
        if _is_relighting(old, new) or _is_overlay(old, new) or self._ends_glitch(first, new):
            return None
        burst = [frame for frame in range(first, last + 1) if self.abrupt[frame]]
        return max(
            burst, key=lambda frame: _relit_mismatch(thumbnails[frame - 1], thumbnails[frame])
        )

    def _return_from(self, first: int) -> int | None:
        """The frame on which the old shot is back, after a flash or a glitch."""
        thumbnails = self._thumbnails
        old = thumbnails[first - 1]
        same = min(0.7 * self._steps[first].size, 0.4)
        for back in range(first + 1, min(first + _FLASH_FRAMES, thumbnails.last) + 1):
            brief = back - first <= _GLITCH_FRAMES
            if (brief or self._is_flash(first, back)) and distance(old, thumbnails[back]) < same:
                return back
        return None

    def _ends_glitch(self, first: int, new: Thumbnail) -> bool:
        """Whether this is the picture of just before, back from a flash that came on gently."""
        earlier = self._thumbnails.span(first - 1 - _GLITCH_FRAMES, first - 1)
        return any(distance(old, new) < 0.5 * min(self._steps[first].size, 0.5) for old in earlier)

    def _is_flash(self, first: int, back: int) -> bool:
        old, new = self._thumbnails[first - 1], self._thumbnails[back]
        levels = [thumbnail.level for thumbnail in self._thumbnails.span(first, back)]
        if min(levels) < max(old.level, new.level) + _FLASH_LEVELS:
            return False
        steady = max(levels) - min(levels) < _FLASH_LEVELS
        # A steady, different picture is a short shot that happens to be brighter.
        return not steady or _relit_mismatch(old, self._thumbnails[first]) < 0.4

    def _end_of_burst(self, first: int) -> int:
        """Abrupt frames belong together if only one frame, or only glare, lies between them."""
        last = first
        for frame in range(first + 1, min(first + LOOK_AHEAD, self._thumbnails.last) + 1):
            if self.abrupt[frame]:
                last = frame
            elif self._thumbnails[frame].median < _WASHED_OUT:
                break
        return last
