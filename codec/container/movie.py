"""The standard movie box and fragments (ISO/IEC 14496-12, 8), which other programs read."""

import struct

import numpy as np
from numpy.typing import NDArray

from codec.container.boxes import BOX_HEAD, box, full_box
from codec.container.index import ROW, Rows
from codec.container.records import RECORD_BYTES
from codec.container.samples import Track
from codec.pictures.picture import TICKS_PER_SECOND

_ONE = 1 << 16
_IDENTITY_MATRIX = struct.pack(">9I", _ONE, 0, 0, 0, _ONE, 0, 0, 0, 1 << 30)
_TRACK_ID = 1
_ENABLED_IN_MOVIE = 3
_SELF_CONTAINED = 1
_UNDETERMINED_LANGUAGE = 0x55C4
_BASE_IS_MOOF = 0x020000
_OFFSET_DURATION_AND_SIZE = 0x000301
_MAX_DELTA = 2**31 - 1
_COARSE_TIMESCALE = 1000


def movie_box(track: Track, rows: Rows, total_ticks: int) -> bytes:
    durations = np.diff(rows["time"], append=total_ticks)
    if durations.max(initial=0) <= _MAX_DELTA:
        return _movie(track, rows, durations, TICKS_PER_SECOND)
    # A frame that lasts hours overflows the table unless it counts in coarser units.
    unit = TICKS_PER_SECOND // _COARSE_TIMESCALE
    durations = np.diff(rows["time"] // unit, append=total_ticks // unit)
    return _movie(track, rows, durations.clip(1, _MAX_DELTA), _COARSE_TIMESCALE)


def empty_movie_box(track: Track) -> bytes:
    """A movie whose samples all follow in fragments."""
    extends = box(b"mvex", full_box(b"trex", struct.pack(">5I", _TRACK_ID, 1, 0, 0, 0)))
    return _movie(track, np.empty(0, ROW), np.empty(0, np.int64), TICKS_PER_SECOND, extends)


def fragment_head(number: int, time_ticks: int, duration_ticks: int, sample_bytes: int) -> bytes:
    """What makes a fragment of the record and the one sample that follow it."""

    def fragment(data_offset: int) -> bytes:
        run = struct.pack(">4I", 1, data_offset, min(duration_ticks, _MAX_DELTA), sample_bytes)
        track = box(
            b"traf",
            full_box(b"tfhd", _TRACK_ID.to_bytes(4), flags=_BASE_IS_MOOF),
            full_box(b"tfdt", time_ticks.to_bytes(8), version=1),
            full_box(b"trun", run, flags=_OFFSET_DURATION_AND_SIZE),
        )
        return box(b"moof", full_box(b"mfhd", number.to_bytes(4)), track)

    lead = BOX_HEAD.size + RECORD_BYTES
    return fragment(len(fragment(0)) + lead) + BOX_HEAD.pack(lead + sample_bytes, b"mdat")


def unlisted_head(frame_bytes: int) -> bytes:
    """What makes other programs pass over the record and the bare frame that follow it."""
    return BOX_HEAD.pack(BOX_HEAD.size + RECORD_BYTES + frame_bytes, b"free")


def _movie(
    track: Track, rows: Rows, durations: NDArray[np.int64], timescale: int, extends: bytes = b""
) -> bytes:
    total, video = int(durations.sum()), track.format
    clock = struct.pack(">16xIQ", timescale, total)
    shown_width = min(round(video.width * video.pixel_aspect * _ONE), 2**32 - 1)
    movie_header = full_box(
        b"mvhd",
        clock,
        struct.pack(">IH10x36s24xI", _ONE, 1 << 8, _IDENTITY_MATRIX, _TRACK_ID + 1),
        version=1,
    )
    track_header = full_box(
        b"tkhd",
        struct.pack(">16xI4xQ16x36s", _TRACK_ID, total, _IDENTITY_MATRIX),
        struct.pack(">II", shown_width, video.height * _ONE),
        version=1,
        flags=_ENABLED_IN_MOVIE,
    )
    this_file = full_box(b"dref", (1).to_bytes(4), full_box(b"url ", flags=_SELF_CONTAINED))
    media = box(
        b"mdia",
        full_box(b"mdhd", clock, struct.pack(">H2x", _UNDETERMINED_LANGUAGE), version=1),
        full_box(b"hdlr", struct.pack(">4x4s12x", b"vide"), b"roistream\0"),
        box(
            b"minf",
            full_box(b"vmhd", bytes(8), flags=1),
            box(b"dinf", this_file),
            _sample_table(track, rows, durations),
        ),
    )
    return box(b"moov", movie_header, box(b"trak", track_header, media), extends)


def _sample_table(track: Track, rows: Rows, durations: NDArray[np.int64]) -> bytes:
    """Records lie between the samples, so each sample is a chunk of its own."""
    run_starts = np.flatnonzero(np.diff(durations, prepend=0))
    runs = np.column_stack((np.diff(run_starts, append=len(rows)), durations[run_starts]))
    offsets = rows["offset"]
    offset_kind, offset_type = (
        (b"co64", ">u8") if offsets.max(initial=0) >> 32 else (b"stco", ">u4")
    )

    def table(entries: NDArray[np.integer], item_type: str = ">u4") -> bytes:
        return len(entries).to_bytes(4) + entries.astype(item_type).tobytes()

    return box(
        b"stbl",
        full_box(b"stsd", (1).to_bytes(4), track.sample_entry()),
        full_box(b"stts", table(runs)),
        full_box(b"stsc", table(np.ones((min(1, len(rows)), 3), np.int64))),
        full_box(b"stsz", bytes(4), table(rows["sample_bytes"])),
        full_box(offset_kind, table(offsets, offset_type)),
    )
