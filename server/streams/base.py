"""What every kind of stream offers to the routes."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import FrameInfo, Profile
from codec.reading import Frames, entry_point
from server.streams.sharing import SharedJobs, cache, remember

_READ_AHEAD_FRAMES, _READ_AHEAD_BYTES = 32, 2**18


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
class Frame:
    """A frame in memory."""

    info: FrameInfo
    format: VideoFormat
    time_ticks: int
    duration_ticks: int
    size: int  # of the whole frame as it is stored
    data: bytes  # at least its diff; not yet checked
    captured_at: float = 0.0  # seconds since 1970, or 0 unless live

    @property
    def whole(self) -> bool:
        return len(self.data) == self.info.rung_bytes[-1]


class Stream(ABC):
    """Frames `first` to `len() - 1`. It belongs to the event loop, and never blocks it.

    The loop gets frames from `load`. A thread, which may wait for the disk, reads `frames()`.
    """

    live = False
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
        self._reads: SharedJobs[list[Frame]] = SharedJobs()
        self._restarted: tuple[int, bytes] | None = None
        self._restarting = asyncio.Lock()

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

    def demand(self) -> None:  # noqa: B027
        """Somebody wants frames of this stream."""

    def stop(self, timeout: float) -> None:  # noqa: B027
        """End any encoding. It blocks, so it is for a thread."""

    def want_background(self, *, urgently: bool) -> None:  # noqa: B027
        """Ask that the next frames be standalone. Unless urgent, an overloaded encoder declines."""

    async def load(self, index: int, *, whole: bool = False) -> Frame:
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
        self, index: int, frame: Frame, rungs: int, resolutions: int | None = None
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

    async def restart(self, index: int) -> Frame:
        """A standalone frame in place of one that is neither that nor progressive."""
        frame = await self.load(index)
        async with self._restarting:
            data = await asyncio.to_thread(self._restart, self.frames(index), index)
            self._restarted = index, data
        return replace(frame, data=data, info=self.profile.describe(lambda _: data))

    async def index_at(self, ticks: int) -> int:
        """The frame on show at that time, or the nearest one that there is."""
        kept = range(self.first, len(self))
        after = await asyncio.to_thread(bisect_right, kept, ticks, key=self.frames().time_ticks)
        return kept[max(after - 1, 0)]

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

    def _cached(self, index: int, whole: bool) -> Frame | None:
        frame: Frame | None = cache.get((self.tag, index))
        return frame if frame and (not whole or frame.whole) else None

    def _restart(self, frames: Frames, index: int) -> bytes:
        """Viewers join near one another, so the frame last made is often the nearest start."""
        made_at, made = self._restarted or (-1, b"")
        start = entry_point(frames, index, made_at if 0 <= made_at <= index else 0)
        run = [made] if start == made_at else []
        for at in range(start + len(run), index + 1):
            run.append(frames.read(at))
            self.profile.verify(run[-1], frames.info(at))
        return self.profile.restart(frames.format, run)

    def _notify(self) -> None:
        for listener in tuple(self.listeners):
            listener()


def _read_ahead(frames: Frames, span: range, whole: bool) -> list[Frame]:
    """The first frame, and those after it that are readable and fit the allowance."""

    def read(index: int) -> Frame:
        info = frames.info(index)
        times = frames.time_ticks(index), frames.duration_ticks(index)
        data = frames.read(index, None if whole else info.diff_bytes)
        return Frame(info, frames.format, *times, frames.size(index), data)

    loaded = [read(span[0])]
    with suppress(RoistreamError, OSError):
        while len(loaded) < len(span) and sum(len(f.data) for f in loaded) < _READ_AHEAD_BYTES:
            loaded.append(read(span[len(loaded)]))
    return loaded
