"""Writing frames as they come: atomically, or in place for recordings."""

import os
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import Self

from codec.container.builder import Entry, IndexBuilder
from codec.container.header import header_bytes
from codec.container.movie import empty_movie_box, fragment_head
from codec.container.records import cut_record
from codec.container.samples import Track
from codec.pictures.picture import VideoFormat
from codec.profile import StoredFrame
from codec.scenes.cut import Cut
from codec.support.atomic import replacing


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

    def __enter__(self) -> Self:
        return self

    def write(self, frame: StoredFrame) -> None:
        if not len(self):
            self._origin_ticks = frame.time_ticks
        time_ticks = frame.time_ticks - self._origin_ticks
        entry = self._builder.prepare(len(frame.data), time_ticks, frame.duration_ticks)
        self._append(b"".join((self._before(entry), frame.data, entry.padding)))
        self._builder.enter(entry)

    def mark(self, cut: Cut) -> None:
        """Store a cut, before or after its frame is written. The file's first frame is 0."""
        if cut.frame >= 0:
            self._append(cut_record(cut))
            self._builder.cuts.append(cut)

    def _open(self, resources: ExitStack) -> None:
        raise NotImplementedError

    def _before(self, entry: Entry) -> bytes:
        return entry.before

    def _start(self, resources: ExitStack, path: Path, mode: str) -> None:
        self._file = resources.enter_context(path.open(mode, buffering=0))

    def _write_header(self, media_end: int | None) -> None:
        write_at(self._file.fileno(), header_bytes(self._builder.track, media_end), 0)

    def _append(self, data: bytes) -> None:
        try:
            write_at(self._file.fileno(), data, self._builder.position)
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._builder.position)
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        self._builder.position += len(data)

    def _finish(self) -> None:
        media_end = self._builder.position
        self._append(self._builder.tail())
        self._write_header(media_end)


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
            self._finish()


class JournalWriter(_Appender):
    """Writes a new file in place, as a movie fragment for each frame.

    Every frame that `write` has returned from opens, here and in FFmpeg, whatever then happens to
    the process. A write that fails leaves the file as it was, and may be followed by others.
    """

    def _open(self, resources: ExitStack) -> None:
        self._start(resources, self.path, "xb")
        resources.callback(self._remove_if_empty)
        self._write_header(None)
        self._append(empty_movie_box(self._builder.track))

    def _before(self, entry: Entry) -> bytes:
        duration = entry.record.duration_ticks
        head = fragment_head(len(self) + 1, entry.time_ticks, duration, entry.sample_bytes)
        return head + entry.before

    def _remove_if_empty(self) -> None:
        if not len(self):
            self.path.unlink(missing_ok=True)

    def close(self) -> None:
        """Add the index. If that fails the frames still open. A file with none is removed."""
        with self._resources:
            if len(self) and not self._file.closed:
                self._finish()

    def __exit__(self, *_: object) -> None:
        self.close()
