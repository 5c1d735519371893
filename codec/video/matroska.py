"""Two fields of a Matroska header (RFC 9559) that PyAV gives no access to."""

import re
import struct
from pathlib import Path
from typing import IO, Any

from codec.pictures.picture import VideoFormat

PLACEHOLDER = "(shape)"
OPTIONS = {"write_crc32": "0"}
_SEGMENT = b"\x18\x53\x80\x67"
_TRACK = re.compile(
    rb"\x53\x6e\x87\(shape\)(?P<between>.{0,80}?)"  # Name
    rb"\xe0(?P<size>[\x80-\xf0])(?P<pixels>\xb0.{0,24}?)"  # Video, which opens with PixelWidth
    rb"\x54\xb2\x81\x04",  # DisplayUnit: unknown
    re.DOTALL,
)


def is_cut_short(path: Path) -> bool:
    """Whether the file ends before its Segment does. FFmpeg takes that for a normal end."""
    with path.open("rb") as file:
        header, found, rest = file.read(256).partition(_SEGMENT)
    if not found or not rest:
        return False
    width = 9 - rest[0].bit_length()
    unknown = 2 ** (7 * width) - 1  # as a live recording leaves it
    size = int.from_bytes(rest[:width]) & unknown
    return size != unknown and path.stat().st_size < len(header + found) + width + size


class ShapedFile:
    """Writes the shape of the pixels into the header of a track named PLACEHOLDER.

    That name gives up its bytes to DisplayWidth and DisplayHeight, so nothing else moves.
    """

    def __init__(self, file: IO[bytes], video_format: VideoFormat) -> None:
        self._file, self._format = file, video_format

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: bytes) -> int:
        if self._format.pixel_aspect != 1:
            data = _TRACK.sub(self._shaped, data, count=1)
        return self._file.write(data)

    def _shaped(self, track: re.Match[bytes]) -> bytes:
        width, height = self._format.width, self._format.height
        shape = width * self._format.pixel_aspect / height
        if shape * height % 1:  # no whole number of pixels, so the two give only the ratio
            shape = shape.limit_denominator(2**16)
            height = shape.denominator
        display = struct.pack(
            ">3sI3sI", b"\x54\xb0\x84", int(shape * height), b"\x54\xba\x84", height
        )
        size = track["size"][0] + len(display) - 4
        return track["between"] + bytes((0xE0, size)) + track["pixels"] + display
