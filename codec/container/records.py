"""The records by which the media data describes itself, for when the index is lost.

A frame's record holds no position and no absolute time, so a run of frames can be copied from one
file into another as it is.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from codec.container.boxes import SEAL_BYTES, seal, unseal
from codec.errors import RoistreamError
from codec.pictures.limits import MAX_FRAME_BYTES
from codec.pictures.picture import TICKS_PER_SECOND
from codec.scenes.cut import KINDS, Cut

MAX_DURATION_DAYS = 24
MAX_DURATION_TICKS = MAX_DURATION_DAYS * 86400 * TICKS_PER_SECOND
RECORD_BYTES = 32
RECORD_START = re.compile(rb"\0\0\0\x20rs(?:fr|df|ct|wt|pv)")
_FRAME = struct.Struct(">I4sIQQ")
_CUT = struct.Struct(">I4sIIII4x")
_ANCHOR = struct.Struct(">I4sIIq4x")
_PROVENANCE = struct.Struct(">I4s4xIq4x")
assert {s.size for s in (_FRAME, _CUT, _ANCHOR, _PROVENANCE)} == {RECORD_BYTES - SEAL_BYTES}
_NO_TIME = -1


class Ending(StrEnum):
    """Why a recording ended. Files store a reason's place in this list, so only add to it."""

    UNKNOWN = "unknown"
    INTERRUPTED = "interrupted"
    LENGTH = "length"
    SIZE = "size"
    STOPPED = "stopped"
    OFFLINE = "offline"
    FORMAT = "format"
    CLOCK = "clock"
    LOST_FRAME = "lost frame"
    DISK_FULL = "disk full"
    DISK_SLOW = "disk slow"
    WRITE_ERROR = "write error"
    EDIT = "edit"


_ENDINGS = list(Ending)


@dataclass(frozen=True)
class FrameRecord:
    size: int
    step_ticks: int  # since the frame before; means nothing on a file's first frame
    duration_ticks: int  # counts only if no frame follows
    listed: bool = True  # it is a sample of the standard track; if not, it lies bare

    def __post_init__(self) -> None:
        if not 0 < self.size <= MAX_FRAME_BYTES:
            raise RoistreamError(f"a frame has 1 to {MAX_FRAME_BYTES} bytes, not {self.size}")
        if min(self.step_ticks, self.duration_ticks) < 1:
            raise RoistreamError("each frame must come later than the one before, and last a while")
        if max(self.step_ticks, self.duration_ticks) > MAX_DURATION_TICKS:
            raise RoistreamError(f"a frame may last {MAX_DURATION_DAYS} days at most")

    def __bytes__(self) -> bytes:
        fields = self.size, self.step_ticks, self.duration_ticks
        return seal(_FRAME.pack(RECORD_BYTES, b"rsfr" if self.listed else b"rsdf", *fields))


@dataclass(frozen=True)
class Anchor:
    """When a frame was captured, in microseconds since 1970, or None if that is not known."""

    frame: int
    wall_us: int | None
    cause: Ending = Ending.UNKNOWN  # why the frames before it ended

    def __bytes__(self) -> bytes:
        fields = self.frame, _ENDINGS.index(self.cause), _packed_time(self.wall_us)
        return seal(_ANCHOR.pack(RECORD_BYTES, b"rswt", *fields))


@dataclass(frozen=True)
class Provenance:
    """Why a file ends; and, of a recording, its start on the archive's clock, which never steps."""

    ending: Ending = Ending.UNKNOWN
    steady_us: int | None = None

    def __bytes__(self) -> bytes:
        fields = _ENDINGS.index(self.ending), _packed_time(self.steady_us)
        return seal(_PROVENANCE.pack(RECORD_BYTES, b"rspv", *fields))


TimeRecord = Anchor | Provenance


def cut_record(cut: Cut) -> bytes:
    fields = (cut.frame, KINDS.index(cut.kind), max(0, cut.start), cut.end)
    return seal(_CUT.pack(RECORD_BYTES, b"rsct", *fields))


def parse_record(data: bytes) -> FrameRecord | Cut | TimeRecord | None:
    """The record in these RECORD_BYTES, or None if they are not an intact one."""
    body = unseal(data)
    if body is None or len(data) != RECORD_BYTES or not RECORD_START.match(body):
        return None
    if body[4:8] == b"rsct":
        frame, kind, start, end = _CUT.unpack(body)[2:]
        valid = kind < len(KINDS) and start <= frame <= end
        return Cut(frame, KINDS[kind], start, end) if valid else None
    if body[4:8] == b"rswt":
        frame, cause, time = _ANCHOR.unpack(body)[2:]
        return Anchor(frame, None if time < 0 else time, _ending(cause))
    if body[4:8] == b"rspv":
        ending, time = _PROVENANCE.unpack(body)[2:]
        return Provenance(_ending(ending), None if time < 0 else time)
    _, kind, size, step, duration = _FRAME.unpack(body)
    try:
        return FrameRecord(size, step, duration, listed=kind == b"rsfr")
    except RoistreamError:
        return None


def parse_records(data: bytes) -> Iterator[FrameRecord | Cut | TimeRecord | None]:
    return (parse_record(data[at : at + RECORD_BYTES]) for at in range(0, len(data), RECORD_BYTES))


def _packed_time(microseconds: int | None) -> int:
    return _NO_TIME if microseconds is None else min(max(microseconds, 0), 2**63 - 1)


def _ending(code: int) -> Ending:
    return _ENDINGS[code] if code < len(_ENDINGS) else Ending.UNKNOWN
