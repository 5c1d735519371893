"""The start of a file: its type, our header box, and the head of the media data."""

import json
import uuid
from dataclasses import dataclass
from pathlib import Path

from codec.container.boxes import BOX_HEAD, LONG_BOX_HEAD, box, seal, unseal
from codec.container.samples import Track
from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import VideoFormat

# A file takes the lowest version that can hold it, so that older releases open all they can.
STANDARD_VERSION, COMPACT_VERSION = 1, 2
MAX_HEADER_BYTES = 1024
_HEADER_ID = uuid.UUID("8f1c6d52-3b7e-4a90-b1d4-726f69686472").bytes
_UNFINISHED = box(b"free", bytes(LONG_BOX_HEAD.size - BOX_HEAD.size))


@dataclass(frozen=True)
class Header:
    track: Track
    media_start: int
    media_end: int | None  # None until the writer has finished
    version: int

    @classmethod
    def parse(cls, data: bytes) -> "Header":
        """Parse a file's first MAX_HEADER_BYTES."""
        mark = data.find(b"uuid" + _HEADER_ID)
        if mark < 4:
            raise RoistreamError(
                "not a roistream file, or cut short in its header; `encode` makes one of any video"
                if data
                else "the file is empty"
            )
        end = mark - 4 + int.from_bytes(data[mark - 4 : mark])
        sealed = data[mark + 4 + len(_HEADER_ID) : end]
        version = int.from_bytes(sealed[:2])
        if len(sealed) >= 2 and version not in (STANDARD_VERSION, COMPACT_VERSION):
            raise RoistreamError(
                f"file version {version} is unknown; a newer roistream may know it"
            )
        body = unseal(sealed)
        if body is None or len(data) < end + LONG_BOX_HEAD.size:
            raise DamagedError("the header is damaged or cut short")
        try:
            fields = json.loads(body[2:])
            track = Track(fields["profile"], VideoFormat.from_json(fields["format"]))
        except (KeyError, TypeError, ValueError, RecursionError):
            raise DamagedError("the header is malformed") from None
        _, kind, length = LONG_BOX_HEAD.unpack_from(data, end)
        media_end = end + length if kind == b"mdat" else None
        return cls(track, end + LONG_BOX_HEAD.size, media_end, version)


def header_bytes(track: Track, media_end: int | None, version: int = STANDARD_VERSION) -> bytes:
    """With `media_end`, all up to there becomes one media data box. The length is the same."""
    identity = _identity(track, version)
    if media_end is None:
        return identity + _UNFINISHED
    return identity + LONG_BOX_HEAD.pack(1, b"mdat", media_end - len(identity))


def streaming_header(track: Track, movie: bytes, media_end: int, version: int) -> bytes:
    """The start of a file whose movie box comes before its frames, which end at `media_end`.

    Our readers need a media data box first, and take its long length. This one has a short length
    as well, by which other programs find the movie box and a second media data box after it.
    """
    identity = _identity(track, version)
    front = identity + LONG_BOX_HEAD.pack(LONG_BOX_HEAD.size, b"mdat", media_end - len(identity))
    return front + movie + LONG_BOX_HEAD.pack(1, b"mdat", media_end - len(front) - len(movie))


def _identity(track: Track, version: int) -> bytes:
    fields = {"profile": track.profile_name, "format": track.format.to_json()}
    body = version.to_bytes(2) + json.dumps(fields, separators=(",", ":")).encode()
    return track.file_type + box(b"uuid", _HEADER_ID, seal(body))


def is_stored(path: str | Path) -> bool:
    """Whether this is a file of ours, and not another program's MJ2 or an ordinary video."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return b"uuid" + _HEADER_ID in file.read(MAX_HEADER_BYTES)
    except OSError:
        return False
