"""Rebuilding the index from the records in the media data."""

import numpy as np

from codec.container.header import Header
from codec.container.index import MAX_FRAMES, MAX_TICKS, PACKED_ROW, ROW, Index, ReadAt
from codec.container.records import (
    RECORD_BYTES,
    RECORD_START,
    FrameRecord,
    TimeRecord,
    cut_record,
    parse_record,
)
from codec.scenes.cut import Cut

_NEAR_BYTES = 256  # reaches past a fragment's head, and past a sample's padding
_FAR_BYTES = 2**16


def recover_index(read: ReadAt, header: Header, file_bytes: int) -> Index:
    """Index every whole frame whose record is intact."""
    rows, others = bytearray(), bytearray()
    position, time, duration = header.media_start, 0, 0
    while len(rows) < MAX_FRAMES * ROW.itemsize and (found := _next(read, position, file_bytes)):
        record, position = found
        if not isinstance(record, FrameRecord):
            others += cut_record(record) if isinstance(record, Cut) else bytes(record)
            continue
        sample_bytes = record.size + sum(
            map(len, header.track.wrap(record.size, listed=record.listed))
        )
        if position + sample_bytes > file_bytes or time + record.step_ticks > MAX_TICKS:
            break
        time, duration = time + record.step_ticks if rows else 0, record.duration_ticks
        rows += PACKED_ROW.pack(position, time, sample_bytes, record.size)
        position += sample_bytes
    table = np.frombuffer(rows, ROW)
    return Index(len(table), time + duration, lambda a, b: table[a:b], lambda: bytes(others))


def _next(
    read: ReadAt, position: int, end: int
) -> tuple[FrameRecord | Cut | TimeRecord, int] | None:
    """The first intact record from `position` on, and where it ends."""
    reach = _NEAR_BYTES
    while position < end:
        window = read(position, reach + RECORD_BYTES)
        for match in RECORD_START.finditer(window):
            stop = match.start() + RECORD_BYTES
            if record := parse_record(window[match.start() : stop]):
                return record, position + stop
        position, reach = position + reach, min(2 * reach, _FAR_BYTES)
    return None
