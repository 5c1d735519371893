"""What routes share: a request's stream and parameters, one-line refusals, and writing."""

import asyncio
import fcntl
import logging
import re
import struct
import sys
import termios
from contextlib import suppress

from aiohttp import web

from codec.commands.shell import printable
from codec.container.walltime import parse_rfc3339
from codec.editing import Position
from codec.errors import RoistreamError
from server.streams.base import Stream
from server.streams.catalog import Catalog
from server.streams.past import Past

CATALOG = web.AppKey("catalog", Catalog)
STREAM_PATH = "/streams/{name:[^/]+}"
ENCODING_WAIT_SECONDS = 60
_RETRY_SECONDS = 5
_LINGER_SECONDS = 5.0
WRITE_BYTES = 2**15
_log = logging.getLogger(__name__)


def refusal(kind: type[web.HTTPError], cause: str) -> web.HTTPError:
    return kind(text=printable(cause) + "\n")


def unavailable(cause: str) -> web.HTTPError:
    error = refusal(web.HTTPServiceUnavailable, cause)
    error.headers["Retry-After"] = str(_RETRY_SECONDS)
    return error


def stop_if_unchanged(request: web.Request, headers: dict[str, str]) -> None:
    """Answer 304 if the reader holds the response that has these headers."""
    tag = headers["ETag"].removeprefix("W/").strip('"')
    if any(known.value in (tag, "*") for known in request.if_none_match or ()):
        raise web.HTTPNotModified(headers=headers)


async def stream_of(request: web.Request) -> Stream:
    """It counts as in use until a little after the request, as those who pull soon ask again."""
    name = request.match_info["name"]
    try:
        stream = await request.app[CATALOG].get(name)
    except (RoistreamError, OSError) as error:
        _log.warning("%s: %s", name, error)
        raise refusal(web.HTTPNotFound, f"the file of stream {name!r} does not open") from None
    if stream is None:
        raise refusal(web.HTTPNotFound, f"there is no stream named {name!r}; see /streams")

    def release() -> None:
        stream.users -= 1

    stream.users += 1
    task = asyncio.current_task()
    assert task
    task.add_done_callback(lambda done: done.get_loop().call_later(_LINGER_SECONDS, release))
    return stream


def whole_number(request: web.Request, name: str, minimum: int = 0) -> int | None:
    text = request.match_info.get(name, request.query.get(name))
    if text is None:
        return None
    if not re.fullmatch(r"[0-9]{1,19}", text) or int(text) < minimum:
        raise refusal(web.HTTPBadRequest, f"{name} must be a whole number from {minimum}")
    return int(text)


def flag(request: web.Request, name: str, default: bool) -> bool:
    text = request.query.get(name, "01"[default])
    if text not in ("0", "1"):
        raise refusal(web.HTTPBadRequest, f"{name} must be 0 or 1")
    return text == "1"


def position(request: web.Request, name: str) -> Position | None:
    try:
        return Position.parse(request.query[name]) if name in request.query else None
    except RoistreamError as error:
        raise refusal(web.HTTPBadRequest, f"{name}: {error}") from None


def wall_time(request: web.Request, name: str) -> int | None:
    try:
        return parse_rfc3339(request.query[name]) if name in request.query else None
    except RoistreamError as error:
        raise refusal(web.HTTPBadRequest, f"{name}: {error}") from None


def time_range(request: web.Request) -> tuple[int | None, int | None]:
    start_us, end_us = wall_time(request, "from"), wall_time(request, "to")
    if start_us is not None and end_us is not None and end_us <= start_us:
        raise refusal(web.HTTPBadRequest, "to must be later than from")
    return start_us, end_us


def past_of(stream: Stream) -> Past:
    if not stream.past:
        cause = f"{stream.name!r} is not a recorded camera, so it has no times of day"
        raise refusal(web.HTTPBadRequest, cause)
    return stream.past


async def wait_until_encoded(stream: Stream, end: Position | None) -> None:
    def reached() -> bool:
        return end is not None and end.value <= (stream.end_ticks if end.is_time else len(stream))

    while not (stream.live or stream.complete or reached()):
        if not await stream.wait_for(len(stream), ENCODING_WAIT_SECONDS) and not stream.complete:
            raise unavailable("the video is not encoded yet")


async def require_frame(stream: Stream, index: int, *, decodable: bool) -> None:
    """Wait while a video is encoded up to that frame, or refuse."""
    if await stream.wait_for(index, 0 if stream.live else ENCODING_WAIT_SECONDS):
        if index >= (stream.earliest() if decodable else stream.first):
            return
    elif not stream.live and not stream.complete:
        raise unavailable(f"frame {index} is not encoded yet")
    raise absent_frame(stream, index)


def absent_frame(stream: Stream, index: int) -> web.HTTPError:
    first = stream.earliest()
    held = f"{first} to {len(stream) - 1}" if first < len(stream) else "none yet"
    if stream.state == "failed":
        held += f" ({stream.detail})"
    return refusal(web.HTTPNotFound, f"there is no frame {index}; the frames are {held}")


async def send(request: web.Request, response: web.StreamResponse, data: bytes) -> None:
    """Write, or raise ConnectionError. In pieces, so that no buffer takes a copy of it all."""
    await response.prepare(request)
    for at in range(0, len(data), WRITE_BYTES):
        await response.write(memoryview(data)[at : at + WRITE_BYTES])


def abort(request: web.Request) -> None:
    """Hang up, so that the reader cannot take what it has for the whole."""
    if request.transport:
        request.transport.abort()


def undelivered(transport: asyncio.Transport | None) -> int:
    """Bytes that we and, on Linux, the kernel hold and the reader's machine has not confirmed."""
    if transport is None:
        raise ConnectionResetError
    count = transport.get_write_buffer_size()
    if sys.platform == "linux":
        with suppress(AttributeError, OSError, ValueError):
            descriptor = transport.get_extra_info("socket").fileno()
            count += struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0]
    return count
