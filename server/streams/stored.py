"""A stream that is a file of ours."""

import weakref
from pathlib import Path

from codec.container import Reader
from codec.container.header import COMPACT_VERSION
from server.streams import restarts
from server.streams.base import Counters, Stream


class StoredStream(Stream):
    """The file as it was when opened, which a thread must do. It closes with its last user."""

    complete = True

    def __init__(self, name: str, path: Path, counters: Counters) -> None:
        self.reader = reader = Reader(path)
        weakref.finalize(self, reader.close)
        super().__init__(name, reader.profile, counters)
        self.tag, self.format = reader.tag, reader.format
        self.expected_frames, self.end_ticks = len(reader), reader.total_ticks
        if reader.version == COMPACT_VERSION:
            restarts.prepare()

    def __len__(self) -> int:
        return len(self.reader)

    def frames(self, last: int | None = None) -> Reader:
        return self.reader
