"""Boxes (ISO/IEC 14496-12, 4.2), and the checksum that guards our own."""

import struct
import zlib

BOX_HEAD = struct.Struct(">I4s")
LONG_BOX_HEAD = struct.Struct(">I4sQ")
SEAL_BYTES = 4


def box(kind: bytes, *parts: bytes) -> bytes:
    return b"".join((BOX_HEAD.pack(BOX_HEAD.size + sum(map(len, parts)), kind), *parts))


def full_box(kind: bytes, *parts: bytes, version: int = 0, flags: int = 0) -> bytes:
    return box(kind, struct.pack(">I", version << 24 | flags), *parts)


def seal(data: bytes) -> bytes:
    """Append a CRC-32."""
    return data + zlib.crc32(data).to_bytes(SEAL_BYTES)


def unseal(sealed: bytes) -> bytes | None:
    """What was sealed, or None if it has changed."""
    data = sealed[:-SEAL_BYTES]
    return data if data and seal(data) == sealed else None
