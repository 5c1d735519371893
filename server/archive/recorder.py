"""Writing a live stream to disk, as a series of recordings. See docs/recording.md."""

from __future__ import annotations

import logging
import os
import queue
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from typing import NamedTuple

from codec.container import JournalWriter
from codec.container.records import Ending, Provenance
from codec.container.walltime import GAP_US, MICROSECONDS, ticks_to_us, to_datetime
from codec.container.writer import NO_ROOM, sync_folder
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import NO_BASE, FrameInfo, StoredFrame
from codec.scenes.cut import Cut
from server.archive.folder import UNBROKEN, Recording, recording_path
from server.archive.keeper import Archive, Growing
from server.archive.motion import Motion, MotionTracker

_log = logging.getLogger(__name__)

_MAX_QUEUED_BYTES = 64 * 2**20
_MAX_QUEUED_ITEMS = 500
_JITTER_US = MICROSECONDS // 4  # within this, a recording starts just where the last one ended
_TICK_SECONDS = 0.25
_RETRY_SECONDS = 1.0
_SYNC_SECONDS = 2.0
_SILENCE_SECONDS = 5.0  # beyond its last frame's duration, a camera's recording is closed
_LINGER_SECONDS = 3.0  # cuts are confirmed late, so a finished recording stays open for them
_QUIET_SECONDS = 60.0  # failures closer together than this are logged as one
_INDEXING_SECONDS = 0.5
_CLOSE_SECONDS = 5.0
_KEPT_RUNS = 10_000  # a month of recordings of five minutes


class RunStart(NamedTuple):
    """Where a recording starts among the frames given to `write`."""

    first_number: int
    first_ticks: int
    file: str


@dataclass(eq=False)
class _Run:
    """Consecutive frames that make one recording."""

    format: VideoFormat
    first_number: int
    first_ticks: int
    start_us: int
    started: float  # by the monotonic clock
    least_bytes: int  # or else, short of space, each frame would start a recording and be whole
    size_bytes: int = 0
    ending: Ending | None = None  # once known; frames go on until the next run can start
    next_ticks: int | None = None  # when the run that carries on from it starts
    # The rest belong to the threads that write and sync.
    writer: JournalWriter | None = None
    motion: Motion = field(default_factory=Motion)
    unwritten: int = 0
    written_at: float = 0
    failed: bool = False

    def wall_us(self, time_ticks: int) -> int:
        return self.start_us + ticks_to_us(time_ticks - self.first_ticks)


