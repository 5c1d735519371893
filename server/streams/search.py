"""What moved in a stream and what there is of it, over a range of wall time."""

import asyncio
import time
from dataclasses import dataclass
from itertools import pairwise

from cachetools import LRUCache

from codec.container.records import Ending
from codec.container.walltime import Dated, WallTimes, ticks_to_us
from codec.editing.positions import end_ticks
from codec.reading import Frames
from codec.settings import Region
from server.archive.history import FOREVER_US, History, Recorded, peaks
from server.archive.motion import Motion, MotionTracker, Moved
from server.streams.base import Stream
from server.streams.past import INDEXING_SECONDS, POLL_SECONDS
from server.streams.sharing import SharedJobs

_KEPT_FILES = 16

_Stretch = tuple[Recorded, Motion]  # frames with no gap in their wall time


@dataclass(frozen=True)
class Query:
    start_us: int
    end_us: int
    region: Region | None
    limit: int
    buckets: int | None

    @classmethod
    def of(
        cls,
        start: int | None,
        end: int | None,
        region: Region | None,
        limit: int,
        buckets: int | None,
    ) -> "Query":
        bounds = -FOREVER_US if start is None else start, FOREVER_US if end is None else end
        return cls(*bounds, region, limit, buckets)


@dataclass(frozen=True)
class Findings:
    events: list[Moved]
    more: bool
    indexing: bool
    recorded: list[Recorded]
    activity: list[float | None] | None


class Searcher:
    """A recorded camera has its index. Any other stream's headers are read, and a file's kept."""

    def __init__(self) -> None:
        self._files: LRUCache[str, list[_Stretch]] = LRUCache(_KEPT_FILES)
        self._jobs: SharedJobs[list[_Stretch]] = SharedJobs()

    async def search(self, stream: Stream, query: Query) -> Findings:
        if stream.past is not None:
            await stream.past.wait_until_indexed()
        if stream.past:
            return await _search_history(stream.past.history, query)
        if (stretches := self._files.get(stream.tag)) is None:
            frames, span = stream.frames(), range(stream.first, len(stream))
            stretches = await self._jobs.run(stream.tag, lambda: _stretches(frames, span))
            if stream.complete:
                self._files[stream.tag] = stretches
        latest = stream.latest_events() if stream.live else None
        return await asyncio.to_thread(_search_stretches, stretches, query, latest)


async def _search_history(history: History, query: Query) -> Findings:
    times, deadline = (query.start_us, query.end_us), time.monotonic() + INDEXING_SECONDS
    while not (known := await asyncio.to_thread(history.is_analysed, *times)):
        if time.monotonic() > deadline:
            break
        await asyncio.sleep(POLL_SECONDS)

    def search() -> Findings:
        activity = history.activity(*times, query.buckets) if query.buckets else None
        events = history.events(*times, query.region, query.limit + 1)
        return Findings(
            *_newest(events, query.limit), not known, history.recorded(*times), activity
        )

    return await asyncio.to_thread(search)


def _stretches(frames: Frames, span: range) -> list[_Stretch]:
    """Split where wall time jumps."""
    wall = frames.wall_times if isinstance(frames, Dated) else WallTimes([], frames.time_ticks)
    last = frames.ending if isinstance(frames, Dated) else Ending.UNKNOWN
    endings = {gap.frame: gap.cause for gap in wall.gaps()} | {span.stop: last}
    stretches = []
    for start, stop in pairwise([span.start, *endings]) if span else ():
        ticks = frames.time_ticks(start)
        start_us = wall.at(start) or ticks_to_us(ticks)
        end_us = start_us + ticks_to_us(end_ticks(frames, stop) - ticks)
        tracker = MotionTracker(frames.format.width, frames.format.height)
        motion = tracker.read(frames, range(start, stop))
        tracker.finish()
        stretches.append((Recorded(start_us, end_us, endings[stop]), motion))
    return stretches


def _search_stretches(
    stretches: list[_Stretch], query: Query, latest: list[Moved] | None
) -> Findings:
    """A camera gives its `latest` events, and has nothing recorded."""
    times = query.start_us, query.end_us
    inside = [
        Recorded(
            max(span.start_us, query.start_us),
            min(span.end_us, query.end_us),
            span.ending if span.end_us <= query.end_us else None,
        )
        for span, _ in stretches
        if span.end_us > query.start_us and span.start_us < query.end_us
    ]
    levels = [(span.start_us, span.end_us, bytes(motion.levels)) for span, motion in stretches]
    activity = peaks(levels, *times, query.buckets) if query.buckets else None
    stored = (event for span, motion in stretches for event in motion.events_from(span.start_us))
    events = stored if latest is None else latest
    found = sorted(event for event in events if event.matches(*times, query.region))
    return Findings(*_newest(found, query.limit), False, inside if latest is None else [], activity)


def _newest(events: list[Moved], limit: int) -> tuple[list[Moved], bool]:
    return events[max(len(events) - limit, 0) :], len(events) > limit
