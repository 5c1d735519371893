"""The stream between server and viewer, with no I/O. See docs/wire-format.md.

A stream is PREAMBLE, then messages: a kind, a length, a CRC-32 and a body. Viewers that talk back
send small JSON objects, each a Control.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self, get_args, get_origin

from codec.errors import DamagedError, RoistreamError
from codec.pictures.limits import MAX_FRAME_BYTES
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View, region_from_json

VERSION = 1
_MAGIC = b"ROIS"
PREAMBLE = _MAGIC + bytes([VERSION])
MEDIA_TYPE = "application/x-roistream"
MODES = ("auto", "roi", "full")
MIN_SPEED, MAX_SPEED = 0.25, 32
MAX_STEP = 1000
HEARTBEAT_SECONDS = 2.0

_HEAD = struct.Struct(">cII")
_MAX_JSON_BYTES = 1 << 16
_MAX_BODY_BYTES = MAX_FRAME_BYTES + (1 << 20)


def parse_speed(text: str) -> float:
    """Like 8, 0.5 or 1/4."""
    over, _, under = text.partition("/")
    with suppress(ValueError, ZeroDivisionError):
        if MIN_SPEED <= (speed := float(over) / float(under or 1)) <= MAX_SPEED:
            return speed
    raise RoistreamError(f"the speed must be from {MIN_SPEED} to {MAX_SPEED}, not {text[:40]!r}")


def _framed(kind: bytes, *parts: bytes) -> bytes:
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([_HEAD.pack(kind, sum(map(len, parts)), checksum), *parts])


def _json(body: bytes | str) -> dict[str, Any]:
    try:
        members = json.loads(body) if len(body) <= _MAX_JSON_BYTES else None
    except (ValueError, RecursionError):
        members = None
    if not isinstance(members, dict):
        raise DamagedError("a message is not a JSON object")
    return members


def _members(body: bytes, **types: Any) -> dict[str, Any]:
    """The named members of a JSON object, None where absent. Others are for later versions."""
    members = _json(body)
    for name, wanted in types.items():
        if type(members.get(name)) not in (get_args(wanted) or (wanted,)):
            raise DamagedError(f"a message's {name!r} is missing or of the wrong type")
    return {name: members.get(name) for name in types}


def _split(body: bytes, head: struct.Struct) -> tuple[tuple[int, ...], bytes, bytes]:
    """Fixed fields that end with the length of the cells, the cells, and the rest."""
    if len(body) < head.size:
        raise DamagedError("a message is shorter than its fields")
    *numbers, cell_bytes = head.unpack_from(body)
    end = head.size + cell_bytes
    if end > len(body):
        raise DamagedError("a message is shorter than its cells")
    return tuple(numbers), body[head.size : end], body[end:]


@dataclass(frozen=True)
class Hello:
    """Comes before any frame, and again if a camera's format or the view changes."""

    KIND: ClassVar = b"H"
    name: str
    profile: str
    format: VideoFormat
    live: bool
    frames: int | None  # None where live or not yet known
    view: View | None = None  # None is the whole picture at full size
    archive: bool = False  # a recorded camera, whether live or in its past

    def __bytes__(self) -> bytes:
        members = vars(self) | {"format": self.format.to_json()}
        del members["view"], members["archive"]
        members |= {"archive": True} if self.archive else {}
        members |= self.view.to_json() if self.view else {}
        return _framed(self.KIND, json.dumps(members).encode())

    @classmethod
    def parse(cls, body: bytes) -> Self:
        members = _members(body, name=str, profile=str, format=dict, live=bool, frames=int | None)
        video_format, others = VideoFormat.from_json(members.pop("format")), _json(body)
        view = View.from_json(others, video_format) if "area" in others else None
        return cls(format=video_format, view=view, archive=others.get("archive") is True, **members)


@dataclass(frozen=True)
class Frame:
    """A picture to show: a diff, or a keyframe painted over `cells` or else over everything."""

    KIND: ClassVar = b"F"
    _FIELDS: ClassVar = struct.Struct(">QQQIQIBI")
    index: int
    id: int
    time_ticks: int
    duration_ticks: int
    captured_us: int  # since 1970 by the server's clock; 0 unless from a camera
    whole_bytes: int  # what the stored frame would have cost
    key: bool
    keep: bool  # Refine messages will build on this payload
    cells: bytes
    payload: bytes

    def __bytes__(self) -> bytes:
        times = self.time_ticks, self.duration_ticks, self.captured_us
        flags = self.key | self.keep << 1
        head = self._FIELDS.pack(
            self.index, self.id, *times, self.whole_bytes, flags, len(self.cells)
        )
        return _framed(self.KIND, head, self.cells, self.payload)

    @classmethod
    def parse(cls, body: bytes) -> Self:
        numbers, cells, payload = _split(body, cls._FIELDS)
        index, frame_id, time, duration, captured, whole, flags = numbers
        key, keep = bool(flags & 1), bool(flags & 2)
        return cls(index, frame_id, time, duration, captured, whole, key, keep, cells, payload)


@dataclass(frozen=True)
class Refine:
    """More of the kept frame, to replace all from `offset` on. Its `rungs` then paint `cells`."""

    KIND: ClassVar = b"R"
    _FIELDS: ClassVar = struct.Struct(">IBBI")
    offset: int
    rungs: int  # 0 paints nothing yet
    show: bool  # no frame is about to follow, so show the picture again
    cells: bytes
    data: bytes
    ground: bool = False  # paint the ground, and not the picture

    def __bytes__(self) -> bytes:
        flags = self.show | self.ground << 1
        head = self._FIELDS.pack(self.offset, self.rungs, flags, len(self.cells))
        return _framed(self.KIND, head, self.cells, self.data)

    @classmethod
    def parse(cls, body: bytes) -> Self:
        (offset, rungs, flags), cells, data = _split(body, cls._FIELDS)
        return cls(offset, rungs, bool(flags & 1), cells, data, bool(flags & 2))


