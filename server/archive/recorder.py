"""Writing a live stream to disk, as a series of MJ2 recordings."""

from __future__ import annotations

import errno
import logging
import os
import queue
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from codec.container import JournalWriter
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import NO_BASE, FrameInfo, StoredFrame
from codec.scenes.cut import Cut
from server.archive.folder import Retention, in_use, recording_path

log = logging.getLogger(__name__)

_MAX_QUEUED_BYTES = 64 * 2**20
_MAX_QUEUED_ITEMS = 500
_GAP_TICKS = 2 * TICKS_PER_SECOND
_RETRY_SECONDS = 1.0
_SWEEP_SECONDS = 10.0
_LINGER_SECONDS = 3.0  # cuts are confirmed late, so a finished recording stays open for them
_QUIET_SECONDS = 60.0  # failures closer together than this are logged as one
_CLOSE_SECONDS = 5.0


@dataclass(eq=False)
class _Run:
    """Consecutive frames that make one recording."""

    format: VideoFormat
    first_number: int
    first_ticks: int
    captured_at: float
    size_bytes: int = 0
    # The rest belong to the writing thread.
    writer: JournalWriter | None = None
    written_at: float = 0
    failed: bool = False


class Recorder:
    """Writes folder/NAME/NAME-<UTC time>.mj2 on a thread of its own.

    `write` and `mark` neither block nor raise. While the disk is full or too slow, frames are
    dropped and `error` says why; it then resumes with a new recording.
    """

    def __init__(
        self,
        folder: str | Path,
        name: str,
        profile_name: str,
        *,
        recording_seconds: float = 60,
        retention: Retention | None = None,
    ) -> None:
        if name in ("", ".", "..") or "/" in name or "\0" in name:
            raise RoistreamError(f"a stream named {name!r} cannot be recorded: it is no file name")
        self._folder, self._name, self._profile_name = Path(folder), name, profile_name
        self._retention = retention or Retention()
        self._recording_ticks = recording_seconds * TICKS_PER_SECOND
        self.error: str | None = None
        self._failed_at = float("-inf")
        self._failure_logged = False
        self._check_folder()

        self._lock = threading.Lock()
        self._run: _Run | None = None
        self._due = False
        self._count = self._queued_bytes = self._last_ticks = self._end_ticks = 0
        self._last_id = NO_BASE
        self._closed = False
        self._queue: queue.SimpleQueue[tuple[_Run, StoredFrame] | Cut | None] = queue.SimpleQueue()
        self._open_runs: list[_Run] = []
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    @property
    def wants_key(self) -> bool:
        """Whether a standalone frame would start a recording now."""
        run = self._run
        return (run is None or run.failed or self._due) and self._may_retry()

    def write(
        self, frame: StoredFrame, format: VideoFormat, info: FrameInfo, captured_at: float
    ) -> None:
        with self._lock:
            number, self._count = self._count, self._count + 1
            if self._closed:
                return
            if self._queued_bytes > _MAX_QUEUED_BYTES or self._queue.qsize() >= _MAX_QUEUED_ITEMS:
                self._run = None
                self._fail("the disk is too slow")
                return
            if not self._continues(frame, format, info):
                self._run = None
            self._due |= frame.time_ticks - self._end_ticks > _GAP_TICKS
            if info.standalone and self.wants_key:
                self._run, self._due = _Run(format, number, frame.time_ticks, captured_at), False
            if run := self._run:
                self._last_id, self._last_ticks = info.id, frame.time_ticks
                self._end_ticks = frame.time_ticks + frame.duration_ticks
                self._queued_bytes += len(frame.data)
                run.size_bytes += len(frame.data)
                self._due |= self._is_complete(run)
                self._queue.put((run, frame))

    def mark(self, cut: Cut) -> None:
        """Store a cut, whose numbers count the frames given to `write`."""
        if not self._closed and self._queue.qsize() < _MAX_QUEUED_ITEMS:
            self._queue.put(cut)

    def close(self) -> None:
        """Write what is queued and finish the recording, waiting a few seconds at most."""
        with self._lock:
            self._closed = True
            self._queue.put(None)
        self._thread.join(_CLOSE_SECONDS)

    def _check_folder(self) -> None:
        place = self._folder / self._name
        try:
            place.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise RoistreamError(f"cannot record in {place}: {error.strerror}") from None
        else:
            if not os.access(place, os.W_OK):
                raise RoistreamError(f"cannot record in {place}: it is not writable")

    def _continues(self, frame: StoredFrame, format: VideoFormat, info: FrameInfo) -> bool:
        if self._run is None or self._run.failed or self._run.format != format:
            return False
        decodable = info.standalone or info.base == self._last_id
        return decodable and frame.time_ticks > self._last_ticks

    def _is_complete(self, run: _Run) -> bool:
        # Only whole recordings are deleted, so each must be small beside the size limit.
        limit = self._retention.max_bytes
        too_large = limit is not None and run.size_bytes >= limit / 4
        return too_large or self._end_ticks - run.first_ticks >= self._recording_ticks

    def _may_retry(self) -> bool:
        return time.monotonic() - self._failed_at >= _RETRY_SECONDS

    def _fail(self, cause: str) -> None:
        now = time.monotonic()
        if now - self._failed_at >= _QUIET_SECONDS:
            log.error("%s: recording is paused: %s", self._name, cause)
            self._failure_logged = True
        self._failed_at, self.error = now, cause

    def _work(self) -> None:
        sweep_at = 0.0
        while True:
            with suppress(queue.Empty):
                item = self._queue.get(timeout=_RETRY_SECONDS)
                if item is None:
                    break
                if isinstance(item, Cut):
                    self._store_cut(item)
                else:
                    self._store_frame(*item)
            now = time.monotonic()
            done = [run for run in self._open_runs if self._is_done(run, now)]
            for run in done:
                self._finish(run)
            if done or now >= sweep_at:
                self._retention.apply(self._folder)
                sweep_at = now + _SWEEP_SECONDS
        for run in list(self._open_runs):
            self._finish(run)
        self._retention.apply(self._folder)

    def _is_done(self, run: _Run, now: float) -> bool:
        if run.failed or run in self._open_runs[:-2]:
            return True
        replaced = run is not self._open_runs[-1]
        return replaced and now - run.written_at > _LINGER_SECONDS

    def _store_frame(self, run: _Run, frame: StoredFrame) -> None:
        with self._lock:
            self._queued_bytes -= len(frame.data)
        if run.failed:
            return
        try:
            if run.writer is None:
                run.writer = self._create(run)
                self._open_runs.append(run)
            run.writer.write(frame)
        except (OSError, RoistreamError) as error:
            self._fail(getattr(error, "strerror", None) or str(error))
            run.failed = True
            return
        run.written_at = time.monotonic()
        if self.error and self._may_retry():
            self.error = None
            if self._failure_logged:
                self._failure_logged = False
                log.info("%s: recording again", self._name)

    def _create(self, run: _Run) -> JournalWriter:
        (self._folder / self._name).mkdir(parents=True, exist_ok=True)
        started = datetime.fromtimestamp(run.captured_at, UTC)
        while (path := recording_path(self._folder, self._name, started)).exists():
            started += timedelta(milliseconds=1)
        in_use.add(path.absolute())
        try:
            return JournalWriter(path, self._profile_name, run.format)
        except BaseException:
            in_use.discard(path.absolute())
            raise

    def _store_cut(self, cut: Cut) -> None:
        run = next((r for r in reversed(self._open_runs) if r.first_number <= cut.frame), None)
        if run and run.writer is not None:
            frame, start, end = (n - run.first_number for n in (cut.frame, cut.start, cut.end))
            with suppress(OSError, RoistreamError):  # the next frame reports a full disk
                run.writer.mark(replace(cut, frame=frame, start=max(start, 0), end=end))

    def _finish(self, run: _Run) -> None:
        assert run.writer is not None
        self._open_runs.remove(run)
        with suppress(OSError):  # its frames open without the index
            run.writer.close()
        in_use.discard(run.writer.path.absolute())
