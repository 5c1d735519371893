"""One thing, followed from look to look, and whether it behaves like something that moves."""

from itertools import accumulate, takewhile
from typing import NamedTuple

from codec.events.notes import Box
from codec.pictures.picture import TICKS_PER_SECOND

_MEMORY_TICKS, _RECENT_TICKS, _RECENT_LOOKS = 8 * TICKS_PER_SECOND, 4 * TICKS_PER_SECOND, 5
_LEAST_SIGHTINGS = 3
_BRISK_LOOKS = 3.2  # three sightings within this many looks, or else
_SLOW_SIGHTINGS = 7  # this many recent ones, which is more than a clock's seconds give
_STEADY_SIGHTINGS = 13  # more than a lamp takes to fade in
_TRAVEL = 0.02  # of the picture's longer side
_LARGE = 0.125  # of the picture's height: taller than any line of text


class Sighting(NamedTuple):
    time_ticks: int  # of the frame that told of it
    start_ticks: int
    end_ticks: int
    boxes: list[Box]
    box: Box  # around them


class Trail:
    def __init__(self, width: int, height: int) -> None:
        self._travel, self._large = _TRAVEL * max(width, height), _LARGE * height
        self._whole = Box(0, 0, width, height)
        self._seen: list[Sighting] = []
        self._counted = 0  # of those, the first so many have been given out
        self._joined = 0  # and the last so many hang together
        self.event: int | None = None

    @property
    def last(self) -> Sighting:
        return self._seen[-1]

    def add(self, sighting: Sighting, look_ticks: int) -> list[Sighting]:
        """The sightings that are now known to be motion, each given once."""
        seen, now = self._seen, sighting.time_ticks
        self._joined = self._joined + 1 if self._adjoins(sighting) else 1
        seen.append(sighting)
        recent_ticks = max(_RECENT_TICKS, _RECENT_LOOKS * look_ticks)
        while now - seen[0].time_ticks > max(_MEMORY_TICKS, recent_ticks):
            del seen[0]
            self._counted = max(self._counted - 1, 0)
        self._joined = min(self._joined, len(seen))
        if self._joined < _LEAST_SIGHTINGS:
            return []
        recent = sum(now - earlier.time_ticks <= recent_ticks for earlier in seen)
        brisk = now - seen[-_LEAST_SIGHTINGS].time_ticks <= _BRISK_LOOKS * look_ticks
        if not (brisk or recent >= _SLOW_SIGHTINGS):
            return []
        large = list(takewhile(self._is_large, reversed(seen)))
        if len(large) >= (_LEAST_SIGHTINGS if brisk else _SLOW_SIGHTINGS) and self._stirs(large):
            moving = len(large)
        else:
            moving = 0
        if moving < min(recent, len(seen) - self._counted):
            moving = max(moving, *(self._journey(edge) for edge in range(4)))
        if not moving:
            return []
        first, self._counted = max(len(seen) - min(moving, recent), self._counted), len(seen)
        return seen[first:]

    def _adjoins(self, sighting: Sighting) -> bool:
        """A thing changes the place that it leaves, too. Specks that are merely near do not."""
        earlier = (box for before in self._seen[-_LEAST_SIGHTINGS:] for box in before.boxes)
        return any(box.gap(other) <= self._travel for other in earlier for box in sighting.boxes)

    def _is_large(self, sighting: Sighting) -> bool:
        return any(box.height >= self._large for box in sighting.boxes)

    def _stirs(self, sightings: list[Sighting]) -> bool:
        """A lamp that fades in keeps its outline."""
        boxes = [sighting.box for sighting in sightings]
        if self._whole in boxes:  # the frames do not say where
            return True
        span_ticks = sightings[0].time_ticks - sightings[:_STEADY_SIGHTINGS][-1].time_ticks
        if len(boxes) >= _STEADY_SIGHTINGS and span_ticks <= _RECENT_TICKS:
            return True
        return any(max(edge) - min(edge) >= 2 * self._travel for edge in zip(*boxes, strict=True))

    def _journey(self, edge: int) -> int:
        """How many of the last sightings make a journey with that edge of the box in front.

        Digits and leaves change in place. A thing that travels takes new ground step by step, and
        leaves the ground behind it. One that comes nearer grows both up and down.
        """
        sign = 1 if edge >= 2 else -1
        fronts, backs = ([sign * s.box[side] for s in self._seen] for side in (edge, edge ^ 2))
        front = max(fronts[-_LEAST_SIGHTINGS:])
        for at in range(len(fronts) - self._joined, len(fronts) - _LEAST_SIGHTINGS + 1):
            lingered = max(fronts[min(self._counted, at) : at + 1])
            if front - lingered < self._travel:
                continue
            reached = list(accumulate(fronts[at:], max, initial=lingered))
            steps = len(set(reached)) - 1
            back = min(backs[max(at + 2, len(backs) - _LEAST_SIGHTINGS) :])
            behind = back - min(backs[at:])
            if edge % 2 and steps > 2:
                behind = max(behind, min(backs[min(self._counted, at) : at + 1]) - back)
            least = self._travel * (2 if steps == 2 else 1)
            if steps >= 2 and front == reached[-1] and min(front - lingered, behind) >= least:
                return len(fronts) - at
        return 0