class Recorder:
    """Writes NAME/NAME-<UTC time>.mj2 in an archive, on threads of its own.

    `write` and `mark` neither block nor raise. While the disk is full or too slow, frames are
    dropped and `error` says why; it then resumes with a new recording.
    """

    def __init__(
        self, archive: Archive, name: str, profile_name: str, *, recording_seconds: float = 60
    ) -> None:
        if name in ("", ".", "..") or "/" in name or "\0" in name:
            raise RoistreamError(f"a stream named {name!r} cannot be recorded: it is no file name")
        self._archive, self._name, self._profile_name = archive, name, profile_name
        self._now = archive.clock.monotonic
        self._recording_ticks = recording_seconds * TICKS_PER_SECOND
        self.error: str | None = None
        self._failed_at = float("-inf")
        self._failure_logged = False
        self._check_folder()
        archive.enrol(name)

        self._lock = threading.Lock()
        self._run: _Run | None = None
        self._count = self._queued_bytes = self._last_ticks = self._end_ticks = 0
        self._last_id = NO_BASE
        self._silent_at = 0.0
        self._closed = False
        self._queue: queue.SimpleQueue[tuple[_Run, StoredFrame, FrameInfo] | Cut | None] = (
            queue.SimpleQueue()
        )
        self._runs: deque[RunStart] = deque(maxlen=_KEPT_RUNS)
        self._open_runs: list[_Run] = []
        self._tracked: tuple[_Run, MotionTracker] | None = None
        self._to_close: queue.SimpleQueue[_Run | None] = queue.SimpleQueue()
        self._syncer = threading.Thread(target=self._sync, name="syncer", daemon=True)
        self._syncer.start()
        threading.Thread(target=self._work, name="recorder", daemon=True).start()

    @property
    def wants_key(self) -> bool:
        """Whether a standalone frame would start a recording now."""
        run = self._run
        return (run is None or run.ending is not None) and self._may_retry()

    def write(
        self, frame: StoredFrame, format: VideoFormat, info: FrameInfo, captured_at: float
    ) -> None:
        with self._lock:
            number, self._count = self._count, self._count + 1
            if self._closed:
                return
            if self._queued_bytes > _MAX_QUEUED_BYTES or self._queue.qsize() >= _MAX_QUEUED_ITEMS:
                self._stop_run(Ending.DISK_SLOW)
                self._fail("the disk is too slow")
                return
            wall_us = round(captured_at * MICROSECONDS)
            if run := self._run:
                self._check_continuity(run, frame, format, info, wall_us)
            if info.standalone and self.wants_key:
                if run and abs(run.wall_us(frame.time_ticks) - wall_us) < _JITTER_US:
                    wall_us = run.wall_us(frame.time_ticks)
                if run and run.ending in UNBROKEN:
                    run.next_ticks = frame.time_ticks
                least_bytes = 2 * len(frame.data)
                self._run = _Run(
                    format, number, frame.time_ticks, wall_us, self._now(), least_bytes
                )
            if run := self._run:
                self._enqueue(run, frame, info)

    def runs(self) -> list[RunStart]:
        with self._lock:
            return list(self._runs)

    def mark(self, cut: Cut) -> None:
        """Store a cut, whose numbers count the frames given to `write`."""
        if not self._closed and self._queue.qsize() < _MAX_QUEUED_ITEMS:
            self._queue.put(cut)

    def close(self) -> None:
        """Write what is queued and finish the recording, waiting a few seconds at most."""
        with self._lock:
            self._closed = True
            self._stop_run(Ending.STOPPED)
            self._queue.put(None)
        self._syncer.join(_CLOSE_SECONDS)

    def _check_folder(self) -> None:
        place = self._archive.folder / self._name
        try:
            place.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise RoistreamError(f"cannot record in {place}: {error.strerror}") from None
        else:
            if not os.access(place, os.W_OK):
                raise RoistreamError(f"cannot record in {place}: it is not writable")

    def _check_continuity(
        self, run: _Run, frame: StoredFrame, format: VideoFormat, info: FrameInfo, wall_us: int
    ) -> None:
        decodable = info.standalone or info.base == self._last_id
        if run.format != format:
            self._stop_run(Ending.FORMAT)
        elif run.failed or not decodable or frame.time_ticks <= self._last_ticks:
            self._stop_run(Ending.LOST_FRAME)
        elif ticks_to_us(frame.time_ticks - self._end_ticks) > GAP_US:
            run.ending = Ending.OFFLINE
        elif abs(run.wall_us(frame.time_ticks) - wall_us) > GAP_US:
            run.ending = Ending.CLOCK

    def _stop_run(self, ending: Ending) -> None:
        if self._run and not self._run.failed:
            self._run.ending = ending
        self._run = None

    def _enqueue(self, run: _Run, frame: StoredFrame, info: FrameInfo) -> None:
        self._last_id, self._last_ticks = info.id, frame.time_ticks
        self._end_ticks = frame.time_ticks + frame.duration_ticks
        self._silent_at = self._now() + frame.duration_ticks / TICKS_PER_SECOND + _SILENCE_SECONDS
        self._queued_bytes += len(frame.data)
        run.size_bytes += len(frame.data)
        run.unwritten += 1
        if self._end_ticks - run.first_ticks >= self._recording_ticks:
            run.ending = run.ending or Ending.LENGTH
        elif run.size_bytes >= max(run.least_bytes, self._archive.recording_bytes(self._name)):
            run.ending = run.ending or Ending.SIZE
        self._queue.put((run, frame, info))

    def _may_retry(self) -> bool:
        return self._now() - self._failed_at >= _RETRY_SECONDS

    def _fail(self, cause: str) -> None:
        now = self._now()
        if now - self._failed_at >= _QUIET_SECONDS:
            _log.error("%s: recording is paused: %s", self._name, cause)
            self._failure_logged = True
        self._failed_at, self.error = now, cause

    def _abandon(self, run: _Run, error: OSError | RoistreamError) -> None:
        full = getattr(error, "errno", None) in NO_ROOM
        with self._lock:
            run.failed, run.ending = True, Ending.DISK_FULL if full else Ending.WRITE_ERROR
            self._fail(getattr(error, "strerror", None) or str(error))
        if full:
            self._archive.make_room(self._name)

    def _work(self) -> None:
        # A large folder with no index takes longer; steady times are then put right at the close.
        self._archive.indexed.wait(_INDEXING_SECONDS)
        while True:
            with suppress(queue.Empty):
                item = self._queue.get(timeout=_TICK_SECONDS)
                if item is None:
                    break
                if isinstance(item, Cut):
                    self._store_cut(item)
                else:
                    self._store_frame(*item)
            with self._lock:
                if self._now() > self._silent_at:
                    self._stop_run(Ending.OFFLINE)
                done = [at for at, run in enumerate(self._open_runs, 1) if self._is_done(run)]
            # Always in order: retention takes the oldest that is closed for the oldest of all.
            self._hand_over(self._open_runs[: max(done, default=0)])
        self._hand_over(self._open_runs)
        self._to_close.put(None)

    def _is_done(self, run: _Run) -> bool:
        if run.failed or run in self._open_runs[:-2]:
            return True
        over = run is not self._run and not run.unwritten
        return over and self._now() - run.written_at > _LINGER_SECONDS

    def _hand_over(self, runs: list[_Run]) -> None:
        self._open_runs = [run for run in self._open_runs if run not in runs]
        if self._tracked and self._tracked[0] in runs:
            self._stop_tracking()
        for run in runs:
            self._to_close.put(run)

    def _track(self, run: _Run) -> MotionTracker:
        last, tracker = self._tracked or (None, None)
        if tracker and last is run:
            return tracker
        if tracker and last and last.ending in UNBROKEN:
            slip_us = run.start_us - last.wall_us(run.first_ticks)
        else:
            self._stop_tracking()
            tracker, slip_us = MotionTracker(run.format.width, run.format.height), 0
        self._tracked, run.motion = (run, tracker), tracker.begin(run.first_ticks, slip_us)
        return tracker

    def _stop_tracking(self) -> None:
        if self._tracked:
            self._tracked[1].finish()
        self._tracked = None

    def _store_frame(self, run: _Run, frame: StoredFrame, info: FrameInfo) -> None:
        with self._lock:
            self._queued_bytes -= len(frame.data)
            run.unwritten -= 1
        if run.failed:
            return
        try:
            writer = self._create(run) if run.writer is None else run.writer
            writer.write(frame)
        except (OSError, RoistreamError) as error:
            self._abandon(run, error)
            return
        self._track(run).feed(info, frame.time_ticks, frame.duration_ticks)
        recording = Recording(
            *(self._name, writer.path.name, writer.size_bytes, len(writer), run.start_us),
            end_us=run.wall_us(frame.time_ticks + frame.duration_ticks),
            steady_us=self._archive.steady.at(run.started),
            ending=Ending.INTERRUPTED,
            profile=self._profile_name,
            width=run.format.width,
            height=run.format.height,
        )
        self._archive.note_written(writer.path, Growing(recording, run.motion))
        run.written_at = self._now()
        if self.error and self._may_retry():
            self.error = None
            if self._failure_logged:
                self._failure_logged = False
                _log.info("%s: recording again", self._name)

    def _create(self, run: _Run) -> JournalWriter:
        archive, named = self._archive, to_datetime(run.start_us)
        (archive.folder / self._name).mkdir(parents=True, exist_ok=True)
        path = recording_path(archive.folder, self._name, named)
        while path.exists() or archive.is_open(path):
            named += timedelta(milliseconds=1)
            path = recording_path(archive.folder, self._name, named)
        make_room = partial(archive.make_room, self._name)
        run.writer = JournalWriter(path, self._profile_name, run.format, make_room)
        archive.note_size(path, 0)
        self._open_runs.append(run)
        with self._lock:
            self._runs.append(RunStart(run.first_number, run.first_ticks, path.name))
        run.writer.begin(run.start_us, archive.steady.at(run.started))
        return run.writer

    def _store_cut(self, cut: Cut) -> None:
        run = next((r for r in reversed(self._open_runs) if r.first_number <= cut.frame), None)
        if run and run.writer is not None:
            frame, start, end = (n - run.first_number for n in (cut.frame, cut.start, cut.end))
            with suppress(OSError, RoistreamError):  # the next frame reports a full disk
                run.writer.mark(replace(cut, frame=frame, start=max(start, 0), end=end))

    def _sync(self) -> None:
        """Apart from the writing, so that frames reach the system however long a sync takes."""
        sync_folder(self._archive.folder)
        sync_at = self._now() + _SYNC_SECONDS
        while True:
            with suppress(queue.Empty):
                wait = min(max(sync_at - self._now(), 0), _TICK_SECONDS)
                if (run := self._to_close.get(timeout=wait)) is None:
                    return
                self._finish(run)
            if self._now() >= sync_at:
                sync_at = self._now() + _SYNC_SECONDS
                for run in list(self._open_runs):
                    assert run.writer is not None
                    try:
                        run.writer.sync()
                    except OSError as error:
                        self._abandon(run, error)

    def _finish(self, run: _Run) -> None:
        assert run.writer is not None
        ending, steady_us = run.ending or Ending.STOPPED, self._archive.steady.at(run.started)
        if run.next_ticks is not None and not run.failed:
            run.writer.last_until(run.next_ticks)
        with suppress(OSError):  # its frames open without the index
            run.writer.close(Provenance(ending, steady_us), bytes(run.motion))
        self._archive.note_finished(run.writer.path)
