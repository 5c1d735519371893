"""A range of a stream to download: its stored frames as they are, or an MP4."""

import asyncio
import logging
import re
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import BinaryIO, cast
from urllib.parse import quote

from aiohttp import web

from codec.container.walltime import captured_us
from codec.editing.export import joined_chunks
from codec.editing.positions import end_ticks
from codec.errors import RoistreamError
from codec.reading import raise_damage, read_pictures
from codec.video.output import VideoOutput
from server.routes import common
from server.routes.clip_choice import Choice, choose
from server.routes.common import STREAM_PATH, refusal, stream_of
from server.routes.limits import Limit
from server.streams.base import Stream
from server.streams.excerpt import Excerpt
from server.streams.live import LiveStream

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
    with request.app[EXPORTS].place():
        choice = await choose(request, stream)
        headers = choice.headers() | {
            "Content-Type": _MEDIA_TYPES[suffix],
            "Content-Disposition": _attachment(f"{choice.file_name(stream)}.{suffix}"),
            "Cache-Control": "no-store",
            "X-Accel-Buffering": "no",
        }
        response = web.StreamResponse(headers=headers)
        chunks = _mj2(stream, choice, response) if suffix == "mj2" else _mp4(choice)
        await _export(request, stream, response, chunks)
    return response


def _attachment(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9._-]", "_", name)
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"


def _mj2(stream: Stream, choice: Choice, response: web.StreamResponse) -> Chunks:
    if isinstance(stream, LiveStream) and not stream.compact:
        frames, span = next(iter(choice.spans()))
        if isinstance(frames, Excerpt):  # an unrecorded camera keeps few backgrounds
            standard = [(frames.with_backgrounds(span), span)]
            choice = replace(choice, spans=lambda: standard)
    response.content_length, chunks = joined_chunks(choice.spans)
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


def _verify_start(choice: Choice) -> None:
    """Damage that is found only once the answer has begun can no longer change its status."""
    verified_bytes = 0
    for frames, span in choice.spans():
        for index in span:
            frames.profile.verify(data := frames.read(index), frames.info(index))
            verified_bytes += len(data)
            if verified_bytes > _MAX_VERIFIED_BYTES:
                return


def _mp4(choice: Choice) -> Chunks:
    _verify_start(choice)
    pipe, ticks = _Pipe(), 0
    with ExitStack() as stack:
        video = None
        for frames, span in choice.spans():
            if video is None:
                file, start_us = cast(BinaryIO, pipe), captured_us(frames, span.start)
                output = VideoOutput(file, frames.format, suffix=".mp4", captured_us=start_us)
                video = stack.enter_context(output)
            shift = ticks - frames.time_ticks(span.start)
            for picture in read_pictures(frames, span.start, span.stop, on_damage=raise_damage):
                video.write(replace(picture, time_ticks=picture.time_ticks + shift))
                yield pipe.take()
            ticks = end_ticks(frames, span.stop) + shift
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
