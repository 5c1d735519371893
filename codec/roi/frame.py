"""A stored ROI frame: a codestream that describes itself in comments. See docs/roi-frames.md."""

from __future__ import annotations

import functools
import itertools
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass

from codec.errors import DamagedError, RoistreamError
from codec.jpeg2000 import codestream
from codec.jpeg2000.codestream import (
    COD,
    COM,
    EOC,
    SIZ,
    SOT,
    TILE_HEADER_BYTES,
    Layers,
    MarkerSegment,
)
from codec.pictures.limits import MAX_FRAME_BYTES
from codec.profile import NO_BASE, FrameInfo

VERSION = 1
# Two zero bytes declare a binary comment.
_MASK_TAG, _HINTS_TAG, _DESCRIPTION_TAG = b"\0\0ROIm", b"\0\0ROIh", b"\0\0ROId"
_MOTION_TAG = b"\0\0ROIe"
_CHUNK_BYTES = codestream.MAX_BODY_BYTES - len(_MASK_TAG)
# version, standalone, id, base, ROI layers, planes left by 4 layers, area, activity, two checksums
_DESCRIPTION = struct.Struct(">B?QQB4sHHII")
_CHECKSUM = struct.Struct(">I")
_WHOLE_SHARE = 0xFFFF
_UNSEEN_PLANES = 3  # how much coarser than the first layer nothing at all counts as


@dataclass(frozen=True, kw_only=True)
class RoiInfo(FrameInfo):
    header_bytes: int  # up to the first packet
    components: int
    checksums: tuple[int, int]  # of the ROI packets and of the BG packets
    comments_at: int  # where the mask, the hints, the motion and the description start, in order
    description_at: int
    hints: bytes


def assemble(
    layers: Layers,
    *,
    frame_id: int,
    base: int,
    standalone: bool,
    mask: bytes,
    area: float,
    activity: float,
    hints: bytes = b"",
    motion: bytes = b"",
) -> bytes:
    components = _component_count(layers.header)
    packets = iter(layers.packet_lengths)
    rungs = [sum(group) for group in zip(*[packets] * components, strict=True)]
    resolutions = len(rungs) // _layer_count(layers.header)
    roi_end = sum(rungs[: layers.roi_layers * resolutions])
    description = _DESCRIPTION.pack(
        VERSION,
        standalone,
        frame_id,
        base,
        layers.roi_layers,
        bytes(layers.planes_left),
        *(max(round(share * _WHOLE_SHARE), share > 0) for share in (area, activity)),
        zlib.crc32(layers.packets[:roi_end]),
        zlib.crc32(layers.packets[roi_end:]),
    )
    description += codestream.pack_lengths(rungs) + bytes(_CHECKSUM.size)
    header = layers.header + _comments(_MASK_TAG, mask) + _comments(_HINTS_TAG, hints)
    header += _comments(_MOTION_TAG, motion) + _comments(_DESCRIPTION_TAG, description)
    header = header[: -_CHECKSUM.size]
    tile_header = codestream.tile_header(len(layers.packets))
    return b"".join([header, _header_checksum(header), tile_header, layers.packets, EOC])


