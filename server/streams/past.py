"""A recorded camera's past, which a viewer passes through one recording at a time."""

from __future__ import annotations

import asyncio
import logging
import time
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from codec.container import Reader
from codec.container.walltime import GAP_US, MICROSECONDS, rfc3339, ticks_to_us, us_to_ticks
from codec.editing.positions import frame_at
from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import FrameInfo, Profile, get_profile
from codec.scenes.cut import Cut
from server.archive.folder import Recording
from server.archive.history import History, broke_off
from server.archive.keeper import Archive
from server.archive.recorder import Recorder
from server.streams.base import Counters, LoadedFrame, Stream
from server.streams.excerpt import Excerpt

SLACK_US = 1000  # times are printed to the millisecond, and must lead back to their frames
INDEXING_SECONDS = 5.0  # a request waits no longer, and then gets what is known
POLL_SECONDS = 0.02
_CAUGHT_UP_TICKS = TICKS_PER_SECOND // 2
_log = logging.getLogger(__name__)


class NotRecordedError(RoistreamError):
    pass


class Place(NamedTuple):
    stream: Stream
    frame: int


@dataclass(frozen=True)
class _Shifted:
    """A `codec.reading.Frames` whose numbers and times go on from those of earlier files."""

    reader: Reader
    first: int
    first_ticks: int
    cuts: Sequence[Cut] = ()

    @property
    def profile(self) -> Profile:
        return self.reader.profile

    @property
    def format(self) -> VideoFormat:
        return self.reader.format

    def __len__(self) -> int:
        return self.first + len(self.reader)

    def time_ticks(self, index: int, /) -> int:
        return self.first_ticks + self.reader.time_ticks(self._own(index))

    def duration_ticks(self, index: int, /) -> int:
        return self.reader.duration_ticks(self._own(index))

    def size(self, index: int, /) -> int:
        return self.reader.size(self._own(index))

    def read(self, index: int, count: int | None = None, /) -> bytes:
        return self.reader.read(self._own(index), count)

    def info(self, index: int, /) -> FrameInfo:
        return self.reader.info(self._own(index))

    def _own(self, index: int) -> int:
        if index < self.first:
            raise DamagedError("it is in an earlier recording")
        return index - self.first


class PastStream(Stream):
    """One recording under its camera's name, as it was when a thread opened it."""

    complete = True

    def __init__(self, past: Past, recording: Recording, first: int = 0, ticks: int = 0) -> None:
        self.reader = reader = past.history.open(recording)
        weakref.finalize(self, reader.close)
        super().__init__(past.camera.name, reader.profile, past.camera.counters)
        self.past, self.recording = past, recording
        self.first, self.first_ticks, self.end_ticks = first, ticks, ticks + reader.total_ticks
        self.tag, self.format = f"{reader.tag} from {first} at {ticks}", reader.format
        self._frames = _Shifted(reader, first, ticks)

    def __len__(self) -> int:
        return len(self._frames)

    def frames(self, last: int | None = None) -> _Shifted:
        return self._frames

    def earliest(self, last: int | None = None) -> int:
        return self.first

    async def load(self, index: int, *, whole: bool = False) -> LoadedFrame:
        frame = await super().load(index, whole=whole)
        wall_us = self.recording.start_us + ticks_to_us(frame.time_ticks - self.first_ticks)
        return replace(frame, captured_at=wall_us / MICROSECONDS)


class RetiredCamera(Stream):
    """A camera that has recordings, but is no longer a source."""

    live = complete = True
    state, detail = "offline", "only its recordings are left"

    def __init__(self, name: str, profile_name: str, counters: Counters) -> None:
        super().__init__(name, get_profile(profile_name), counters)
        self.tag = f"retired {name}"

    def __len__(self) -> int:
        return 0

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"recording": False, "recording_error": None}

    def frames(self, last: int | None = None) -> Excerpt:
        return Excerpt(self.profile, [], {}, 0)


