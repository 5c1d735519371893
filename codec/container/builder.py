"""The index of a file that is being written, with no I/O."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from codec.container.boxes import LONG_BOX_HEAD, box
from codec.container.header import COMPACT_VERSION, STANDARD_VERSION, header_bytes, streaming_header
from codec.container.index import MAX_FRAMES, PACKED_ROW, ROW, Rows, index_box, listed
from codec.container.movie import movie_box
from codec.container.records import FrameRecord, TimeRecord
from codec.container.samples import Track
from codec.errors import RoistreamError
from codec.scenes.cut import Cut


@dataclass(frozen=True)
class Entry:
    """A frame's place in time, and the bytes that go around it."""

    time_ticks: int
    record: FrameRecord
    head: bytes
    padding: bytes

    @property
    def before(self) -> bytes:
        return bytes(self.record) + self.head

    @property
    def sample_bytes(self) -> int:
        return len(self.head) + self.record.size + len(self.padding)


class IndexBuilder:
    """Frames are entered once they are written, so a failed write leaves the index right."""

    def __init__(self, track: Track) -> None:
        self.track = track
        self.position = len(header_bytes(track, None))
        self.version = STANDARD_VERSION
        self.total_ticks = 0
        self.cuts: list[Cut] = []
        self.time_records: list[TimeRecord] = []
        self._rows = bytearray()
        self._last_ticks = -1

    def __len__(self) -> int:
        return len(self._rows) // ROW.itemsize

    def prepare(
        self, size: int, time_ticks: int, duration_ticks: int, *, listed: bool = True
    ) -> Entry:
        self._check_room(1)
        record = FrameRecord(size, time_ticks - self._last_ticks, max(1, duration_ticks), listed)
        if not listed:
            self.version = COMPACT_VERSION
        return Entry(time_ticks, record, *self.track.wrap(size, listed=listed))

    def enter(self, entry: Entry) -> None:
        """Note a frame whose sample ends at `position`."""
        offset, time = self.position - entry.sample_bytes, entry.time_ticks
        self._rows += PACKED_ROW.pack(offset, time, entry.sample_bytes, entry.record.size)
        self._last_ticks, self.total_ticks = time, time + entry.record.duration_ticks

    def enter_copies(self, rows: Rows, total_ticks: int) -> None:
        """Note frames that were copied together with their records."""
        self._check_room(len(rows))
        if not listed(rows).all():
            self.version = COMPACT_VERSION
        self._rows += rows.tobytes()
        self._last_ticks, self.total_ticks = int(rows["time"][-1]), total_ticks

    def header(self, media_end: int | None) -> bytes:
        return header_bytes(self.track, media_end, self.version)

    def tail(self) -> bytes:
        """The movie box and the index, which follow the media data."""
        rows = self._table()
        return self._movie(rows) + self._index(rows)

    def streaming_ends(self) -> tuple[bytes, bytes]:
        """In place of `header` and `tail`: the movie box first, for programs that cannot seek."""
        rows, shift = self._table().copy(), 0
        # The movie box moves the frames along, which may in turn lengthen its offsets.
        while growth := len(movie := self._movie(rows)) + LONG_BOX_HEAD.size - shift:
            rows["offset"] += growth
            shift += growth
        header = streaming_header(self.track, movie, self.position + shift, self.version)
        return header, box(b"free") + self._index(rows)  # a reader skips one box to the index

    def _table(self) -> Rows:
        if not self._rows:
            raise RoistreamError("there is no frame to write")
        return np.frombuffer(self._rows, ROW)

    def _movie(self, rows: Rows) -> bytes:
        return movie_box(self.track, rows[listed(rows)], self.total_ticks)

    def _index(self, rows: Rows) -> bytes:
        return index_box(
            rows, self.total_ticks, cuts_within(self.cuts, 0, len(rows)), self.time_records
        )

    def _check_room(self, count: int) -> None:
        if len(self) + count > MAX_FRAMES:
            raise RoistreamError(f"a file holds {MAX_FRAMES} frames at most")


def cuts_within(cuts: Iterable[Cut], start: int, end: int, shift: int = 0) -> list[Cut]:
    """The cuts of frames start..end-1 in order, one a frame, clipped to them and then shifted."""
    by_frame = {cut.frame: cut for cut in cuts if start <= cut.frame < end}
    return [
        Cut(frame + shift, cut.kind, max(cut.start, start) + shift, min(cut.end, end - 1) + shift)
        for frame, cut in sorted(by_frame.items())
    ]
