"""Encodes a camera's pictures as they come, dropping those that it has no time for."""

import functools
import logging
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

from codec.compaction import StandalonePolicy
from codec.encoding import SceneEncoder, default_threads
from codec.pictures.picture import Picture, VideoFormat
from codec.profile import NO_BASE, Job, StoredFrame, describe, get_profile
from codec.roi.stripping import without_background
from codec.scenes.cut import Cut
from codec.settings import Settings
from server.archive.recorder import Recorder
from server.streams.base import Counters, LoadedFrame
from server.streams.forecast import Forecast
from server.streams.waiting import WaitingPictures

_URGENT_SECONDS, _OPTIONAL_SECONDS = 0.15, 1.0  # how long one request for the background lasts
_OVERLOAD_SECONDS = 3.0  # optional requests are declined for this long after a dropped picture
_log = logging.getLogger(__name__)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(default_threads(), "live")


@functools.cache
def _turns() -> threading.Semaphore:
    """For the ordered part of ROI encoding. It lets go of the GIL hundreds of times a
    picture, and threads that take it from each other at each of those waste more than they gain."""
    return threading.Semaphore(max(default_threads() // 2, 1))


class LiveEncoder:
    """`publish` gets each frame in order, each cut, and any failure, on a thread of ours."""

    def __init__(
        self,
        name: str,
        settings: Settings,
        counters: Counters,
        recorder: Recorder | None,
        publish: Callable[[LoadedFrame | Cut | Exception], None],
    ) -> None:
        self._settings, self._counters, self._recorder = settings, counters, recorder
        self._name, self._publish = name, publish
        self._profile = get_profile(settings.profile)
        self._waiting = WaitingPictures()
        self._urgent_until = self._optional_until = self._dropped_at = -math.inf
        self._policy: StandalonePolicy | None = None
        self._unnoted: deque[LoadedFrame] = deque()
        # Only ROI frames have a background to keep or leave out.
        self._records_whole = (
            bool(recorder) and self._profile.name == "roi" and not settings.compact
        )
        self._forecast = Forecast() if self._records_whole else None
        self._free_workers = threading.Semaphore(default_threads())
        self._finishing: queue.SimpleQueue[Future[tuple[LoadedFrame, LoadedFrame]] | Cut | None] = (
            queue.SimpleQueue()
        )
        self._encoder: SceneEncoder | None = None
        self._format: VideoFormat | None = None
        self._pushed = self._pushed_before_encoder = self._finished = 0
        self._pushed_with_key = 0  # the count as of the recorder's last key frame
        self._threads = [
            threading.Thread(target=f, daemon=True) for f in (self._take, self._finish)
        ]
        for thread in self._threads:
            thread.start()

    def offer(self, picture: Picture, captured_at: float) -> None:
        if dropped := self._waiting.put(picture, captured_at):
            self._counters.dropped_frames += dropped
            self._dropped_at = time.monotonic()

    def want_background(self, *, urgently: bool) -> None:
        if urgently:
            self._urgent_until = time.monotonic() + _URGENT_SECONDS
        else:
            self._optional_until = time.monotonic() + _OPTIONAL_SECONDS

    def stop(self, timeout: float) -> None:
        self._waiting.close()
        deadline = time.monotonic() + timeout
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        if self._recorder:
            self._recorder.close()

    def _viewers_need_background(self) -> bool:
        now = time.monotonic()
        # An urgent request holds for at least one picture, however slow the camera is.
        urgent = self._urgent_until > -math.inf
        if now > self._urgent_until:
            self._urgent_until = -math.inf
        optional = self._dropped_at + _OVERLOAD_SECONDS < now < self._optional_until
        return urgent or optional

    def _stores_background(self, picture: Picture) -> bool:
        """Whether the recording, or else the past that is kept in memory, needs this one."""
        while self._unnoted:
            frame = self._unnoted.popleft()
            if self._policy and frame.format == self._format:
                self._policy.note(frame.info, frame.time_ticks)
        return self._policy is None or self._policy.is_due(picture.time_ticks)

    def _take(self) -> None:
        while True:
            self._free_workers.acquire()
            if (captured := self._waiting.get()) is None:
                break
            try:
                with _turns() if self._profile.name == "roi" else nullcontext():
                    self._push(*captured)
            except Exception as error:
                self._encoder = None
                self._free_workers.release()
                self._publish(error)
        self._finishing.put(None)

    def _push(self, picture: Picture, captured_at: float) -> None:
        started = time.perf_counter()
        if self._encoder is None or picture.format != self._format:
            self._encoder = SceneEncoder(picture.format, self._settings, live=True)
            self._format, self._pushed_before_encoder = picture.format, self._pushed
            if self._profile.name == "roi" and not self._records_whole:
                self._policy = StandalonePolicy(picture.format, stored=bool(self._recorder))
        # The recorder goes on asking until its key frame arrives, and one is enough.
        key_on_its_way = self._finished < self._pushed_with_key
        key = bool(self._recorder and not key_on_its_way and self._recorder.wants_key)
        stored, wanted = self._stores_background(picture), self._viewers_need_background()
        (job,), cuts = self._encoder.push(picture, key=key, background=stored or wanted)
        stored_format = self._profile.stored_format(picture.format)
        spent = time.perf_counter() - started
        self._finishing.put(
            _pool().submit(self._code, job, stored_format, captured_at, spent, stored)
        )
        self._pushed += 1
        if key:
            self._pushed_with_key = self._pushed
        for cut in cuts:
            bounds = {"frame": cut.frame, "start": cut.start, "end": cut.end}
            shifted = {name: at + self._pushed_before_encoder for name, at in bounds.items()}
            self._finishing.put(replace(cut, kind=cut.kind, **shifted))

    def _code(
        self, job: Job, stored: VideoFormat, captured_at: float, spent: float, keep_background: bool
    ) -> tuple[LoadedFrame, LoadedFrame]:
        """The frame for viewers, and the one to store, on which viewers have no effect."""
        started = time.perf_counter()
        try:
            frame = job()
        finally:
            self._free_workers.release()
        self._counters.encoded_frames += 1
        self._counters.encode_seconds += spent + time.perf_counter() - started

        def frame_of(data: bytes) -> LoadedFrame:
            times = frame.time_ticks, frame.duration_ticks
            return LoadedFrame(
                describe(self._profile, data), stored, *times, len(data), data, captured_at
            )

        served = frame_of(frame.data)
        spare = served.info.standalone and served.info.base != NO_BASE and not keep_background
        return served, frame_of(
            without_background(served.data)
        ) if spare and self._recorder else served

    def _finish(self) -> None:
        while (item := self._finishing.get()) is not None:
            if isinstance(item, Cut):
                self._publish(item)
                if self._recorder:
                    self._recorder.mark(item)
            else:
                self._pass_on(item)
                self._finished += 1

    def _pass_on(self, coding: Future[tuple[LoadedFrame, LoadedFrame]]) -> None:
        try:
            served, frame = coding.result()
        except Exception as error:
            self._publish(error)
            return
        self._unnoted.append(frame)
        self._publish(served)
        if self._forecast and (line := self._forecast.add(frame)):
            _log.warning("%s: %s", self._name, line)
            self._forecast = None
        if self._recorder:
            stored = StoredFrame(frame.data, frame.time_ticks, frame.duration_ticks)
            self._recorder.write(stored, frame.format, frame.info, frame.captured_at)
