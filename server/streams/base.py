"""What every kind of stream offers to the routes."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from codec.editing.positions import frame_at
from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import FrameInfo, Profile, describe
from codec.reading import Frames
from codec.seeking import Seeker
from server.archive.motion import Moved
from server.streams.restarts import with_seeker
from server.streams.sharing import SharedJobs, cache, remember

if TYPE_CHECKING:
    from server.streams.past import Past

_READ_AHEAD_FRAMES, _READ_AHEAD_BYTES = 32, 2**18
_STEPPING_SECONDS = 0.3  # a viewer that has not stepped for this long has come to rest
_MOST_STEPPED_FRAMES = 50  # further than this, a diff from the held frame seldom pays


@dataclass
class Counters:
    """Totals for one stream's name since the server started."""

    viewers: int = 0
    sent_bytes: Counter[str] = field(default_factory=Counter)  # by kind
    sent_frames: int = 0
    skipped_frames: int = 0
    delay_seconds: float = 0.0  # summed over sent_frames: lateness, and the backlog ahead of it
    encoded_frames: int = 0
    encode_seconds: float = 0.0
    dropped_frames: int = 0  # camera pictures that the encoder had no time for


@dataclass(frozen=True, slots=True)
class LoadedFrame:
    """A frame in memory."""

    info: FrameInfo
    format: VideoFormat
    time_ticks: int
    duration_ticks: int
    size: int  # of the whole frame as it is stored
    data: bytes  # at least its diff; not yet checked
    captured_at: float = 0.0  # seconds since 1970, or 0 unless from a camera

    @property
    def whole(self) -> bool:
        return len(self.data) == self.info.rung_bytes[-1]


