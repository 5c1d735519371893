"""An ordinary video, which plays while it is encoded into a temporary file."""

from __future__ import annotations

import asyncio
import functools
import logging
import os
import secrets
import tempfile
import threading
import time
from array import array
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from codec.errors import RoistreamError
from codec.pictures.picture import VideoFormat
from codec.profile import FrameInfo, Profile, StoredFrame, get_profile
from codec.scenes.cut import Cut
from codec.settings import Settings
from codec.video.input import VideoInput
from server.streams.base import Counters, Stream

_log = logging.getLogger(__name__)


class _Spool:
    """A `codec.reading.Frames` in a temporary file. One thread appends, and any may read."""

    format: VideoFormat

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.cuts: list[Cut] = []
        self.file: BinaryIO | None = None
        self._offsets, self._times, self._durations = array("q", [0]), array("q"), array("q")

    def __len__(self) -> int:
        return len(self._durations)

    def time_ticks(self, index: int, /) -> int:
        return self._times[index]

    def duration_ticks(self, index: int, /) -> int:
        return self._durations[index]

    def size(self, index: int, /) -> int:
        return self._offsets[index + 1] - self._offsets[index]

    def read(self, index: int, count: int | None = None, /) -> bytes:
        assert self.file
        size = self.size(index) if count is None else min(count, self.size(index))
        return os.pread(self.file.fileno(), size, self._offsets[index])

    def info(self, index: int, /) -> FrameInfo:
        return self.profile.describe(functools.partial(self.read, index))

    def append(self, frame: StoredFrame) -> None:
        self.file = self.file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        data = memoryview(frame.data)
        while data:
            data = data[self.file.write(data) :]
        self._offsets.append(self._offsets[-1] + len(frame.data))
        self._times.append(frame.time_ticks)
        self._durations.append(frame.duration_ticks)  # last, as it makes the frame visible


class GrowingStream(Stream):
    """It opens nothing until `demand`. `on_change` hears of each frame, and of the end."""

    state = "waiting"

    def __init__(
        self,
        name: str,
        path: Path,
        settings: Settings,
        counters: Counters,
        on_change: Callable[[GrowingStream], None],
    ) -> None:
        super().__init__(name, get_profile(settings.profile), counters)
        self.path, self.settings, self._on_change = path, settings, on_change
        self.tag = secrets.token_hex(8)
        self.spooled_bytes = self._count = 0
        self._spool = _Spool(self.profile)
        self._loop = asyncio.get_running_loop()
        self._stopping = False
        self._thread = threading.Thread(target=self._encode, name=f"encode {name}", daemon=True)

    def __len__(self) -> int:
        return self._count

    def frames(self, last: int | None = None) -> _Spool:
        return self._spool

    def demand(self) -> None:
        if self.state == "waiting" and not self._stopping:
            self.state = "encoding"
            self._thread.start()

    def fail(self, cause: str) -> None:
        """Encode no more. The frames so far still play."""
        self._stopping = True
        self._finish(cause)

    def stop(self, timeout: float) -> None:
        """Blocks until the encoder has ended and the temporary file is deleted."""
        self._stopping = True
        if self._thread.ident is not None:
            self._thread.join(timeout)
        if self._spool.file:
            self._spool.file.close()

    def _encode(self) -> None:
        from codec.encoding import encode_pictures

        failure = ""
        try:
            with VideoInput.to_encode(self.path, self.settings) as video:
                self.format = self._spool.format = self.profile.stored_format(video.format)
                self.expected_frames = video.frame_count
                with closing(encode_pictures(video, video.format, self.settings)) as items:
                    started = time.perf_counter()
                    for item in items:
                        if self._stopping:
                            return
                        if isinstance(item, Cut):
                            self._spool.cuts.append(item)
                            continue
                        self._spool.append(item)
                        self._call(self._add, item, time.perf_counter() - started)
                        started = time.perf_counter()
        except Exception as error:
            failure = str(error).replace(str(self.path), self.name)
            if not isinstance(error, RoistreamError | OSError):
                _log.exception("%s: the encoder failed", self.name)
        self._call(self._finish, failure)

    def _call(self, function: Callable[..., object], *arguments: object) -> None:
        """On the loop, unless the stream has been stopped by then."""
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(lambda: self._stopping or function(*arguments))

    def _add(self, frame: StoredFrame, encode_seconds: float) -> None:
        self._count += 1
        self.end_ticks = frame.time_ticks + frame.duration_ticks
        self.spooled_bytes += len(frame.data)
        self.counters.encoded_frames += 1
        self.counters.encode_seconds += encode_seconds
        self._notify()
        self._on_change(self)

    def _finish(self, failure: str) -> None:
        self.complete, self.expected_frames = True, len(self)
        self.state, self.detail = "failed" if failure else "ready", failure
        if failure:
            _log.error("%s: encoding stopped: %s", self.name, failure)
        else:
            _log.info("%s: all %d frames are encoded", self.name, len(self))
        self._notify()
        self._on_change(self)
