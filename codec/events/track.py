"""One thing, followed from look to look, and whether it behaves like something that moves."""

from collections import deque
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
    time_ticks: int  # of the frame that told of it
    start_ticks: int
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
        sightings = list(seen)
        recent = sightings[-_LEAST_SIGHTINGS:]
        brisk = sighting.time_ticks - recent[0].time_ticks <= _BRISK_LOOKS * look_ticks
        if not (brisk or len(seen) >= _SLOW_SIGHTINGS):
            return []
        first = min(self._setting_out(edge) for edge in range(4))
        if brisk and all(map(self._is_large, recent)):
            first = min(first, len(seen) - len(recent))
        if first == len(seen):
            return []
        fresh, self._counted = sightings[max(first, self._counted) :], len(seen)
        return fresh

    def _is_large(self, sighting: Sighting) -> bool:
        return any(min(box.width, box.height) >= self._large for box in sighting.boxes)

    def _setting_out(self, edge: int) -> int:
        """The first sighting of a journey with that edge in front, or else their count.

        Digits and leaves change in place. A thing that travels takes its front and its back one
        way, step by step, and leaves the place where it had lingered.
        """
        sign = 1 if edge >= 2 else -1
        fronts, backs = ([sign * s.box[side] for s in self._seen] for side in (edge, edge ^ 2))
        first, steps, path = len(fronts), 0, 0
        for at in reversed(range(len(fronts) - 1)):
            ahead, behind = fronts[at + 1] - fronts[at], backs[at + 1] - backs[at]
            steps, path = steps + (ahead > 0), path + abs(ahead) + abs(behind)
            ahead, behind = fronts[-1] - fronts[at], backs[-1] - backs[at]
            if steps < 2 or min(ahead, behind) < self._travel * (2 if steps == 2 else 1):
                continue
            lingered = max(fronts[self._counted : at + 1], default=fronts[at])
            if ahead + behind >= _STRAIGHTNESS * path and fronts[-1] - lingered >= self._travel:
                first = at
        return first
