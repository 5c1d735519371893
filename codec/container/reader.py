"""Random access to the frames of a stored file."""

import hashlib
import os
import stat
import threading
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Self

from codec.container.builder import cuts_within
from codec.container.header import MAX_HEADER_BYTES, Header
from codec.container.index import Rows, open_index
from codec.container.records import Anchor, Ending, Provenance, parse_records
from codec.container.recovery import recover_index
from codec.container.walltime import WallTimes, parse_stamped_name
from codec.errors import DamagedError, RoistreamError
from codec.profile import FrameInfo, Profile, get_profile
from codec.scenes.cut import Cut


class Reader:
    """A file as it was when opened, even if it then grows or is replaced. Thread-safe.

    `damage` is None, or one line that says why the frames had to be found without the index.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.damage: str | None = None
        status = self.path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise RoistreamError(f"{path}: not a roistream file but a folder, pipe or device")
        self._file = self.path.open("rb", buffering=0)
        self._recovering = threading.Lock()
        try:
            self._load()
        except BaseException as error:
            self.close()
            if isinstance(error, RoistreamError):
                raise type(error)(f"{path}: {error}") from None
            raise

    def _load(self) -> None:
        # The header comes first: if a recording is finished by then, so is the size.
        self._header = Header.parse(self.read_at(0, MAX_HEADER_BYTES))
        status = os.fstat(self.fileno())
        self._file_bytes = status.st_size
        identity = f"{status.st_ino} {status.st_size} {status.st_mtime_ns}"
        self.tag = hashlib.blake2s(identity.encode(), digest_size=8).hexdigest()
        self.track, self.version = self._header.track, self._header.version
        self.format = self.track.format
        try:
            self._index = open_index(self.read_at, self._header, self._file_bytes)
        except DamagedError as error:
            self._index = recover_index(self.read_at, self._header, self._file_bytes)
            if not len(self):
                raise DamagedError(f"{error}, and it holds no whole frame") from None
            self.damage = f"{self.path}: {error}; found {len(self)} whole frames"
        self.total_ticks = self._index.total_ticks

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def __len__(self) -> int:
        return self._index.count

    @cached_property
    def profile(self) -> Profile:
        return get_profile(self.track.profile_name)

    @cached_property
    def marks(self) -> list[Cut]:
        """The stored cuts, with one on frame 0 if the file was parted from another at a cut."""
        return cuts_within((cut for cut in self._records if isinstance(cut, Cut)), 0, len(self))

    @cached_property
    def wall_times(self) -> WallTimes:
        anchors = [a for a in self._records if isinstance(a, Anchor) and a.frame < len(self)]
        # The first release kept a recording's start only in its name.
        if not anchors and (named := parse_stamped_name(self.path.name)):
            anchors = [Anchor(0, named[1])]
        return WallTimes(anchors, self.time_ticks)

    @cached_property
    def provenance(self) -> Provenance:
        stored = (record for record in reversed(self._records) if isinstance(record, Provenance))
        return next(stored, Provenance())

    @property
    def ending(self) -> Ending:
        return self.provenance.ending

    @cached_property
    def _records(self) -> list[object]:
        return list(parse_records(self._index.records()))

    @cached_property
    def cuts(self) -> list[Cut]:
        return [cut for cut in self.marks if cut.frame]

    def time_ticks(self, index: int) -> int:
        return self._row(index)[1]

    def duration_ticks(self, index: int) -> int:
        end = self.total_ticks if index + 1 == len(self) else self.time_ticks(index + 1)
        if (duration := end - self.time_ticks(index)) <= 0:
            raise DamagedError(f"{self.path}: the index has frame {index} out of order")
        return duration

    def size(self, index: int) -> int:
        return self._row(index)[3]

    def read(self, index: int, count: int | None = None) -> bytes:
        """A stored frame, or its first `count` bytes."""
        offset, _, sample_bytes, size = self._row(index)
        lead_bytes = 0 if sample_bytes == size else self.track.lead_bytes
        wanted = size if count is None else max(0, min(count, size))
        data = self.read_at(offset + lead_bytes, wanted)
        if len(data) < wanted:
            raise DamagedError(f"{self.path}: the file has been cut short since it was opened")
        return data

    def info(self, index: int) -> FrameInfo:
        info = self.profile.describe(partial(self.read, index))
        if info.rung_bytes[-1] != self.size(index):
            raise DamagedError("the frame's header and the index disagree on its length")
        return info

    def appendix(self) -> bytes:
        """What a recorder stored after the index, or nothing if that is absent or damaged."""
        return self._index.appendix()

    def fileno(self) -> int:
        return self._file.fileno()

    def read_at(self, offset: int, count: int) -> bytes:
        return os.pread(self.fileno(), count, offset)

    def rows(self, start: int, end: int) -> Rows:
        """The index rows of frames start..end-1."""
        if not 0 <= start < end <= len(self):
            raise IndexError(f"frames {start} to {end - 1} are not all among {len(self)}")
        try:
            return self._index.rows(start, end)
        except DamagedError as error:
            with self._recovering:
                if self.damage is None:
                    self.damage = f"{self.path}: {error}"
                    recovered = recover_index(self.read_at, self._header, self._file_bytes)
                    if recovered.count == len(self):
                        self._index = recovered
            return self._index.rows(start, end)

    def _row(self, index: int) -> Sequence[int]:
        return self.rows(index, index + 1).item(0)
