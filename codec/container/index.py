"""Our index box: a row for each frame, in checked pages that are read only when needed."""

import struct
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from codec.container.boxes import BOX_HEAD, SEAL_BYTES, box, seal, unseal
from codec.container.header import Header
from codec.container.records import MAX_DURATION_TICKS, RECORD_BYTES, TimeRecord, cut_record
from codec.errors import DamagedError
from codec.pictures.limits import MAX_FRAME_BYTES
from codec.scenes.cut import Cut

MAX_FRAMES = 50_000_000  # keeps the index and the movie box within 32-bit lengths
MAX_TICKS = 2**62
ROW = np.dtype([("offset", ">i8"), ("time", ">i8"), ("sample_bytes", ">u4"), ("size", ">u4")])
PACKED_ROW = struct.Struct(">qqII")
_INDEX_ID = uuid.UUID("8f1c6d52-3b7e-4a90-b1d4-726f69696478").bytes
_APPENDIX_ID = uuid.UUID("8f1c6d52-3b7e-4a90-b1d4-726f69617078").bytes
_MAX_APPENDIX_BYTES = 2**24
_COUNTS = struct.Struct(">IIQ")
_HEAD_BYTES = BOX_HEAD.size + len(_INDEX_ID) + _COUNTS.size + SEAL_BYTES
_PAGE_ROWS = 512
_PAGE_BYTES = _PAGE_ROWS * ROW.itemsize + SEAL_BYTES
_CACHED_PAGES = 64

Rows = NDArray[np.void]
ReadAt = Callable[[int, int], bytes]  # (offset, count) -> that many bytes, or all there are


@dataclass(frozen=True)
class Index:
    count: int
    total_ticks: int
    rows: Callable[[int, int], Rows]  # those of frames start..end-1
    records: Callable[[], bytes]  # of cuts and times
    appendix: Callable[[], bytes] = bytes


def listed(rows: Rows) -> NDArray[np.bool_]:
    """Which frames are samples of the standard track. The others have nothing around them."""
    wrapped: NDArray[np.bool_] = rows["sample_bytes"] != rows["size"]
    return wrapped


def index_box(
    rows: Rows, total_ticks: int, cuts: Sequence[Cut], time_records: Sequence[TimeRecord]
) -> bytes:
    pages = (seal(rows[at : at + _PAGE_ROWS].tobytes()) for at in range(0, len(rows), _PAGE_ROWS))
    counts = seal(_COUNTS.pack(len(rows), len(cuts), total_ticks))
    return box(
        b"uuid", _INDEX_ID, counts, *pages, *map(cut_record, cuts), *map(bytes, time_records)
    )


def appendix_box(data: bytes) -> bytes:
    return box(b"uuid", _APPENDIX_ID, seal(data))


def open_index(read: ReadAt, header: Header, file_bytes: int) -> Index:
    """Find the index, in constant time. This and `rows` raise DamagedError if it is bad."""
    media_end = header.media_end
    if media_end is None:
        raise DamagedError("the file was never finished, or is still being written")
    start = media_end + int.from_bytes(read(media_end, 4)) if media_end < file_bytes else file_bytes
    head = read(start, _HEAD_BYTES)
    if len(head) < _HEAD_BYTES:
        raise DamagedError("the file is cut short")
    counts = unseal(head[-_COUNTS.size - SEAL_BYTES :])
    if counts is None or _INDEX_ID not in head:
        raise DamagedError("the index is damaged")
    count, cut_count, total_ticks = _COUNTS.unpack(counts)
    if not (0 < count <= MAX_FRAMES and cut_count <= count <= total_ticks < MAX_TICKS):
        raise DamagedError("the index is damaged")
    pages_start = start + _HEAD_BYTES
    pages_end = pages_start + count * ROW.itemsize + -(-count // _PAGE_ROWS) * SEAL_BYTES
    end = max(pages_end + cut_count * RECORD_BYTES, start + int.from_bytes(head[:4]))
    if end > file_bytes:
        raise DamagedError("the file is cut short")

    @lru_cache(_CACHED_PAGES)
    def page(number: int) -> Rows:
        offset = pages_start + number * _PAGE_BYTES
        found = np.frombuffer(
            unseal(read(offset, min(_PAGE_BYTES, pages_end - offset))) or b"", ROW
        )
        if not len(found) or not _plausible(found, header, media_end, total_ticks):
            raise DamagedError("the index is damaged")
        return found

    def rows(first: int, end: int) -> Rows:
        number, skipped = divmod(first, _PAGE_ROWS)
        pages = [page(n) for n in range(number, (end - 1) // _PAGE_ROWS + 1)]
        joined = pages[0] if len(pages) == 1 else np.concatenate(pages, dtype=ROW)
        return joined[skipped : skipped + end - first]

    def appendix() -> bytes:
        found = read(end, min(file_bytes - end, _MAX_APPENDIX_BYTES))
        _, _, sealed = found[: int.from_bytes(found[:4])].partition(b"uuid" + _APPENDIX_ID)
        return unseal(sealed) or b""

    return Index(count, total_ticks, rows, lambda: read(pages_end, end - pages_end), appendix)


def _plausible(rows: Rows, header: Header, media_end: int, total_ticks: int) -> bool:
    offsets, times, sizes = rows["offset"], rows["time"], rows["size"].astype(np.int64)
    steps = np.diff(times)
    return bool(
        ((sizes > 0) & (sizes <= MAX_FRAME_BYTES)).all()
        and (sizes + header.track.lead_bytes * listed(rows) <= rows["sample_bytes"]).all()
        and (offsets >= header.media_start + RECORD_BYTES).all()
        and (offsets <= media_end - rows["sample_bytes"].astype(np.int64)).all()
        and ((times >= 0) & (times < total_ticks)).all()
        and ((steps > 0) & (steps <= MAX_DURATION_TICKS)).all()
    )
