"""A folder of recordings: keeping its index true, and its recordings within their limits."""

import logging
import math
import queue
import shutil
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from codec.container.walltime import MICROSECONDS
from codec.container.writer import STARTING_SUFFIX
from server.archive.analyst import Analyst
from server.archive.clock import Clock, SteadyClock
from server.archive.folder import Recording, cameras_in, read_recording, sizes_in
from server.archive.index import Index
from server.archive.motion import Motion
from server.archive.retention import Disk, Retention

_TICK_SECONDS = 0.25
_SCAN_SHARE = 0.005  # of the time, at most, goes to listing a camera's folder
_RETRY_SECONDS = 60.0  # for a file that cannot be deleted, and an index that cannot be written
_CLOSE_SECONDS = 2.0
_BATCH = 256
_log = logging.getLogger(__name__)


class Growing(NamedTuple):
    """A recording that is not in the index yet, as far as it is written."""

    recording: Recording
    motion: Motion


class Archive:
    """One thread does its work. What recorders call waits for the disk only if it says so."""

    def __init__(
        self, folder: Path, retention: Retention | None = None, clock: Clock | None = None
    ) -> None:
        self.folder, self.clock = folder, clock or Clock()
        self.steady = SteadyClock(self.clock)
        self.indexed = threading.Event()  # every file has been seen, so `steady` is right
        self._retention = retention or Retention()
        with suppress(OSError):  # the recorders say what is wrong
            folder.mkdir(parents=True, exist_ok=True)
        self.index = Index(folder)
        self.index.forget_broken()  # what kept them from opening may have been mended
        self.analyst = Analyst(folder, self.index)

        self._lock = threading.Lock()
        self._recorded: set[str] = set()  # the cameras that have a recorder
        self._open: dict[Path, int] = {}  # the size of each file that is not in the index yet
        self._growing: dict[Path, Growing] = {}  # those of them that have a frame
        self._totals = Counter(self.index.totals())  # by camera, open files included
        self._disks: dict[str, Disk] = {}  # by camera; those on one file system share theirs
        self._finished: queue.SimpleQueue[Path] = queue.SimpleQueue()

        self._devices: defaultdict[int, Disk] = defaultdict(Disk)
        self._scanned: dict[str, tuple[int | None, float]] = {}  # folder mtime, next scan
        self._stuck_until: dict[str, float] = {}
        self._resets, self._saved_at = 0, self.clock.monotonic()
        self._wake, self._closing = threading.Event(), False
        self._tidying = threading.Lock()
        self.steady.resume_after(self._newest())
        self._thread = threading.Thread(target=self._work, name="archive", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Close its recorders first."""
        self.analyst.close(_CLOSE_SECONDS)
        self._closing = True
        self._wake.set()
        self._thread.join(_CLOSE_SECONDS)

    def enrol(self, camera: str) -> None:
        """A recorder is about to start. This waits for the disk."""
        self._recorded.add(camera)
        for stray in (self.folder / camera).glob(f".*.mj2{STARTING_SUFFIX}"):
            with suppress(OSError):
                stray.unlink()

    def recording_bytes(self, camera: str) -> float:
        """Only finished recordings can be deleted, so each must be small beside its limits."""
        shared, own = self._retention.folder.max_bytes, self._retention.of(camera).max_bytes
        cameras, disk = len(self._recorded), self._disks.get(camera)
        return min(
            shared / (4 * cameras) if shared else math.inf,
            own / 4 if own else math.inf,
            disk.recording_bytes(cameras) if disk else math.inf,
        )

    def cameras(self) -> list[str]:
        """Those that have recordings."""
        with self._lock:
            return sorted(camera for camera, size in self._totals.items() if size)

    def growing(self, camera: str) -> list[Growing]:
        with self._lock:
            return [entry for entry in self._growing.values() if entry.recording.camera == camera]

    def is_open(self, path: Path) -> bool:
        return path in self._open

    def note_size(self, path: Path, size_bytes: int) -> None:
        """A recording is about to be created, or has grown."""
        camera = path.parent.name
        with self._lock:
            growth = size_bytes - self._open.get(path, 0)
            self._open[path] = size_bytes
            self._totals[camera] += growth
            if disk := self._disks.get(camera):
                disk.note_written(growth)
            if self._too_large(camera) or self._too_large(None):
                self._wake.set()

    def note_written(self, path: Path, growing: Growing) -> None:
        self.note_size(path, growing.recording.size_bytes)
        with self._lock:
            self._growing[path] = growing

    def note_finished(self, path: Path) -> None:
        self._finished.put(path)
        self._wake.set()

    def make_room(self, camera: str) -> bool:
        """The disk has refused a write. Waits, and says whether a recording was deleted."""
        if not (self.indexed.is_set() and self._retention.may_delete(camera)):
            return False
        with self._tidying:
            return not self._closing and self._keep_room(refused=camera)

    def tidy(self) -> None:
        """Bring the index up to date, and apply the limits. Its thread does so all the time."""
        with self._tidying:
            moved = self._scan()
            if self.indexed.is_set():
                if moved:
                    self.steady.overtake(self._newest())
            elif self._closing:
                return  # it may not have seen the oldest files
            else:
                self.steady.resume_after(self._newest())
                self.indexed.set()
            while not self._finished.empty():
                self._enter(self._finished.get())
            self._expire()
            for camera in self._retention.cameras:
                self._shrink(camera)
            self._shrink(None)
            self._keep_room()
            if self.clock.monotonic() > self._saved_at + _RETRY_SECONDS:
                self._saved_at = self.clock.monotonic()
                self.index.database.return_to_disk()

    def _work(self) -> None:
        failing = False
        while True:
            last = self._closing
            self._wake.clear()
            try:
                self.tidy()
                failing = False
            except Exception:  # retention must outlive any one fault
                if not failing:
                    _log.exception("%s: the recordings could not be tidied", self.folder)
                failing = True
            if last:
                return self.index.database.close()
            self._wake.wait(_TICK_SECONDS)

    def _newest(self) -> Recording | None:
        newest = filter(None, map(self.index.newest, list(self._totals)))
        return max(newest, key=lambda recording: recording.steady_end_us, default=None)

    def _scan(self) -> bool:
        """List the folders that have changed, and say whether somebody else changed one."""
        if self._resets != self.index.database.resets:
            self._resets = self.index.database.resets
            self._scanned.clear()
        moved = False
        for camera in {*cameras_in(self.folder), *list(self._totals)}:
            try:
                modified = (self.folder / camera).stat().st_mtime_ns
            except OSError:
                modified = 0
            seen, not_before = self._scanned.get(camera, (None, -math.inf))
            if modified != seen and self.clock.monotonic() >= not_before:
                # A start trusts the sizes in the index, and the next look checks them.
                started, trusting = time.thread_time(), not self.indexed.is_set()
                known = self.index.sizes(camera)
                sizes = sizes_in(self.folder / camera, known, trusting=trusting)
                pause = (time.thread_time() - started) / _SCAN_SHARE
                changed = self._reconcile(camera, known, sizes)
                # A file that is being copied in grows with no change to its folder.
                seen = None if changed or trusting else modified
                self._scanned[camera] = seen, self.clock.monotonic() + pause
                moved |= changed
        return moved

    def _reconcile(self, camera: str, known: dict[str, int], sizes: dict[str, int]) -> bool:
        place = self.folder / camera
        with self._lock:
            for path in self._open:
                if path.parent == place:
                    sizes.pop(path.name, None)
        gone = [file for file in known if file not in sizes]
        new = sorted((file for file in sizes if sizes[file] != known.get(file)), reverse=True)
        if gone:
            self.index.remove(camera, gone)
        for at in range(0, len(new), _BATCH):
            if self._closing:
                break
            self.index.add([read_recording(place / f, sizes[f]) for f in new[at : at + _BATCH]])
        with self._lock:
            open_bytes = sum(size for path, size in self._open.items() if path.parent == place)
            self._totals[camera] = sum(sizes.values()) + open_bytes
        if new:
            self.analyst.wake()
        return bool(gone or new)

    def _enter(self, path: Path) -> None:
        size_bytes = 0
        with suppress(OSError):  # it never got a frame
            size_bytes = path.stat().st_size
            self.index.add([read_recording(path, size_bytes)])
        with self._lock:
            self._totals[path.parent.name] += size_bytes - self._open.pop(path, 0)
            self._growing.pop(path, None)
        self.analyst.wake()

    def _too_large(self, camera: str | None) -> bool:
        """One camera's recordings, or all."""
        if camera is None:
            return sum(list(self._totals.values())) > (self._retention.folder.max_bytes or math.inf)
        return self._totals[camera] > (self._retention.of(camera).max_bytes or math.inf)

    def _shrink(self, camera: str | None) -> None:
        if self._too_large(camera):
            cameras = [camera] if camera else list(self._totals)
            self._delete_oldest(cameras, lambda _: self._too_large(camera))

    def _expire(self) -> None:
        now = self.steady.now_for_ages(), round(self.clock.wall() * MICROSECONDS)
        for camera in filter(self._is_deletable, list(self._totals)):
            if age := self._retention.of(camera).max_age_seconds:
                age_us = min(round(age * MICROSECONDS), 2**62)
                while expired := self.index.expired(camera, age_us, *now):
                    if not all(map(self._delete, expired)):
                        break

    def _keep_room(self, refused: str | None = None) -> bool:
        sharing: defaultdict[int, list[str]] = defaultdict(list)
        for camera in filter(self._retention.may_delete, {*list(self._totals), *self._recorded}):
            with suppress(OSError):
                sharing[(self.folder / camera).stat().st_dev].append(camera)
        deleted = False
        for device, cameras in sharing.items():
            with suppress(OSError):
                deleted |= self._keep_room_on(self._devices[device], cameras, refused in cameras)
        return deleted

    def _keep_room_on(self, disk: Disk, cameras: list[str], owed: bool) -> bool:
        """`owed` deletes one in any case: a quota, or a lack of inodes, leaves bytes free."""
        disk.free_bytes = shutil.disk_usage(self.folder / cameras[0]).free
        disk.held_bytes = sum(self._totals[camera] for camera in cameras)
        self._disks.update(dict.fromkeys(cameras, disk))

        def must_go(oldest: Recording) -> bool:
            nonlocal owed
            if not ((owed or disk.shortfall > 0) and disk.may_give_up(oldest.size_bytes)):
                return False
            owed = False
            with self._lock:
                disk.note_deleted(oldest.size_bytes)
            return True

        needed = bool(self._recorded.intersection(cameras)) and (owed or disk.shortfall > 0)
        return needed and self._delete_oldest(cameras, must_go)

    def _delete_oldest(self, cameras: Iterable[str], must_go: Callable[[Recording], bool]) -> bool:
        """Says whether any went."""
        deleted = False
        while True:
            candidates = filter(None, map(self.index.oldest, filter(self._is_deletable, cameras)))
            oldest = min(candidates, key=lambda recording: recording.steady_us, default=None)
            if not (oldest and must_go(oldest)):
                return deleted
            deleted |= self._delete(oldest)

    def _is_deletable(self, camera: str) -> bool:
        stuck = self.clock.monotonic() < self._stuck_until.get(camera, -math.inf)
        complete = self._resets == self.index.database.resets  # else its oldest is not the oldest
        return self._retention.may_delete(camera) and complete and not stuck

    def _delete(self, recording: Recording) -> bool:
        camera = recording.camera
        path = recording.path(self.folder)
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            if camera not in self._stuck_until:
                _log.warning("%s: cannot be deleted (%s)", path, error.strerror)
            self._stuck_until[camera] = self.clock.monotonic() + _RETRY_SECONDS
            return False
        self.index.remove(camera, [recording.file])
        with self._lock:
            self._totals[camera] -= recording.size_bytes
        return True
