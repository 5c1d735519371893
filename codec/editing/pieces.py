"""Parts of an output file, whose lengths are known before their bytes are read."""

import errno
import os
from collections.abc import Iterator
from dataclasses import dataclass

from codec.container import Reader
from codec.container.writer import write_at
from codec.errors import DamagedError
from codec.reading import Frames

_CHUNK_BYTES = 2**18
# How kernels and file systems say that they cannot copy between these two files.
_CANNOT_COPY = (errno.EXDEV, errno.ENOSYS, errno.EINVAL, errno.EOPNOTSUPP, errno.EPERM)


@dataclass(frozen=True, slots=True)
class Extent:
    """A stretch of a stored file."""

    reader: Reader
    offset: int
    length: int

    def __len__(self) -> int:
        return self.length


@dataclass(frozen=True, slots=True)
class WholeFrame:
    frames: Frames
    index: int

    def __len__(self) -> int:
        return self.frames.size(self.index)


Piece = bytes | Extent | WholeFrame


def chunks(piece: Piece) -> Iterator[bytes]:
    if isinstance(piece, Extent):
        for done in range(0, piece.length, _CHUNK_BYTES):
            wanted = min(_CHUNK_BYTES, piece.length - done)
            data = piece.reader.read_at(piece.offset + done, wanted)
            if len(data) < wanted:
                raise DamagedError(f"{piece.reader.path}: the file shrank while it was copied")
            yield data
    elif isinstance(piece, WholeFrame):
        yield piece.frames.read(piece.index)
    elif piece:
        yield piece


def write_piece(descriptor: int, piece: Piece, position: int) -> None:
    if isinstance(piece, Extent):
        done = _copy_in_kernel(descriptor, piece, position)
        piece = Extent(piece.reader, piece.offset + done, piece.length - done)
        position += done
    for chunk in chunks(piece):
        write_at(descriptor, chunk, position)
        position += len(chunk)


def _copy_in_kernel(descriptor: int, extent: Extent, position: int) -> int:
    """Copy as much as the system will without bringing it here, and say how much that was."""
    done, source = 0, extent.reader.fileno()
    try:
        while done < extent.length and hasattr(os, "copy_file_range"):
            left, offset = extent.length - done, extent.offset + done
            if not (
                copied := os.copy_file_range(source, descriptor, left, offset, position + done)
            ):
                break
            done += copied
    except OSError as error:
        if error.errno not in _CANNOT_COPY:
            raise
    return done
