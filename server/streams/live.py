"""A camera's stream: one encode for all viewers, and the last few seconds of frames."""

import asyncio
import logging
import secrets
from contextlib import suppress
from typing import Any

from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, Picture
from codec.profile import get_profile
from codec.scenes.cut import Cut
from codec.settings import Settings
from server.archive.motion import Moved
from server.archive.recorder import Recorder
from server.streams.base import Counters, LoadedFrame, Stream
from server.streams.excerpt import Excerpt
from server.streams.live_encoder import LiveEncoder
from server.streams.live_events import LiveEvents
from server.streams.notices import NoticeBoard

KEPT_SECONDS = 20
_KEPT_BYTES = 96 * 2**20
_log = logging.getLogger(__name__)


class LiveStream(Stream):
    live = True
    state = "connecting"

    def __init__(
        self,
        name: str,
        settings: Settings,
        counters: Counters,
        recorder: Recorder | None,
        notices: NoticeBoard | None = None,
    ) -> None:
        super().__init__(name, get_profile(settings.profile), counters)
        self.tag = secrets.token_hex(8)
        self.cuts: list[Cut] = []
        self.picture: Picture | None = None  # the camera's newest, as it was captured
        self.recorder, self.compact = recorder, settings.compact
        self.events = LiveEvents(name, notices or NoticeBoard())
        self._frames: dict[int, LoadedFrame] = {}
        self._end = self._kept_bytes = 0
        self._run_start = 0  # frames from here to `first` are kept only to rebuild later ones
        self._loop = asyncio.get_running_loop()
        self._encoder = LiveEncoder(name, settings, counters, recorder, self._from_encoder)

    def on_picture(self, picture: Picture, captured_at: float) -> None:
        self.picture = picture
        self._encoder.offer(picture, captured_at)

    def on_state(self, state: str, detail: str) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._set_state, state, detail)

    def stop(self, timeout: float) -> None:
        self._encoder.stop(timeout)

    def __len__(self) -> int:
        return self._end

    def frames(self, last: int | None = None) -> Excerpt:
        end = self._end if last is None else last + 1
        return Excerpt(self.profile, self.cuts, self._frames.copy(), end)

    def earliest(self, last: int | None = None) -> int:
        """The oldest frames may have lost their base, and a clip has one format."""
        start = self.first
        if last is not None and last >= start:
            wanted = self._frames[last].format
            others = (at for at in range(last, start - 1, -1) if self._frames[at].format != wanted)
            start = next(others, start - 1) + 1
        if start < self._end and self._frames[start].info.progressive:
            return start
        kept = range(start, self._end)
        return next((at for at in kept if self._frames[at].info.standalone), self._end)

    async def load(self, index: int, *, whole: bool = False) -> LoadedFrame:
        if not self.first <= index < self._end:
            raise DamagedError(f"only the last {KEPT_SECONDS} s of a camera are kept")
        return self._frames[index]

    def latest_events(self) -> list[Moved]:
        return self.events.latest()

    def want_background(self, *, urgently: bool) -> None:
        self._encoder.want_background(urgently=urgently)

    def summary(self) -> dict[str, Any]:
        error = self.recorder.error if self.recorder else None
        recording = bool(self.recorder) and not error and self.state == "live"
        return super().summary() | {"recording": recording, "recording_error": error}

    def _from_encoder(self, item: LoadedFrame | Cut | Exception) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._add, item)

    def _add(self, item: LoadedFrame | Cut | Exception) -> None:
        if isinstance(item, Exception):
            self._set_state("failed", str(item), None if isinstance(item, RoistreamError) else item)
        elif isinstance(item, Cut):
            self.cuts = [*(cut for cut in self.cuts if cut.frame >= self.first), item]
        else:
            self._frames[self._end] = item
            self._end += 1
            self._kept_bytes += item.size
            self.format, self.newest_ticks = item.format, item.time_ticks
            self.end_ticks = item.time_ticks + item.duration_ticks
            oldest_ticks = item.time_ticks - KEPT_SECONDS * TICKS_PER_SECOND
            while self.first < self._end - 1 and (
                self._kept_bytes > _KEPT_BYTES or self._frames[self.first].time_ticks < oldest_ticks
            ):
                self._kept_bytes -= self._frames[self.first].size
                self.first += 1
                info = self._frames[self.first].info
                if info.standalone or not info.progressive:
                    for index in range(self._run_start, self.first):
                        del self._frames[index]
                    self._run_start = self.first
            if self.state == "failed":
                self._set_state("live", "")
            self.events.feed(item)
            self._notify()

    def _set_state(self, state: str, detail: str, fault: Exception | None = None) -> None:
        if (state, detail) != (self.state, self.detail):
            self.state, self.detail = state, detail
            level = logging.WARNING if state in ("offline", "failed") else logging.INFO
            _log.log(level, "%s: %s%s", self.name, state, detail and f" ({detail})", exc_info=fault)
            self.events.set_state(state, detail)
            self._notify()
