"""An ordinary video, which plays while it is encoded into a temporary file."""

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

from codec.errors import RoistreamError
from codec.pictures.picture import VideoFormat
from codec.profile import FrameInfo, StoredFrame, get_profile
from codec.scenes.cut import Cut
from codec.settings import Settings
from codec.video.input import VideoInput
from server.streams.base import Counters, Stream

_CACHED_HEADERS = 4096
_log = logging.getLogger(__name__)


class GrowingStream(Stream):
    state = "waiting"

    def __init__(
        self,
        name: str,
        path: Path,
        settings: Settings,
        counters: Counters,
        on_complete: Callable[[], None],
    ) -> None:
        super().__init__(name, get_profile(settings.profile), counters)
        self._path, self._settings, self._on_complete = path, settings, on_complete
        self._video = VideoInput(path, lossless=settings.lossless)
        self._format = self.profile.stored_format(self._video.format)
        self.expected_frames = self._video.frame_count
        self.tag = secrets.token_hex(8)
        self.cuts: list[Cut] = []
        self._offsets, self._times, self._durations = array("q", [0]), array("q"), array("q")
        self._spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._info = functools.lru_cache(_CACHED_HEADERS)(self._describe)
        self._loop = asyncio.get_running_loop()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._encode, name=f"encode {name}", daemon=True)

    @property
    def format(self) -> VideoFormat:
        return self._format

    def __len__(self) -> int:
        return len(self._durations)

    def time_ticks(self, index: int, /) -> int:
        return self._times[index]

    def duration_ticks(self, index: int, /) -> int:
        return self._durations[index]

    def size(self, index: int, /) -> int:
        return self._offsets[index + 1] - self._offsets[index]

    def read(self, index: int, count: int | None = None, /) -> bytes:
        size = self.size(index) if count is None else min(count, self.size(index))
        return os.pread(self._spool.fileno(), size, self._offsets[index])

    def info(self, index: int, /) -> FrameInfo:
        return self._info(index)

    def demand(self) -> None:
        if self.state == "waiting" and not self._stopping.is_set():
            self.state = "encoding"
            self._thread.start()

    def stop(self, timeout: float) -> None:
        self._stopping.set()
        if self._thread.ident is None:
            self._video.close()
        else:
            self._thread.join(timeout)
        self._spool.close()

    def _describe(self, index: int) -> FrameInfo:
        return self.profile.describe(functools.partial(self.read, index))

    def _encode(self) -> None:
        from codec.encoding import encode_pictures

        failure = ""
        try:
            items = encode_pictures(self._video, self._video.format, self._settings)
            with self._video, closing(items):
                started = time.perf_counter()
                for item in items:
                    if self._stopping.is_set():
                        return
                    if isinstance(item, Cut):
                        self.cuts.append(item)
                        continue
                    self._append(item)
                    self.counters.encoded_frames += 1
                    self.counters.encode_seconds -= started - (started := time.perf_counter())
        except Exception as error:
            expected = isinstance(error, RoistreamError | OSError)
            failure = str(error).replace(str(self._path), self.name)
            _log.error("%s: encoding stopped: %s", self.name, error, exc_info=not expected)
        self._call(self._finish, failure)

    def _append(self, frame: StoredFrame) -> None:
        data = memoryview(frame.data)
        while data:
            data = data[self._spool.write(data) :]
        self._offsets.append(self._offsets[-1] + len(frame.data))
        self._times.append(frame.time_ticks)
        self._durations.append(frame.duration_ticks)  # last, as it makes the frame visible
        self._call(self._notify)

    def _call(self, function: Callable[..., None], *arguments: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(function, *arguments)

    def _finish(self, failure: str) -> None:
        self.complete, self.expected_frames = True, len(self)
        self.state, self.detail = "failed" if failure else "ready", failure
        if not failure:
            _log.info("%s: all %d frames are encoded", self.name, len(self))
        self._notify()
        self._on_complete()
