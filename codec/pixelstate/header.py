"""The header that every pixel-state frame starts with."""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass

from codec.errors import DamagedError
from codec.pictures.limits import MAX_FRAME_BYTES

VERSION = 1
WHOLE_SHARE = 0xFFFF
_FIXED = struct.Struct(">BIQ3H")  # version and flags, CRC, id, shares
_CRC = slice(1, 5)
_STANDALONE = 1
_MAX_LENGTH_BYTES = 5
MAX_HEADER_BYTES = _FIXED.size + _MAX_LENGTH_BYTES


@dataclass(frozen=True)
class Header:
    """A frame that is not standalone is a diff against the frame whose id is one lower."""

    id: int
    standalone: bool
    shares: tuple[int, int, int]  # moving, stationary and similar, of WHOLE_SHARE
    body_bytes: int

    @classmethod
    def parse(cls, data: bytes) -> Header:
        if data and (version := data[0] >> 4) != VERSION:
            raise DamagedError(
                f"pixel-state version {version} is unknown: "
                "the frame is damaged, or needs a newer roistream"
            )
        body_bytes, end = parse_length(data, _FIXED.size)
        first, _, frame_id, moving, stationary, similar = _FIXED.unpack_from(data)
        header = cls(frame_id, bool(first & _STANDALONE), (moving, stationary, similar), body_bytes)
        if (
            first & 0xF & ~_STANDALONE
            or not (1 if header.standalone else 2) <= frame_id < 2**63
            or sum(header.shares) > WHOLE_SHARE
            or end + body_bytes > MAX_FRAME_BYTES
            or end + body_bytes != header.frame_bytes
        ):
            raise DamagedError("the pixel-state header is malformed")
        return header

    @property
    def frame_bytes(self) -> int:
        return _FIXED.size + len(pack_length(self.body_bytes)) + self.body_bytes


def pack_frame(frame_id: int, standalone: bool, shares: tuple[int, int, int], body: bytes) -> bytes:
    fixed = _FIXED.pack(VERSION << 4 | standalone, 0, frame_id, *shares)
    return seal(fixed + pack_length(len(body)) + body)


def parse_frame(data: bytes) -> tuple[Header, bytes]:
    """The header and the body of a frame that is whole and intact."""
    header = Header.parse(data)
    if len(data) != header.frame_bytes:
        raise DamagedError(f"the pixel-state frame has {len(data)} bytes, not {header.frame_bytes}")
    if data[_CRC] != _checksum(data):
        raise DamagedError("the pixel-state frame fails its checksum")
    return header, data[len(data) - header.body_bytes :]


def seal(data: bytes) -> bytes:
    """The frame with its CRC filled in."""
    return data[: _CRC.start] + _checksum(data) + data[_CRC.stop :]


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data[_CRC.stop :], zlib.crc32(data[: _CRC.start])).to_bytes(4)


def pack_length(length: int) -> bytes:
    """Unsigned LEB128."""
    packed = bytearray()
    while length >= 0x80:
        packed.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*packed, length])


def parse_length(data: bytes, start: int) -> tuple[int, int]:
    """An unsigned LEB128 number, and where it ends."""
    length = 0
    for index, byte in enumerate(data[start : start + _MAX_LENGTH_BYTES]):
        length |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return length, start + index + 1
    raise DamagedError("the pixel-state frame is cut short, or a length in it is malformed")
