"""Gathers what moves into events, one frame's header at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from codec.errors import DamagedError
from codec.events.footprint import Footprint
from codec.events.notes import LOOK_TICKS, Box
from codec.events.sightings import Sightings
from codec.events.trail import Sighting, Trail
from codec.pictures.picture import TICKS_PER_SECOND
from codec.profile import FrameInfo
from codec.reading import warn_of_damage

if TYPE_CHECKING:
    from codec.reading import Frames
    from codec.settings import Region

PAUSE_TICKS = 2 * TICKS_PER_SECOND  # a longer one ends an event
MAX_EVENT_TICKS = 120 * TICKS_PER_SECOND  # then the next starts, so that a search stays narrow
_LOST_TICKS, _LOST_LOOKS = 9 * TICKS_PER_SECOND // 10, 2.5
# Of the picture's longer side: how far a thing may go in a look, and how near two share an event.
_REACH, _MAX_REACH, _COMPANY = 0.05, 0.2, 0.2


@dataclass(frozen=True)
class Event:
    number: int  # the same when it starts and when it ends; one detector's count from 0
    start_ticks: int
    end_ticks: int  # so far, unless it has ended
    box: tuple[int, int, int, int]  # x, y, width, height
    footprint: bytes  # where it moved, for `touches`
    ended: bool


class _OpenEvent:
    def __init__(self, number: int, first: Sighting, footprint: Footprint) -> None:
        self.number, self._footprint = number, footprint
        self.start_ticks, self.end_ticks, self._box = first.start_ticks, first.end_ticks, first.box
        self.recent: list[Sighting] = []

    def add(self, sighting: Sighting) -> None:
        self.end_ticks = max(self.end_ticks, sighting.end_ticks)
        self._box = Box.around([self._box, sighting.box])
        for box in sighting.boxes:
            self._footprint.add(box)
        since = self.end_ticks - PAUSE_TICKS // 2
        self.recent = [seen for seen in self.recent if seen.end_ticks > since] + [sighting]

    def event(self, *, ended: bool) -> Event:
        box = self._box.left, self._box.top, self._box.width, self._box.height
        times = self.start_ticks, self.end_ticks
        return Event(self.number, *times, box, bytes(self._footprint), ended)


class EventDetector:
    """Feed it every frame of one stream, in order. Things far apart make events that overlap.

    With `within`, motion counts only while it is in that region.
    """

    def __init__(self, width: int, height: int, within: Region | None = None) -> None:
        self._size = width, height
        self._within = within and Box(
            within.x, within.y, within.x + within.width, within.y + within.height
        )
        self._sightings = Sightings(width, height)
        self._trails: list[Trail] = []
        self._open: dict[int, _OpenEvent] = {}
        self._numbers = itertools.count()
        self._last_ticks: int | None = None
        self._first_ticks = 0
        self._look_ticks = LOOK_TICKS

    @property
    def ongoing(self) -> list[Event]:
        return [event.event(ended=False) for event in self._open.values()]

    def feed(self, info: FrameInfo, time_ticks: int, duration_ticks: int = 0) -> list[Event]:
        """The events that end or start with this frame. Each comes once of each kind.

        An event starts about half a second before it is told, and ends two seconds before.
        """
        step = 0 if self._last_ticks is None else time_ticks - self._last_ticks
        changes = self.flush() if step < 0 else []
        # A slow camera has fewer looks. One late frame must not make it seem slow.
        look = max(step, LOOK_TICKS)
        self._look_ticks = min(look, 2 * self._look_ticks)
        if self._open:
            changes += self._end_those_over(time_ticks)
        if self._last_ticks is None:
            self._first_ticks = time_ticks
        self._last_ticks = time_ticks
        if seen := self._sightings.read(info, time_ticks):
            # A note covers the frames since the look before.
            start_ticks = max(min(time_ticks + step - LOOK_TICKS, time_ticks), self._first_ticks)
            times = time_ticks, start_ticks, time_ticks + max(duration_ticks, 1)
            for trail, boxes in self._match(seen, time_ticks).items():
                sighting = Sighting(*times, boxes, Box.around(boxes))
                changes += self._count(trail, trail.add(sighting, self._look_ticks))
        return changes

    def flush(self) -> list[Event]:
        """End all events, as at the end of a file or when a camera goes. Feeding may go on."""
        self._trails, self._last_ticks = [], None
        self._sightings = Sightings(*self._size)
        return [self._end(event) for event in list(self._open.values())]

    def _end_those_over(self, time_ticks: int) -> list[Event]:
        pause = max(PAUSE_TICKS, 2 * self._look_ticks)
        return [
            self._end(event)
            for event in list(self._open.values())
            if time_ticks - event.end_ticks > pause
            or event.end_ticks - event.start_ticks >= MAX_EVENT_TICKS
        ]

    def _end(self, event: _OpenEvent) -> Event:
        return self._open.pop(event.number).event(ended=True)

    def _match(self, boxes: list[Box], time_ticks: int) -> dict[Trail, list[Box]]:
        """Each box goes to the oldest trail that is near, or else starts one."""
        since = time_ticks - max(_LOST_TICKS, _LOST_LOOKS * self._look_ticks)
        self._trails = [trail for trail in self._trails if trail.last.time_ticks >= since]
        side = max(self._size)
        step = _REACH * side * self._look_ticks / LOOK_TICKS
        places = {trail: trail.last.box for trail in self._trails}
        matches: dict[Trail, list[Box]] = {}
        for box in boxes:
            reach = min(step + min(box.width, box.height), _MAX_REACH * side)
            trail = next((t for t, place in places.items() if place.gap(box) <= reach), None)
            if trail is None:
                self._trails.append(trail := Trail(*self._size))
                places[trail] = box
            matches.setdefault(trail, []).append(box)
        return matches

    def _count(self, trail: Trail, sightings: list[Sighting]) -> list[Event]:
        """Add sightings to the trail's event, to one nearby, or to a new one, which is returned."""
        if within := self._within:
            sightings = [s for s in sightings if any(within.gap(box) < 0 for box in s.boxes)]
        if not sightings:
            return []
        known = self._open.get(trail.event) if trail.event is not None else None
        known = known or self._near(sightings[-1].box)
        event = known or _OpenEvent(next(self._numbers), sightings[0], Footprint(*self._size))
        self._open[event.number], trail.event = event, event.number
        for sighting in sightings:
            event.add(sighting)
        return [] if known else [event.event(ended=False)]

    def _near(self, box: Box) -> _OpenEvent | None:
        reach = _COMPANY * max(self._size)
        for event in self._open.values():
            if any(seen.box.gap(box) <= reach for seen in event.recent):
                return event
        return None


def find_events(
    frames: Frames,
    within: Region | None = None,
    on_damage: Callable[[int, DamagedError], None] = warn_of_damage,
) -> list[Event]:
    """All events of a store of frames, by their starts."""
    detector = EventDetector(frames.format.width, frames.format.height, within)

    def changes() -> Iterator[Event]:
        for index in range(len(frames)):
            try:
                info = frames.info(index)
            except DamagedError as error:
                on_damage(index, error)
            else:
                times = frames.time_ticks(index), frames.duration_ticks(index)
                yield from detector.feed(info, *times)
        yield from detector.flush()

    ended = (event for event in changes() if event.ended)
    return sorted(ended, key=lambda event: (event.start_ticks, event.number))
