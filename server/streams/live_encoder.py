"""Encodes a camera's pictures as they come, dropping those that it has no time for."""

import functools
import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from codec.encoding import SceneEncoder, default_threads
from codec.pictures.picture import Picture, VideoFormat
from codec.profile import Job, StoredFrame, get_profile
from codec.scenes.cut import Cut
from codec.settings import Settings
from server.archive.recorder import Recorder
from server.streams.base import Counters, Frame

_URGENT_SECONDS, _OPTIONAL_SECONDS = 0.15, 1.0  # how long one request for the background lasts
_OVERLOAD_SECONDS = 3.0  # optional requests are declined for this long after a dropped picture
_REFRESH_SECONDS = 5.0  # clips and snapshots of the recent past must start from a whole frame


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(default_threads(), "live")


class LiveEncoder:
    """`publish` gets each frame in order, each cut, and any failure, on a thread of ours."""

    def __init__(
        self,
        settings: Settings,
        counters: Counters,
        recorder: Recorder | None,
        publish: Callable[[Frame | Cut | Exception], None],
    ) -> None:
        self._settings, self._counters, self._recorder = settings, counters, recorder
        self._publish = publish
        self._profile = get_profile(settings.profile)
        self._arrived = threading.Condition()
        self._newest: tuple[Picture, float] | None = None
        self._stopping = False
        self._urgent_until = self._optional_until = self._dropped_at = -math.inf
        self._background_at = -math.inf
        self._free_workers = threading.Semaphore(default_threads())
        self._finishing: queue.SimpleQueue[Future[Frame] | Cut | None] = queue.SimpleQueue()
        self._encoder: SceneEncoder | None = None
        self._format: VideoFormat | None = None
        self._pushed = self._pushed_before_encoder = 0
        self._threads = [
            threading.Thread(target=f, daemon=True) for f in (self._take, self._finish)
        ]
        for thread in self._threads:
            thread.start()

    def offer(self, picture: Picture, captured_at: float) -> None:
        with self._arrived:
            if self._newest:
                self._counters.dropped_frames += 1
                self._dropped_at = time.monotonic()
            self._newest = picture, captured_at
            self._arrived.notify()

    def want_background(self, *, urgently: bool) -> None:
        if urgently:
            self._urgent_until = time.monotonic() + _URGENT_SECONDS
        else:
            self._optional_until = time.monotonic() + _OPTIONAL_SECONDS

    def stop(self, timeout: float) -> None:
        with self._arrived:
            self._stopping = True
            self._arrived.notify()
        deadline = time.monotonic() + timeout
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        if self._recorder:
            self._recorder.close()

    def _needs_background(self) -> bool:
        now = time.monotonic()
        # An urgent request holds for at least one picture, however slow the camera is.
        urgent = self._urgent_until > -math.inf
        if now > self._urgent_until:
            self._urgent_until = -math.inf
        optional = self._dropped_at + _OVERLOAD_SECONDS < now < self._optional_until
        due = now - self._background_at > _REFRESH_SECONDS
        if needed := urgent or optional or due or self._recorder is not None:
            self._background_at = now
        return needed

    def _take(self) -> None:
        while True:
            self._free_workers.acquire()
            with self._arrived:
                self._arrived.wait_for(lambda: self._newest or self._stopping)
                if self._stopping or not self._newest:
                    break
                (picture, captured_at), self._newest = self._newest, None
            try:
                self._push(picture, captured_at)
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
        key = bool(self._recorder and self._recorder.wants_key)
        (job,), cuts = self._encoder.push(picture, key=key, background=self._needs_background())
        stored_format = self._profile.stored_format(picture.format)
        spent = time.perf_counter() - started
        self._finishing.put(_pool().submit(self._code, job, stored_format, captured_at, spent))
        self._pushed += 1
        for cut in cuts:
            bounds = {"frame": cut.frame, "start": cut.start, "end": cut.end}
            shifted = {name: at + self._pushed_before_encoder for name, at in bounds.items()}
            self._finishing.put(replace(cut, kind=cut.kind, **shifted))

    def _code(self, job: Job, stored: VideoFormat, captured_at: float, spent: float) -> Frame:
        started = time.perf_counter()
        try:
            frame = job()
        finally:
            self._free_workers.release()
        self._counters.encoded_frames += 1
        self._counters.encode_seconds += spent + time.perf_counter() - started
        info = self._profile.describe(lambda _: frame.data)
        times = frame.time_ticks, frame.duration_ticks
        return Frame(info, stored, *times, len(frame.data), frame.data, captured_at)

    def _finish(self) -> None:
        while (item := self._finishing.get()) is not None:
            if isinstance(item, Cut):
                self._publish(item)
                if self._recorder:
                    self._recorder.mark(item)
                continue
            try:
                frame = item.result()
            except Exception as error:
                self._publish(error)
                continue
            self._publish(frame)
            if self._recorder:
                stored = StoredFrame(frame.data, frame.time_ticks, frame.duration_ticks)
                self._recorder.write(stored, frame.format, frame.info, frame.captured_at)