@dataclass(frozen=True)
class Ground:
    """Cells to copy from the picture to the ground, and then cells to copy back."""

    KIND: ClassVar = b"G"
    _FIELDS: ClassVar = struct.Struct(">I")
    saved: bytes
    restored: bytes

    def __bytes__(self) -> bytes:
        return _framed(self.KIND, self._FIELDS.pack(len(self.saved)), self.saved, self.restored)

    @classmethod
    def parse(cls, body: bytes) -> Self:
        return cls(*_split(body, cls._FIELDS)[1:])


@dataclass(frozen=True)
class _Notice:
    """A message whose body is its fields, as JSON."""

    KIND: ClassVar[bytes]

    def __bytes__(self) -> bytes:
        return _framed(self.KIND, json.dumps(vars(self)).encode())

    @classmethod
    def parse(cls, body: bytes) -> Self:
        return cls(**_members(body, **{field.name: field.type for field in fields(cls)}))


@dataclass(frozen=True)
class Status(_Notice):
    """The source's state: when it changes, and whenever the stream would otherwise fall silent."""

    KIND: ClassVar = b"S"
    state: str
    detail: str = ""


@dataclass(frozen=True)
class Sought(_Notice):
    """The next frame answers the viewer's seek with this epoch."""

    KIND: ClassVar = b"K"
    epoch: int


@dataclass(frozen=True)
class End(_Notice):
    """No frame follows unless the viewer seeks. `error` says why, if the video is not all there."""

    KIND: ClassVar = b"E"
    error: str = ""


Message = Hello | Frame | Refine | Ground | Status | Sought | End
_KINDS: dict[bytes, type[Message]] = {kind.KIND: kind for kind in get_args(Message)}


class Parser:
    """Takes a stream in pieces of any size."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self.position = 0  # the bytes that all parsed messages take, with the preamble

    def feed(self, data: bytes) -> Iterator[Message]:
        """The messages that are now whole. `position` is at the end of each as it is yielded.

        After a DamagedError for a failed checksum, feeding goes on with the next message.
        """
        self._buffer += data
        return self._messages()

    def finish(self) -> None:
        if self._buffer or not self.position:
            raise DamagedError("the stream is cut short in the middle of a message")

    def _messages(self) -> Iterator[Message]:
        if not self.position:
            if not _MAGIC.startswith(self._buffer[: len(_MAGIC)]):
                raise DamagedError("this is not a roistream stream")
            if len(self._buffer) < len(PREAMBLE):
                return
            if (version := self._buffer[len(_MAGIC)]) != VERSION:
                raise RoistreamError(f"the stream is of version {version}; upgrade roistream")
            self._take(len(PREAMBLE))
        while len(self._buffer) >= _HEAD.size:
            kind, length, checksum = _HEAD.unpack_from(self._buffer)
            if length > _MAX_BODY_BYTES:
                raise DamagedError(f"a message of {length} bytes is past the limit")
            if len(self._buffer) < _HEAD.size + length:
                return
            body = self._take(_HEAD.size + length)[_HEAD.size :]
            if zlib.crc32(body) != checksum:
                raise DamagedError("a message fails its checksum")
            if kind in _KINDS:  # others are for later viewers
                yield _KINDS[kind].parse(body)

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        self.position += count
        return taken


@dataclass(kw_only=True, slots=True)
class Control:
    """What a viewer says. None leaves a thing as it was."""

    received: int | None = None  # the parser's position, as soon as a message has arrived
    shown: int | None = None  # the same, once it has been decoded and shown
    seek: int | None = None
    at: int | None = None  # a capture time to go to, in microseconds since 1970
    step: int | None = None  # frames to go on, or back
    speed: int | float | None = None
    epoch: int | None = None  # goes with `seek`, `at` or `step`, and comes back in Sought
    pause: bool | None = None
    rate: int | float | None = None  # a cap in bits a second; 0 lifts it
    mode: str | None = None
    view: list[int] | None = None  # x, y, width and height; empty for the whole picture
    width: int | None = None  # that the view is shown at; 0 for full size

    def __str__(self) -> str:
        return json.dumps({n: v for n in _CONTROL_TYPES if (v := getattr(self, n)) is not None})

    @classmethod
    def parse(cls, text: str) -> Self:
        members = {name: value for name, value in _json(text).items() if name in _CONTROL_TYPES}
        for name, value in members.items():
            if type(value) not in _CONTROL_TYPES[name]:
                raise DamagedError(f"{name!r} is of the wrong type")
            least, most = _CONTROL_RANGES.get(name, (0, 2**63 - 1))
            if isinstance(value, int | float) and not least <= value <= most:
                raise DamagedError(f"{name!r} is out of range")
        if members.get("mode") not in (None, *MODES):
            raise DamagedError(f"the mode must be one of {', '.join(MODES)}")
        if members.get("view"):
            region_from_json(members["view"])
        return cls(**members)


_CONTROL_RANGES = {"step": (-MAX_STEP, MAX_STEP), "speed": (MIN_SPEED, MAX_SPEED)}
_CONTROL_TYPES = {
    field.name: [get_origin(kind) or kind for kind in get_args(field.type)]
    for field in fields(Control)
}