class Stream(ABC):
    """Frames `first` to `len() - 1`. It belongs to the event loop, and never blocks it.

    The loop gets frames from `load`. A thread, which may wait for the disk, reads `frames()`.
    """

    live = False
    past: Past | None = None  # a camera's recordings; false while it has none
    first = 0
    complete = False  # no frame will be added
    expected_frames: int | None = None
    newest_ticks = end_ticks = 0  # when a camera's newest frame starts; when the last frame ends
    state, detail = "ready", ""
    tag: str  # differs whenever the same index could hold other bytes
    format: VideoFormat  # of the newest frame, once there is one

    def __init__(self, name: str, profile: Profile, counters: Counters) -> None:
        self.name, self.profile, self.counters = name, profile, counters
        self.listeners: set[Callable[[], None]] = set()  # called on every new frame or state
        self.users = 0  # requests that are using it, or were a moment ago
        self._reads: SharedJobs[list[LoadedFrame]] = SharedJobs()
        self._steps = 0
        self._preparing: asyncio.Task[None] | None = None
        self._stepping_on: asyncio.Task[None] | None = None
        self._restarting = asyncio.Lock()
        self._making: asyncio.Task[LoadedFrame] | None = None

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def frames(self, last: int | None = None) -> Frames:
        """For a thread to read, at least up to `last`. Keep the stream meanwhile."""

    def __bool__(self) -> bool:
        return True

    def earliest(self, last: int | None = None) -> int:
        """The first frame that decodes; with `last`, the first that can share a clip with it."""
        return 0

    def latest_events(self) -> list[Moved]:
        """A camera's, which reach further back than its frames."""
        return []

    def demand(self) -> None:  # noqa: B027
        """Somebody wants frames of this stream."""

    def stop(self, timeout: float) -> None:  # noqa: B027
        """End any encoding. It blocks, so it is for a thread."""

    def want_background(self, *, urgently: bool) -> None:  # noqa: B027
        """Ask that the next frames be standalone. Unless urgent, an overloaded encoder declines."""

    async def load(self, index: int, *, whole: bool = False) -> LoadedFrame:
        """A frame with its diff, or all its bytes. Raises DamagedError if it is bad or gone."""
        if frame := self._cached(index, whole):
            return frame
        in_order = self._cached(index - 1, whole) is not None
        span = range(index, min(index + (_READ_AHEAD_FRAMES if in_order else 1), len(self)))
        frames = self.frames(span[-1])
        loaded = await self._reads.run((index, whole), lambda: _read_ahead(frames, span, whole))
        for at, frame in enumerate(loaded, index):
            if not self._cached(at, whole):
                remember((self.tag, at), frame)
        return loaded[0]

    async def payload(
        self, index: int, frame: LoadedFrame, rungs: int, resolutions: int | None = None
    ) -> bytes:
        """A loaded frame's first rungs, checked, for a decoder."""
        info = frame.info
        if not rungs:
            return b""
        if rungs <= info.diff_rungs:
            data = frame.data[: info.diff_bytes]
        else:
            data = (frame if frame.whole else await self.load(index, whole=True)).data
        self.profile.verify(data, info)
        return self.profile.payload(data, info, rungs, resolutions)

    async def standalone(self, index: int) -> LoadedFrame:
        """All of a frame if it is standalone, or else a restart frame with its exact picture."""
        frame = await self.load(index, whole=True)
        return frame if frame.info.standalone else await self._made(index, frame, None)

    async def reach(self, index: int, held: int | None) -> LoadedFrame:
        """In place of a frame that is not standalone, one for a viewer that shows frame `held`."""
        frame = await self.load(index)
        if held is None or not 0 < abs(held - index) <= _MOST_STEPPED_FRAMES:
            return await self._made(index, frame, None)
        self._steps += 1
        made = await self._made(index, frame, held if frame.info.progressive else None)
        idle = self._stepping_on is None or self._stepping_on.done()
        if index == held - 1 and frame.info.progressive and idle:
            self._stepping_on = asyncio.create_task(self._prepare_step_back(index))
        return made

    def standalone_if_ready(self, index: int) -> LoadedFrame | None:
        """A restart frame, if it is made. If not, work may begin; listeners hear when it ends."""

        async def prepare() -> None:
            steps = self._steps
            await asyncio.sleep(_STEPPING_SECONDS)
            if steps != self._steps:  # it would hold up the next step, and be of no use after it
                self._notify()
                return
            try:
                await self.standalone(index)
            except (RoistreamError, OSError):
                return  # playing that frame reports it
            if (self.tag, index, "from", None) in cache:
                self._notify()

        frame: LoadedFrame | None = cache.get((self.tag, index, "from", None))
        if frame is None and (self._preparing is None or self._preparing.done()):
            self._preparing = asyncio.create_task(prepare())
        return frame

    async def index_at(self, ticks: int) -> int:
        """The frame on show at that time, or the nearest one that there is."""
        newest = len(self) - 1  # a thread may add frames that the loop has not yet heard of
        return min(await asyncio.to_thread(frame_at, self.frames(), ticks, self.first), newest)

    async def wait_for(self, index: int, timeout: float) -> bool:
        """Whether that frame has come to exist within the time."""
        self.demand()
        changed = asyncio.Event()
        self.listeners.add(changed.set)
        try:
            async with asyncio.timeout(timeout):
                while index >= len(self) and not self.complete:
                    await changed.wait()
                    changed.clear()
        except TimeoutError:
            pass
        finally:
            self.listeners.discard(changed.set)
        return index < len(self)

    def summary(self) -> dict[str, Any]:
        """This stream's entry in the list of streams."""
        count = len(self)
        return {
            "name": self.name,
            "profile": self.profile.name,
            "live": self.live,
            "recorded": False,
            "state": self.state,
            "detail": self.detail,
            "width": self.format.width if count else None,
            "height": self.format.height if count else None,
            "frames": count,
            "duration": self.end_ticks / TICKS_PER_SECOND,
        }

    def _cached(self, index: int, whole: bool) -> LoadedFrame | None:
        frame: LoadedFrame | None = cache.get((self.tag, index))
        return frame if frame and (not whole or frame.whole) else None

    async def _prepare_step_back(self, held: int) -> None:
        """Make the next step while the viewer decodes this one, and looks at it."""
        with suppress(RoistreamError, OSError):  # the step itself reports it
            for index in range(held - 1, max(held - 3, self.first - 1), -1):
                if not (frame := await self.load(index)).info.standalone:
                    await self._made(index, frame, index + 1)
                    return

    async def _made(self, index: int, stored: LoadedFrame, held: int | None) -> LoadedFrame:
        """A restart frame, or with `held` a diff against that frame."""
        key, frames = (self.tag, index, "from", held), self.frames(index)

        def make(seeker: Seeker) -> bytes:
            return (
                seeker.restart(frames, index) if held is None else seeker.diff(frames, held, index)
            )

        async def make_once() -> LoadedFrame:
            made: LoadedFrame | None = cache.get(key)
            if made is None:
                data = await with_seeker(self.name, self.tag, make)
                made = replace(stored, data=data, info=describe(self.profile, data))
                remember(key, made)
            return made

        if key in cache:
            return await make_once()
        await self._restarting.acquire()
        # Work that has begun is finished, for a viewer that tires of waiting and connects again.
        self._making = asyncio.create_task(make_once())
        self._making.add_done_callback(lambda _: self._restarting.release())
        return await asyncio.shield(self._making)

    def _notify(self) -> None:
        for listener in tuple(self.listeners):
            listener()


def _read_ahead(frames: Frames, span: range, whole: bool) -> list[LoadedFrame]:
    """The first frame, and those after it that are readable and fit the allowance."""

    def read(index: int) -> LoadedFrame:
        info = frames.info(index)
        times = frames.time_ticks(index), frames.duration_ticks(index)
        data = frames.read(index, None if whole else info.diff_bytes)
        return LoadedFrame(info, frames.format, *times, frames.size(index), data)

    try:
        loaded = [read(span[0])]
    except OSError as error:
        raise DamagedError(f"it cannot be read: {error.strerror}") from None
    with suppress(RoistreamError, OSError):
        while len(loaded) < len(span) and sum(len(f.data) for f in loaded) < _READ_AHEAD_BYTES:
            loaded.append(read(span[len(loaded)]))
    return loaded
