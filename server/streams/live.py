"""A camera's stream: one encode for all viewers, and the last few seconds of frames."""

import asyncio
import logging
import secrets
from contextlib import suppress
from typing import Any

from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat
from codec.profile import FrameInfo, get_profile
from codec.scenes.cut import Cut
from codec.settings import Settings
from server.archive.recorder import Recorder
from server.streams.base import Counters, Stream
from server.streams.live_encoder import LiveEncoder, LiveFrame

KEPT_SECONDS = 20
_KEPT_BYTES = 96 * 2**20
_log = logging.getLogger(__name__)


class LiveStream(Stream):
    live = True
    state = "connecting"

    def __init__(
        self, name: str, settings: Settings, counters: Counters, recorder: Recorder | None
    ) -> None:
        super().__init__(name, get_profile(settings.profile), counters)
        self.tag = secrets.token_hex(8)
        self.cuts: list[Cut] = []
        self.picture: Picture | None = None  # the camera's newest, as it was captured
        self.recorder = recorder
        self._frames: dict[int, LiveFrame] = {}
        self._end = self._kept_bytes = 0
        self._loop = asyncio.get_running_loop()
        self._encoder = LiveEncoder(settings, counters, recorder, self._from_encoder)

    def on_picture(self, picture: Picture, captured_at: float) -> None:
        self.picture = picture
        self._encoder.offer(picture, captured_at)

    def on_state(self, state: str, detail: str) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._set_state, state, detail)

    def stop(self, timeout: float) -> None:
        self._encoder.stop(timeout)

    @property
    def format(self) -> VideoFormat:
        return self.format_at(self._end - 1)

    def __len__(self) -> int:
        return self._end

    def time_ticks(self, index: int, /) -> int:
        return self._frame(index).stored.time_ticks

    def duration_ticks(self, index: int, /) -> int:
        return self._frame(index).stored.duration_ticks

    def size(self, index: int, /) -> int:
        return len(self._frame(index).stored.data)

    def read(self, index: int, count: int | None = None, /) -> bytes:
        return self._frame(index).stored.data[:count]

    def info(self, index: int, /) -> FrameInfo:
        return self._frame(index).info

    def format_at(self, index: int) -> VideoFormat:
        return self._frame(index).format

    def captured_at(self, index: int) -> float:
        return self._frame(index).captured_at

    def want_background(self, *, urgently: bool) -> None:
        self._encoder.want_background(urgently=urgently)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"recording": bool(self.recorder and not self.recorder.error)}

    def _frame(self, index: int) -> LiveFrame:
        try:
            return self._frames[index]
        except KeyError:
            raise DamagedError(f"only the last {KEPT_SECONDS} s of a camera are kept") from None

    def _from_encoder(self, item: LiveFrame | Cut | Exception) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._add, item)

    def _add(self, item: LiveFrame | Cut | Exception) -> None:
        if isinstance(item, Exception):
            self._set_state("failed", str(item), None if isinstance(item, RoistreamError) else item)
        elif isinstance(item, Cut):
            self.cuts = [*(cut for cut in self.cuts if cut.frame >= self.first), item]
        else:
            self._frames[self._end] = item
            self._end += 1
            self._kept_bytes += len(item.stored.data)
            oldest_ticks = item.stored.time_ticks - KEPT_SECONDS * TICKS_PER_SECOND
            while self.first < self._end - 1 and (
                self._kept_bytes > _KEPT_BYTES or self.time_ticks(self.first) < oldest_ticks
            ):
                self.first += 1
                self._kept_bytes -= len(self._frames.pop(self.first - 1).stored.data)
            if self.state == "failed":
                self._set_state("live", "")
            self._notify()

    def _set_state(self, state: str, detail: str, fault: Exception | None = None) -> None:
        if (state, detail) != (self.state, self.detail):
            self.state, self.detail = state, detail
            level = logging.WARNING if state in ("offline", "failed") else logging.INFO
            _log.log(level, "%s: %s%s", self.name, state, detail and f" ({detail})", exc_info=fault)
            self._notify()
