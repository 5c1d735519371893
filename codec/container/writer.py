"""Writing frames as they come: atomically, or in place for recordings."""

import errno
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import Self

from codec.container.builder import Entry, IndexBuilder
from codec.container.index import appendix_box
from codec.container.movie import empty_movie_box, fragment_head, unlisted_head
from codec.container.records import Anchor, Ending, Provenance, TimeRecord, cut_record
from codec.container.samples import Track
from codec.pictures.picture import VideoFormat
from codec.profile import StoredFrame
from codec.scenes.cut import Cut
from codec.support.atomic import replacing

STARTING_SUFFIX = ".starting"  # of a hidden file that has no whole frame yet
NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_sync_data = getattr(os, "fdatasync", os.fsync)


def write_at(descriptor: int, data: bytes, offset: int) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, memoryview(data)[done:], offset + done)


class _Appender:
    """Times count from the first frame written. A frame lasts until the next one."""

    def __init__(self, path: str | Path, profile_name: str, format: VideoFormat) -> None:
        self.path = Path(path)
        self._builder = IndexBuilder(Track(profile_name, format))
        self._origin_ticks = 0
        with ExitStack() as resources:
            self._open(resources)
            self._resources = resources.pop_all()

    def __len__(self) -> int:
        return len(self._builder)

    @property
    def size_bytes(self) -> int:
        return self._builder.position

    def __enter__(self) -> Self:
        return self

    def write(self, frame: StoredFrame) -> None:
        if not len(self):
            self._origin_ticks = frame.time_ticks
        time_ticks = frame.time_ticks - self._origin_ticks
        version, listed = self._builder.version, self._builder.track.lists(lambda _: frame.data)
        entry = self._builder.prepare(
            len(frame.data), time_ticks, frame.duration_ticks, listed=listed
        )
        if self._builder.version != version:
            self._write_header(None)
        self._append(b"".join((self._before(entry), frame.data, entry.padding)))
        self._builder.enter(entry)

    def mark(self, cut: Cut) -> None:
        """Store a cut, before or after its frame is written. The file's first frame is 0."""
        if cut.frame >= 0:
            self._append(cut_record(cut))
            self._builder.cuts.append(cut)

    def note(self, record: TimeRecord) -> None:
        """Store a frame's wall time, before the frame itself; or the file's provenance."""
        self._append(bytes(record))
        self._builder.time_records.append(record)

    def _open(self, resources: ExitStack) -> None:
        raise NotImplementedError

    def _before(self, entry: Entry) -> bytes:
        return entry.before

    def _start(self, resources: ExitStack, path: Path, mode: str) -> None:
        self._file = resources.enter_context(path.open(mode, buffering=0))

    def _write_header(self, media_end: int | None) -> None:
        write_at(self._file.fileno(), self._builder.header(media_end), 0)

    def _append(self, data: bytes) -> None:
        try:
            write_at(self._file.fileno(), data, self._builder.position)
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._builder.position)
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        self._builder.position += len(data)

    def _append_tail(self) -> int:
        """Returns where the media data ends."""
        media_end = self._builder.position
        self._append(self._builder.tail())
        return media_end


class Writer(_Appender):
    """Use in a `with` block: the file replaces `path` only if the block succeeds."""

    def _open(self, resources: ExitStack) -> None:
        self._start(resources, resources.enter_context(replacing(self.path)), "wb")
        self._write_header(None)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is not None:
            self._resources.__exit__(kind, error, traceback)
            return
        with self._resources:
            self._write_header(self._append_tail())


class JournalWriter(_Appender):
    """Writes a new file in place, as a movie fragment for each standalone frame.

    Every frame that `write` has returned from opens, here and in FFmpeg, whatever then happens to
    the process, and after a `sync` whatever happens to the power. A write that fails leaves the
    file as it was, and may be followed by others. See docs/recording.md for the order of writes.
    """

    def __init__(
        self,
        path: str | Path,
        profile_name: str,
        format: VideoFormat,
        make_room: Callable[[], bool] = lambda: False,
    ) -> None:
        """On a full disk, a write is repeated for as long as `make_room` frees something."""
        self._make_room = make_room
        super().__init__(path, profile_name, format)

    def _open(self, resources: ExitStack) -> None:
        if self.path.exists():
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(self.path))
        self._starting = self.path.with_name(f".{self.path.name}{STARTING_SUFFIX}")
        self._named = self._name_synced = False
        self._provenance_at: int | None = None
        self._start(resources, self._starting, "wb")
        resources.callback(self._starting.unlink, missing_ok=True)
        self._write_header(None)
        self._append(empty_movie_box(self._builder.track))

    def begin(self, wall_us: int, steady_us: int) -> None:
        """Before the first frame, store its time, and keep room to say why the file ended."""
        self.note(Anchor(0, wall_us))
        self._provenance_at = self._builder.position
        self.note(Provenance(Ending.INTERRUPTED, steady_us))

    def write(self, frame: StoredFrame) -> None:
        super().write(frame)
        if not self._named:  # so a file of that name always has a frame
            _sync_data(self._file.fileno())
            self._starting.rename(self.path)
            self._named = True

    def last_until(self, time_ticks: int) -> None:
        """Correct the last frame's duration, which for a camera was a guess."""
        self._builder.total_ticks = time_ticks - self._origin_ticks

    def sync(self) -> None:
        """Force the frames so far to the disk. Another thread may be writing meanwhile."""
        _sync_data(self._file.fileno())
        if self._named and not self._name_synced:
            sync_folder(self.path.parent)
            self._name_synced = True

    def close(self, provenance: Provenance | None = None, appendix: bytes = b"") -> None:
        """Add the index. If that fails the frames still open. A file with none is removed."""
        with self._resources:
            if not self._named or self._file.closed:
                return
            if provenance and self._provenance_at is not None:
                # In place, because a full disk takes no more bytes.
                write_at(self._file.fileno(), bytes(provenance), self._provenance_at)
                self._builder.time_records[-1] = provenance
            try:
                media_end = self._append_tail()
                if appendix:
                    with suppress(OSError):  # the frames can give it again
                        self._append(appendix_box(appendix))
            finally:
                self.sync()  # the header must never point to an index that is not on the disk
            self._write_header(media_end)
            self.sync()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _append(self, data: bytes) -> None:
        freed = True
        while True:
            try:
                return super()._append(data)
            except OSError as error:
                if not (freed and error.errno in NO_ROOM):
                    raise
            freed = self._make_room()  # if not, another thread may just have, so try once more

    def _before(self, entry: Entry) -> bytes:
        if not entry.record.listed:
            return unlisted_head(entry.sample_bytes) + entry.before
        duration = entry.record.duration_ticks
        head = fragment_head(len(self) + 1, entry.time_ticks, duration, entry.sample_bytes)
        return head + entry.before


def sync_folder(folder: Path) -> None:
    """Force its names to the disk, on the file systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
