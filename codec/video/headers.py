"""What a file's header says, where FFmpeg does not pass it on."""

import io
import warnings
from pathlib import Path
from typing import BinaryIO

from codec.errors import RoistreamError
from codec.pictures.limits import MAX_PICTURE_PIXELS
from codec.pictures.picture import VideoFormat

Y4M_SITINGS = {"left": "420mpeg2", "topleft": "420paldv"}
_PACKETS = ("JPEG", "PNG")
_UNKNOWN_SIZE = 2**32 - 1  # as a writer that cannot seek leaves it


def y4m_fields(path: Path) -> dict[str, str]:
    """By their letter, as in {"W": "640", "F": "25:1"}. Empty for any other file."""
    if not path.is_file():
        return {}
    with path.open("rb") as file:
        magic, *fields = file.readline(256).decode("latin-1").split() or [""]
    return {field[0]: field[1:] for field in fields} if magic == "YUV4MPEG2" else {}


def chroma_siting(path: Path) -> str | None:
    """Of a Y4M file. PyAV tells it of no other kind."""
    layout = y4m_fields(path).get("C")
    return next((siting for siting, name in Y4M_SITINGS.items() if name == layout), None)


def refuse_oversize(source: Path | bytes) -> None:
    """For a file, or a JPEG or PNG packet, that FFmpeg fails on as it does on a spoilt one."""
    if size := _stated_size(source):
        VideoFormat(*size)


def _stated_size(source: Path | bytes) -> tuple[int, int] | None:
    from PIL import Image

    if isinstance(source, Path):
        if not source.is_file():
            return None
        width, height = (y4m_fields(source).get(letter, "") for letter in "WH")
        if width.isdecimal() and height.isdecimal():
            return int(width), int(height)
    file, formats = (source, None) if isinstance(source, Path) else (io.BytesIO(source), _PACKETS)
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(file, formats=formats) as image:
            return image.size
    except Image.DecompressionBombError:
        raise RoistreamError(
            f"a picture is over the limit of {MAX_PICTURE_PIXELS} pixels"
        ) from None
    except (OSError, ValueError, RuntimeError):
        return None


def ends_inside_a_chunk(path: Path) -> bool:
    """Whether an AVI or MP4 file is shorter than its outermost chunks say."""
    if not path.is_file():
        return False
    at, end = 0, path.stat().st_size
    with path.open("rb") as file:
        while at < end and (size := _chunk_size(file, at)):
            at += size
    return at > end + 1  # some writers leave out RIFF's last byte of padding


def _chunk_size(file: BinaryIO, at: int) -> int | None:
    file.seek(at)
    head = file.read(16)
    if head.startswith(b"RIFF"):
        size = int.from_bytes(head[4:8], "little")
        return None if size in (0, _UNKNOWN_SIZE) else 8 + size + size % 2
    if not head[4:8].isalnum():
        return None
    size = int.from_bytes(head[:4])
    return int.from_bytes(head[8:]) if size == 1 else size
