"""A stream that is a file of ours."""

import functools
import weakref
from pathlib import Path

from codec.container import Reader
from codec.pictures.picture import VideoFormat
from codec.profile import FrameInfo
from server.streams.base import Counters, Stream

_CACHED_HEADERS = 4096


class StoredStream(Stream):
    """The file as it was when opened. It closes when its last user lets go."""

    complete = True

    def __init__(self, name: str, path: Path, counters: Counters) -> None:
        self.reader = reader = Reader(path)
        weakref.finalize(self, reader.close)
        super().__init__(name, reader.profile, counters)
        self.tag, self.cuts, self.expected_frames = reader.tag, reader.cuts, len(reader)
        self._info = functools.lru_cache(_CACHED_HEADERS)(reader.info)
        self._time_ticks = functools.lru_cache(_CACHED_HEADERS)(reader.time_ticks)

    @property
    def format(self) -> VideoFormat:
        return self.reader.format

    def __len__(self) -> int:
        return len(self.reader)

    def time_ticks(self, index: int, /) -> int:
        return self._time_ticks(index)

    def duration_ticks(self, index: int, /) -> int:
        return self.reader.duration_ticks(index)

    def size(self, index: int, /) -> int:
        return self.reader.size(index)

    def read(self, index: int, count: int | None = None, /) -> bytes:
        return self.reader.read(index, count)

    def info(self, index: int, /) -> FrameInfo:
        return self._info(index)
