"""The records by which the media data describes itself, for when the index is lost.

A frame's record holds no position and no absolute time, so a run of frames can be copied from one
file into another as it is.
"""

import re
import struct
from dataclasses import astuple, dataclass

from codec.container.boxes import SEAL_BYTES, seal, unseal
from codec.errors import RoistreamError
from codec.pictures.limits import MAX_FRAME_BYTES
from codec.pictures.picture import TICKS_PER_SECOND
from codec.scenes.cut import KINDS, Cut

MAX_DURATION_DAYS = 24
MAX_DURATION_TICKS = MAX_DURATION_DAYS * 86400 * TICKS_PER_SECOND
RECORD_BYTES = 32
RECORD_START = re.compile(rb"\0\0\0\x20rs(?:fr|ct)")
_FRAME = struct.Struct(">I4sIQQ")
_CUT = struct.Struct(">I4sIIII4x")
assert _FRAME.size == _CUT.size == RECORD_BYTES - SEAL_BYTES


@dataclass(frozen=True)
class FrameRecord:
    size: int
    step_ticks: int  # since the frame before; means nothing on a file's first frame
    duration_ticks: int  # counts only if no frame follows

    def __post_init__(self) -> None:
        if not 0 < self.size <= MAX_FRAME_BYTES:
            raise RoistreamError(f"a frame has 1 to {MAX_FRAME_BYTES} bytes, not {self.size}")
        if min(self.step_ticks, self.duration_ticks) < 1:
            raise RoistreamError("each frame must come later than the one before, and last a while")
        if max(self.step_ticks, self.duration_ticks) > MAX_DURATION_TICKS:
            raise RoistreamError(f"a frame may last {MAX_DURATION_DAYS} days at most")

    def __bytes__(self) -> bytes:
        return seal(_FRAME.pack(RECORD_BYTES, b"rsfr", *astuple(self)))


def cut_record(cut: Cut) -> bytes:
    fields = (cut.frame, KINDS.index(cut.kind), max(0, cut.start), cut.end)
    return seal(_CUT.pack(RECORD_BYTES, b"rsct", *fields))


def parse_record(data: bytes) -> FrameRecord | Cut | None:
    """The record in these RECORD_BYTES, or None if they are not an intact one."""
    body = unseal(data)
    if body is None or len(data) != RECORD_BYTES or not RECORD_START.match(body):
        return None
    if body[4:8] == b"rsct":
        frame, kind, start, end = _CUT.unpack(body)[2:]
        valid = kind < len(KINDS) and start <= frame <= end
        return Cut(frame, KINDS[kind], start, end) if valid else None
    try:
        return FrameRecord(*_FRAME.unpack(body)[2:])
    except RoistreamError:
        return None