class Past:
    """Finds places in a camera's recordings, on threads. None means that live comes next."""

    def __init__(self, camera: Stream, history: History, recorder: Recorder | None) -> None:
        self.camera, self.history, self.recorder = camera, history, recorder

    def __bool__(self) -> bool:
        return bool(self.recorder) or self.history.camera in self.history.archive.cameras()

    async def wait_until_indexed(self) -> None:
        await wait_until_indexed(self.history.archive, INDEXING_SECONDS)

    async def at(self, wall_us: int, near: Stream | None = None) -> Place | None:
        """The frame on show then, or else the next. If the clock gave that time twice, the later,
        unless the viewer is in the earlier."""
        await self.wait_until_indexed()
        return await asyncio.to_thread(self._at, wall_us, near)

    async def exactly_at(self, wall_us: int) -> Place:
        """Raises NotRecordedError in a gap."""
        await self.wait_until_indexed()
        return await asyncio.to_thread(self._exactly_at, wall_us)

    async def step(self, place: Place, frames: int) -> Place | None:
        return await asyncio.to_thread(self._step, place, frames)

    async def after(self, stream: PastStream) -> PastStream | None:
        """What has been recorded since its last frame, numbered on from that."""
        return await asyncio.to_thread(self._after, stream)

    def nothing_recorded(self, start_us: int, end_us: int) -> NotRecordedError:
        before, after = self.history.last_until(start_us), self.history.first_from(end_us)
        times = " to ".join(map(rfc3339, dict.fromkeys((start_us, end_us))))
        cause = f"nothing was recorded {'at' if start_us == end_us else 'from'} {times}"
        if before:
            cause += f"; the recording before ends at {rfc3339(before.end_us)}"
        if after:
            cause += f"; the next starts at {rfc3339(after.start_us)}"
        return NotRecordedError(cause)

    def _at(self, wall_us: int, near: Stream | None) -> Place | None:
        covering = self.history.overlapping(wall_us + SLACK_US, wall_us + SLACK_US + 1)
        here = near.recording.file if isinstance(near, PastStream) else None
        covering.sort(key=lambda other: other.file == here)
        for recording in reversed(covering):
            if stream := self._open(recording):
                return Place(stream, frame_after(stream.reader, wall_us - recording.start_us))
        stream = self._open_onwards(self.history.first_from(wall_us), later=True)
        return Place(stream, 0) if stream else None

    def _exactly_at(self, wall_us: int) -> Place:
        wall_us_on = wall_us + SLACK_US
        if self.history.overlapping(wall_us_on, wall_us_on + 1):
            place = self._at(wall_us, None)
            if (
                place
                and isinstance(place.stream, PastStream)
                and place.stream.recording.start_us <= wall_us_on
            ):
                return place
        # Between two recordings of one span, and just after the newest frame, that frame stands.
        elif (before := self.history.last_until(wall_us_on)) and wall_us - before.end_us < GAP_US:
            span = self.history.recorded(before.start_us, before.end_us)[-1]
            if not broke_off(span) and (stream := self._open(before)):
                return Place(stream, len(stream) - 1)
        raise self.nothing_recorded(wall_us, wall_us)

    def _step(self, place: Place, frames: int) -> Place | None:
        stream, index = place.stream, place.frame + frames
        if not isinstance(stream, PastStream):
            if not (found := self._recorded_place(place.frame)):
                return None
            stream, index = found[0], found[1] + frames
        while index < stream.first:
            neighbour = self.history.neighbour(stream.recording, later=False)
            if not (earlier := self._open_onwards(neighbour, later=False)):
                return Place(stream, stream.first)
            stream, index = earlier, len(earlier) + index - stream.first
        while index >= len(stream):
            if not (later := self._after(stream, least_ticks=1)):
                return Place(stream, len(stream) - 1)
            stream = later
        return Place(stream, index)

    def _recorded_place(self, number: int) -> tuple[PastStream, int] | None:
        """Of one of the camera's own frames; if that was not recorded, just past the last one."""
        runs = self.recorder.runs() if self.recorder else []
        run = next((run for run in reversed(runs) if run.first_number <= number), None)
        recording = self.history.named(run.file) if run else None
        if run and recording and (stream := self._open(recording)):
            return stream, min(number - run.first_number, len(stream))
        stream = self._open_onwards(next(iter(self.history.latest(1)), None), later=False)
        return (stream, len(stream)) if stream else None

    def _after(self, stream: PastStream, least_ticks: int = _CAUGHT_UP_TICKS) -> PastStream | None:
        # The next is looked for first: once there is one, this one grows no more.
        following = self.history.neighbour(stream.recording, later=True)
        recording = self.history.named(stream.recording.file)
        if recording and recording.frames > len(stream.reader):
            grown = self._open(recording, stream.first, stream.first_ticks)
            if grown and grown.end_ticks - stream.end_ticks >= (1 if following else least_ticks):
                return grown
        return self._open_onwards(following, len(stream), stream.end_ticks, later=True)

    def _open_onwards(
        self, recording: Recording | None, first: int = 0, ticks: int = 0, *, later: bool
    ) -> PastStream | None:
        while recording:
            if stream := self._open(recording, first, ticks):
                return stream
            recording = self.history.neighbour(recording, later=later)
        return None

    def _open(self, recording: Recording, first: int = 0, ticks: int = 0) -> PastStream | None:
        try:
            return PastStream(self, recording, first, ticks)
        except FileNotFoundError:  # retention has just taken it
            return None
        except (RoistreamError, OSError) as error:
            _log.warning("%s: a recording is left out: %s", self.camera.name, error)
            return None


async def wait_until_indexed(archive: Archive, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not archive.indexed.is_set() and time.monotonic() < deadline:
        await asyncio.sleep(POLL_SECONDS)


def frame_after(reader: Reader, elapsed_us: int) -> int:
    """The frame on show so long after the file's start."""
    return frame_at(reader, us_to_ticks(elapsed_us + SLACK_US))
