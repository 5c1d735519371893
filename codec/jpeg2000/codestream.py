"""The marker segments of a one-tile JPEG 2000 codestream (ITU-T T.800, annex A)."""

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from codec.errors import DamagedError
from codec.pictures.picture import VideoFormat

SOC, SOD, EOC = b"\xff\x4f", b"\xff\x93", b"\xff\xd9"
SIZ, COD, QCD, QCC, RGN, COM, SOT = 0x51, 0x52, 0x5C, 0x5D, 0x5E, 0x64, 0x90
MAX_BODY_BYTES = 0xFFFF - 2
TILE_HEADER_BYTES = 14
GUARD_BITS = 2
BLOCK_LOG2 = 6
BLOCK_SIDE = 1 << BLOCK_LOG2
# Three levels keep a coefficient's reach short, and so the fringe that a region drags along.
MAX_LEVELS = 3
_TERMINATE_EACH_PASS, _SEGMENTATION_SYMBOLS = 0x04, 0x20
_MAX_SEGMENTS = 1024
_FIRST_READ_BYTES = 2048


class MarkerSegment(NamedTuple):
    marker: int
    body: bytes

    def __bytes__(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.body) + 2) + self.body


@dataclass(frozen=True)
class Layers:
    """A coded picture: the region's layers, then the background's. Either may be absent."""

    header: bytes  # the main header, with room left for comments at its end
    packets: bytes
    packet_lengths: list[int]
    planes_left: tuple[int, ...]  # by each layer of either kind
    roi_layers: int


def level_count(video_format: VideoFormat) -> int:
    """As many wavelet levels as leave no subband empty."""
    return min(MAX_LEVELS, min(video_format.plane_shapes[-1]).bit_length() - 1)


def size_segment(video_format: VideoFormat) -> MarkerSegment:
    """A.5.1: one tile, and unsigned 8-bit components."""
    size = (video_format.width, video_format.height, 0, 0)
    body = struct.pack(">H8IH", 0, *size, *size, len(video_format.subsampling))
    parts = (bytes([7, 1 << across, 1 << down]) for across, down in video_format.subsampling)
    return MarkerSegment(SIZ, body + b"".join(parts))


def block_style(terminate: bool = False) -> int:
    """Table A.19. OpenJPEG may cut a layer's codeword a few bits short, which garbles its last
    symbols. With a segmentation symbol after each bit-plane, those are seldom the picture's."""
    return _SEGMENTATION_SYMBOLS | terminate * _TERMINATE_EACH_PASS


def style_segment(video_format: VideoFormat, layers: int, terminate: bool = False) -> MarkerSegment:
    """A.6.1: layers outermost, one precinct a resolution, the reversible 5/3 wavelet."""
    colour_transform = video_format.layout == "rgb"
    blocks = (BLOCK_LOG2 - 2, BLOCK_LOG2 - 2, block_style(terminate))
    fields = (layers, colour_transform, level_count(video_format), *blocks, 1)
    return MarkerSegment(COD, struct.pack(">xxH6B", *fields))


def range_segment(planes: Sequence[int]) -> MarkerSegment:
    """A.6.4 and E.1: exponents that allow each subband so many bit-planes."""
    exponents = (count + 1 - GUARD_BITS << 3 for count in planes)
    return MarkerSegment(QCD, bytes([GUARD_BITS << 5, *exponents]))


def shift_segments(components: int, shift: int) -> list[MarkerSegment]:
    """A.6.3: an implicit (Maxshift) region. FFmpeg takes the first component's shift for all."""
    return [MarkerSegment(RGN, bytes([index, 0, shift])) for index in range(components)]


def tile_header(packet_bytes: int) -> bytes:
    """A.4.2 and A.4.3."""
    tile_part = struct.pack(">HIBB", 0, TILE_HEADER_BYTES + packet_bytes, 0, 1)
    return bytes(MarkerSegment(SOT, tile_part)) + SOD


def walk(read: Callable[[int], bytes]) -> Iterator[tuple[MarkerSegment, int]]:
    """Each segment before the packets, with the offset of its end."""
    data = read(_FIRST_READ_BYTES)
    if data[:2] != SOC:
        raise DamagedError("not a JPEG 2000 codestream")
    at = 2
    for _ in range(_MAX_SEGMENTS):
        if data[at : at + 2] == SOD:
            return
        if len(data) < at + 4 or data[at] != 0xFF:
            raise DamagedError("the codestream's header is malformed")
        end = at + 2 + (data[at + 2] << 8 | data[at + 3])
        if len(data) < end + 4:
            data = read(2 * end)
        if not at + 4 <= end <= len(data):
            raise DamagedError("the codestream's header is cut short")
        yield MarkerSegment(data[at + 1], data[at + 4 : end]), end
        at = end
    raise DamagedError("the codestream's header has too many segments")


def pack_lengths(lengths: Sequence[int]) -> bytes:
    """Seven bits a byte, high bits first; a set top bit says that more follow."""
    packed = bytearray()
    for length in lengths:
        for shift in range((length.bit_length() - 1) // 7 * 7, 0, -7):
            packed.append(length >> shift & 127 | 128)
        packed.append(length & 127)
    return bytes(packed)


def unpack_lengths(packed: bytes) -> list[int]:
    lengths, value = [], 0
    for byte in packed:
        value = (value << 7 | byte & 127) & 0xFFFFFFFF
        if byte < 128:
            lengths.append(value)
            value = 0
    return lengths