def describe(read: Callable[[int], bytes]) -> RoiInfo:
    walked = list(codestream.walk(read))
    segments = [segment for segment, _ in walked]
    markers = [segment.marker for segment in segments]
    if markers[:2] != [SIZ, COD] or markers[-2:] != [COM, SOT] or markers.count(SOT) != 1:
        raise DamagedError("the frame's header is not a roistream frame's")
    description, main_bytes = segments[-2].body, walked[-2][1]
    if not description.startswith(_DESCRIPTION_TAG):
        raise DamagedError("the frame has no description")
    header = read(main_bytes)[: main_bytes - _CHECKSUM.size]
    if not description.endswith(_header_checksum(header)):  # every version ends with this checksum
        raise DamagedError("the frame's header fails its checksum")
    description = description[len(_DESCRIPTION_TAG) : -_CHECKSUM.size]
    if description[:1] != bytes([VERSION]):
        raise RoistreamError("the frame is of an unknown version; a newer roistream may read it")
    if len(description) < _DESCRIPTION.size or len(segments[1].body) != 10:
        raise DamagedError("the frame's description is malformed")
    _, standalone, frame_id, base, roi_layers, planes_left, area, activity, *checksums = (
        _DESCRIPTION.unpack_from(description)
    )
    lengths = codestream.unpack_lengths(description[_DESCRIPTION.size :])
    resolutions, components = segments[1].body[5] + 1, _component_count(header)
    layers = len(planes_left) * (2 if roi_layers and standalone and base != NO_BASE else 1)
    if (
        len(lengths) != layers * resolutions
        or roi_layers not in (0, len(planes_left))
        or (base == NO_BASE and not (roi_layers and standalone))
        or components not in (1, 3)
        or sum(lengths) > MAX_FRAME_BYTES
    ):
        raise DamagedError("the frame's description contradicts itself")
    header_bytes = main_bytes + TILE_HEADER_BYTES
    lengths[0] += header_bytes
    lengths[-1] += len(EOC)
    mask, hints, motion = (
        b"".join(s.body[len(tag) :] for s in segments if s.body.startswith(tag))
        for tag in (_MASK_TAG, _HINTS_TAG, _MOTION_TAG)
    )
    return RoiInfo(
        id=frame_id,
        base=base,
        standalone=standalone,
        rung_bytes=tuple(itertools.accumulate(lengths)),
        rung_coarseness=_coarseness(planes_left, resolutions) * (layers // len(planes_left)),
        diff_rungs=roi_layers * resolutions,
        area=area / _WHOLE_SHARE,
        activity=activity / _WHOLE_SHARE,
        mask=mask,
        hints=hints,
        motion=motion,
        comments_at=walked[markers.index(COM) - 1][1],
        description_at=walked[-3][1],
        header_bytes=header_bytes,
        components=components,
        resolutions=resolutions,
        checksums=(checksums[0], checksums[1]),
    )


def verify(data: bytes, info: RoiInfo) -> None:
    whole = len(data) == info.rung_bytes[-1]
    if not whole and len(data) != info.diff_bytes:
        raise DamagedError("the frame is not as long as its header says")
    if not data:
        return
    start, end = info.header_bytes, info.rung_bytes[-1] - len(EOC)
    roi_end = min(max(info.diff_bytes, start), end)
    view = memoryview(data)
    intact = (
        view[start - TILE_HEADER_BYTES : start] == codestream.tile_header(end - start)
        and _layer_count(data) * info.resolutions == len(info.rung_bytes)
        and zlib.crc32(view[start:roi_end]) == info.checksums[0]
    )
    if whole:
        intact = intact and zlib.crc32(view[roi_end:end]) == info.checksums[1]
        intact = intact and data.endswith(EOC)
    if not intact:
        raise DamagedError("the frame fails its checksum")


def truncate(data: bytes, info: RoiInfo, rungs: int, resolutions: int | None = None) -> bytes:
    """A valid codestream of the first rungs. Empty packets stand in for those left out."""
    if rungs == 0:
        return b""
    view, layers = memoryview(data), -(-rungs // info.resolutions)
    edges = (info.header_bytes, *info.rung_bytes[:-1], info.rung_bytes[-1] - len(EOC))
    packets: list[bytes | memoryview] = []
    for first in range(0, rungs, info.resolutions):
        kept = min(rungs - first, resolutions or info.resolutions)
        packets.append(view[edges[first] : edges[first + kept]])
        packets.append(bytes((info.resolutions - kept) * info.components))
    at = _layer_count_offset(data)
    header = view[:at], layers.to_bytes(2), view[at + 2 : info.header_bytes - TILE_HEADER_BYTES]
    return b"".join([*header, codestream.tile_header(sum(map(len, packets))), *packets, EOC])


def with_mask(payload: bytes, info: RoiInfo, mask: bytes) -> bytes:
    """A frame, truncated or not, with another mask, and no hints or motion."""
    main_bytes = info.header_bytes - TILE_HEADER_BYTES
    description = payload[info.description_at : main_bytes - _CHECKSUM.size]
    header = payload[: info.comments_at] + _comments(_MASK_TAG, mask) + description
    return b"".join([header, _header_checksum(header), memoryview(payload)[main_bytes:]])


def with_packets(
    header: bytes, info: RoiInfo, packets: bytes, packet_lengths: list[int], mask: bytes
) -> bytes:
    """A frame with other packets, for all of its layers or for those of its diff, and no hints."""
    rungs = [sum(group) for group in zip(*[iter(packet_lengths)] * info.components, strict=True)]
    roi_end, fields_at = sum(rungs[: info.diff_rungs]), info.description_at + 4
    version, _, *others, _, _ = _DESCRIPTION.unpack_from(header, fields_at + len(_DESCRIPTION_TAG))
    standalone = info.standalone and len(rungs) == len(info.rung_bytes)
    checksums = zlib.crc32(packets[:roi_end]), zlib.crc32(packets[roi_end:])
    description = _DESCRIPTION.pack(version, standalone, *others, *checksums)
    description += codestream.pack_lengths(rungs) + bytes(_CHECKSUM.size)
    at, layers = _layer_count_offset(header), len(rungs) // info.resolutions
    header = header[:at] + layers.to_bytes(2) + header[at + 2 : info.comments_at]
    header += _comments(_MASK_TAG, mask) + _comments(_DESCRIPTION_TAG, description)
    header = header[: -_CHECKSUM.size]
    tile_header = codestream.tile_header(len(packets))
    return b"".join([header, _header_checksum(header), tile_header, packets, EOC])


def _comments(tag: bytes, body: bytes) -> bytes:
    chunks = (body[at : at + _CHUNK_BYTES] for at in range(0, len(body), _CHUNK_BYTES))
    return b"".join(bytes(MarkerSegment(COM, tag + chunk)) for chunk in chunks)


@functools.lru_cache(maxsize=16)
def _coarseness(planes_left: bytes, resolutions: int) -> tuple[float, ...]:
    before = (planes_left[0] + _UNSEEN_PLANES, *planes_left[:-1])
    return tuple(
        start + (end - start) * (done + 1) / resolutions
        for start, end in zip(before, planes_left, strict=True)
        for done in range(resolutions)
    )


def _component_count(header: bytes) -> int:
    return int.from_bytes(header[40:42])


def _layer_count_offset(header: bytes) -> int:
    return 4 + int.from_bytes(header[4:6]) + 6


def _layer_count(header: bytes) -> int:
    at = _layer_count_offset(header)
    return int.from_bytes(header[at : at + 2])


def _header_checksum(header: bytes) -> bytes:
    """Leaves out the layer count, the one field of the main header that truncation changes."""
    at = _layer_count_offset(header)
    return _CHECKSUM.pack(zlib.crc32(header[at + 2 :], zlib.crc32(header[:at])))
