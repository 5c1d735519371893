"""Names a stream's content, so that copies of one file on several servers share pull URLs."""

import hashlib
import os

from codec.container import Reader
from codec.errors import DamagedError
from server.streams.base import Stream
from server.streams.sharing import SharedJobs, cache, remember
from server.streams.stored import StoredStream

HASHED_WHOLE_BYTES = 256 * 2**20
SAMPLED_FRAMES = 1024
_HEAD_BYTES = 4096  # holds a file's header, or a frame's with the checksums of all its bytes
_READ_BYTES, _READ_ROWS = 2**20, 2**15
_jobs: SharedJobs[bytes] = SharedJobs()


async def content_name(stream: Stream) -> str:
    """A camera or an encode never repeats itself, so its tag will do."""
    if not isinstance(stream, StoredStream):
        return stream.tag
    key, reader = (stream.tag, "digest"), stream.reader
    if (digest := cache.get(key)) is None:
        digest = await _jobs.run(key, lambda: _digest(reader))
    remember(key, digest)
    return digest.hex()


def _digest(reader: Reader) -> bytes:
    """Of every byte. A large file would take minutes, so its index and some frames stand in."""
    size = os.fstat(reader.fileno()).st_size
    digest = hashlib.sha256(f"{size} {len(reader)} {reader.total_ticks}".encode())
    if size <= HASHED_WHOLE_BYTES:
        for at in range(0, size, _READ_BYTES):
            digest.update(reader.read_at(at, _READ_BYTES))
        return digest.digest()[:12]
    digest.update(reader.read_at(0, _HEAD_BYTES))
    try:
        for at in range(0, len(reader), _READ_ROWS):
            digest.update(reader.rows(at, min(at + _READ_ROWS, len(reader))).tobytes())
        for index in range(len(reader) - 1, -1, -(len(reader) // SAMPLED_FRAMES + 1)):
            digest.update(reader.read(index, _HEAD_BYTES))
    except DamagedError:
        digest.update(reader.tag.encode())  # nothing shows that another file is like it
    return digest.digest()[:12]
