"""A range of a stream to download: its stored frames as they are, or an MP4."""

import asyncio
import logging
import re
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import BinaryIO, cast
from urllib.parse import quote

from aiohttp import web

from codec.editing import Position, clip_chunks, frame_range
from codec.errors import DamagedError, RoistreamError
from codec.reading import Frames, raise_damage, read_pictures
from codec.video.output import VideoOutput
from server.routes import common
from server.routes.common import STREAM_PATH, absent_frame, refusal, stream_of, unavailable
from server.routes.limits import Limit
from server.streams.base import Stream

EXPORTS = web.AppKey("exports", Limit)
_MEDIA_TYPES = {"mj2": "video/mj2", "mp4": "video/mp4"}
_MAX_VERIFIED_BYTES = 256 * 2**20
_log = logging.getLogger(__name__)

Chunks = Generator[bytes, None, None]


def install(app: web.Application, max_exports: int) -> None:
    app[EXPORTS] = Limit("exports", max_exports)
    app.router.add_get(STREAM_PATH + "/clip.{suffix:mj2|mp4}", clip)


async def clip(request: web.Request) -> web.StreamResponse:
    stream, suffix = await stream_of(request), request.match_info["suffix"]
    start, end = (common.position(request, name) for name in ("start", "end"))
    with request.app[EXPORTS].place():
        await common.wait_until_encoded(stream, end)
        span = await _chosen(stream, start, end)
        frames = stream.frames(span[-1])
        headers = {
            "Content-Type": _MEDIA_TYPES[suffix],
            "Content-Disposition": _attachment(f"{stream.name}-{span.start}-{span.stop}.{suffix}"),
            "Cache-Control": "no-store",
            "X-Accel-Buffering": "no",
            "X-Frame": str(span.start),
        }
        response = web.StreamResponse(headers=headers)
        chunks = _mj2(frames, span, response) if suffix == "mj2" else _mp4(frames, span)
        await _export(request, stream, response, chunks)
    return response


async def _chosen(stream: Stream, start: Position | None, end: Position | None) -> range:
    """A camera's range starts no earlier than what is kept, nor before its last change of size."""
    if stream.live and not len(stream):
        raise unavailable(f"the camera is {stream.state}, and has given no frame yet")
    try:
        places = [position.text if position else None for position in (start, end)]
        span = await asyncio.to_thread(frame_range, stream.frames(), *places)
    except DamagedError:
        raise refusal(web.HTTPUnprocessableEntity, "the file's index is damaged") from None
    except RoistreamError as error:
        raise refusal(web.HTTPBadRequest, str(error)) from None
    if span[-1] < (first := stream.earliest(span[-1])):
        raise absent_frame(stream, span[-1])
    return range(max(span.start, first), span.stop)


def _attachment(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9._-]", "_", name)
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"


def _mj2(frames: Frames, span: range, response: web.StreamResponse) -> Chunks:
    response.content_length, chunks = clip_chunks(frames, span.start, span.stop, movie_first=True)
    yield from chunks


class _Pipe:
    """A file that cannot seek, so that the MP4 comes in fragments that can leave at once."""

    def __init__(self) -> None:
        self._written: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._written.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        written, self._written = self._written, []
        return b"".join(written)


def _verify_start(frames: Frames, span: range) -> None:
    """Damage that is found only once the answer has begun can no longer change its status."""
    verified_bytes = 0
    for index in span:
        frames.profile.verify(data := frames.read(index), frames.info(index))
        verified_bytes += len(data)
        if verified_bytes > _MAX_VERIFIED_BYTES:
            return


def _mp4(frames: Frames, span: range) -> Chunks:
    _verify_start(frames, span)
    pipe = _Pipe()
    with VideoOutput(cast(BinaryIO, pipe), frames.format, suffix=".mp4") as video:
        for picture in read_pictures(frames, span.start, span.stop, on_damage=raise_damage):
            video.write(picture)
            yield pipe.take()
    yield pipe.take()


async def _export(
    request: web.Request, stream: Stream, response: web.StreamResponse, chunks: Chunks
) -> None:
    """A chunk is made only once the one before has left, so the work ends with the download."""
    loop, worker = asyncio.get_running_loop(), ThreadPoolExecutor(1, "export")
    try:
        while (chunk := await loop.run_in_executor(worker, next, chunks, None)) is not None:
            await response.prepare(request)
            if request.method == "HEAD":
                break
            stream.counters.sent_bytes["clip"] += len(chunk)
            await common.send(request, response, chunk)
    except ConnectionError:
        pass
    except (RoistreamError, OSError) as error:
        _log.warning("%s: an export failed: %s", stream.name, error)
        if not response.prepared:
            raise refusal(web.HTTPUnprocessableEntity, "those frames cannot be read") from None
        common.abort(request)
    finally:
        worker.submit(chunks.close)
        worker.shutdown(wait=False)
