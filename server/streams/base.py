"""What every kind of stream offers to the routes."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from codec.errors import DamagedError
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import FrameInfo, Profile
from codec.scenes.cut import Cut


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


class Stream(ABC):
    """Frames `first` to `len() - 1`. It is a `codec.reading.Frames`.

    Frames may be read from any thread; all else belongs to the event loop.
    """

    live = False
    first = 0
    complete = False  # no frame will be added
    expected_frames: int | None = None
    state, detail = "ready", ""
    tag: str  # differs whenever the same index could hold other bytes
    cuts: Sequence[Cut]

    def __init__(self, name: str, profile: Profile, counters: Counters) -> None:
        self.name, self.profile, self.counters = name, profile, counters
        self.listeners: set[Callable[[], None]] = set()  # called on every new frame or state
        self._restarted: tuple[int, bytes] | None = None
        self._restarting = asyncio.Lock()

    @property
    @abstractmethod
    def format(self) -> VideoFormat:
        """The newest frame's format. A camera has none before its first frame."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def time_ticks(self, index: int, /) -> int: ...

    @abstractmethod
    def duration_ticks(self, index: int, /) -> int: ...

    @abstractmethod
    def size(self, index: int, /) -> int: ...

    @abstractmethod
    def read(self, index: int, count: int | None = None, /) -> bytes: ...

    @abstractmethod
    def info(self, index: int, /) -> FrameInfo: ...

    def __bool__(self) -> bool:
        return True

    def format_at(self, index: int) -> VideoFormat:
        return self.format

    def captured_at(self, index: int) -> float:
        """Seconds since 1970, or 0 unless live."""
        return 0.0

    def index_at(self, ticks: int) -> int:
        """The frame on show at that time, or the nearest one that there is."""
        frames = range(self.first, len(self))
        return self.first + max(0, bisect_right(frames, ticks, key=self.time_ticks) - 1)

    def demand(self) -> None:  # noqa: B027
        """Somebody wants frames of this stream."""

    def want_background(self, *, urgently: bool) -> None:  # noqa: B027
        """Ask that the next frames be standalone. A mere wish yields when the CPU is short."""

    def payload(self, index: int, rungs: int, resolutions: int | None = None) -> bytes:
        """A frame's first rungs, checked, for a decoder. A diff is read without its background."""
        if not rungs:
            return b""
        info = self.info(index)
        data = self.checked(index, diff_only=rungs <= info.diff_rungs)
        return self.profile.payload(data, info, rungs, resolutions)

    def checked(self, index: int, diff_only: bool = False) -> bytes:
        info = self.info(index)
        data = self.read(index, info.diff_bytes if diff_only else None)
        self.profile.verify(data, info)
        return data

    async def restart(self, index: int) -> bytes:
        """A standalone frame in place of one that is neither that nor progressive."""
        async with self._restarting:
            data = await asyncio.to_thread(self._restart, index)
            self._restarted = index, data
            return data

    def _restart(self, index: int) -> bytes:
        run = []
        for at in range(index, self.first - 1, -1):
            if self._restarted and self._restarted[0] == at:
                run.append(self._restarted[1])
                break
            run.append(self.checked(at))
            if self.info(at).standalone:
                break
        else:
            raise DamagedError("the frames that it builds on are gone")
        return self.profile.restart(self.format_at(index), run[::-1])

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
        ticks = self.time_ticks(count - 1) + self.duration_ticks(count - 1) if count else 0
        return {
            "name": self.name,
            "profile": self.profile.name,
            "live": self.live,
            "state": self.state,
            "detail": self.detail,
            "width": self.format.width if count else None,
            "height": self.format.height if count else None,
            "frames": count,
            "duration": ticks / TICKS_PER_SECOND,
        }

    def _notify(self) -> None:
        for listener in tuple(self.listeners):
            listener()
