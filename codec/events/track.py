"""One thing, followed from look to look, and whether it behaves like something that moves."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

from codec.events.notes import Box
from codec.pictures.picture import TICKS_PER_SECOND

_MEMORY_TICKS, _MEMORY_LOOKS = 4 * TICKS_PER_SECOND, 5
_LEAST_SIGHTINGS = 3
_BRISK_LOOKS = 3.2  # three sightings within this many looks, or else
_SLOW_SIGHTINGS = 7  # this many in memory, which is more than a clock's seconds give
_TRAVEL = 0.02  # of the picture's longer side
_STRAIGHTNESS = 0.6  # distance over the length of the path
_LARGE = 0.12  # of the picture's height, both ways: taller than any line of text


class Sighting(NamedTuple):
    time_ticks: int
    end_ticks: int
    boxes: list[Box]
    box: Box  # around them


class Track:
    def __init__(self, width: int, height: int) -> None:
        self._travel, self._large = _TRAVEL * max(width, height), _LARGE * min(width, height)
        self._seen: deque[Sighting] = deque()
        self._counted = 0  # of those, the first so many have been given out
        self.event: int | None = None

    @property
    def last(self) -> Sighting:
        return self._seen[-1]

    def add(self, sighting: Sighting, look_ticks: int) -> list[Sighting]:
        """The sightings that are now known to be motion, each given once."""
        seen = self._seen
        seen.append(sighting)
        oldest = sighting.time_ticks - max(_MEMORY_TICKS, _MEMORY_LOOKS * look_ticks)
        while seen[0].time_ticks < oldest:
            seen.popleft()
            self._counted = max(self._counted - 1, 0)
        if len(seen) < _LEAST_SIGHTINGS:
            return []
        recent = list(seen)[-_LEAST_SIGHTINGS:]
        brisk = sighting.time_ticks - recent[0].time_ticks <= _BRISK_LOOKS * look_ticks
        if not (brisk or len(seen) >= _SLOW_SIGHTINGS):
            return []
        if not ((brisk and all(map(self._is_large, recent))) or self._travels()):
            return []
        fresh, self._counted = list(seen)[self._counted :], len(seen)
        return fresh

    def _is_large(self, sighting: Sighting) -> bool:
        return any(min(box.width, box.height) >= self._large for box in sighting.boxes)

    def _travels(self) -> bool:
        """Whether opposite edges have both gone one way. Digits and leaves change in place."""
        boxes = [sighting.box for sighting in reversed(self._seen)]
        for near, far in ((0, 2), (1, 3)):
            now, path, longest = boxes[0], 0.0, 0.0
            for later, box in pairwise(boxes):
                step = abs(later[near] + later[far] - box[near] - box[far]) / 2
                path, longest = path + step, max(longest, step)
                one, other = now[near] - box[near], now[far] - box[far]
                distance = abs(one + other) / 2
                if (
                    one * other > 0
                    and min(abs(one), abs(other)) >= self._travel
                    and distance >= _STRAIGHTNESS * path
                    and longest <= 0.7 * distance  # one jump is two things, each in its place
                ):
                    return True
        return False
