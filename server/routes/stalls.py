"""Dropping readers that stop reading, whatever they asked for."""

import asyncio
import socket
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field

from aiohttp import web

from server.routes.common import WRITE_BYTES, undelivered
from server.routes.logs import ThrottledLog
from server.viewing.channel import STALL_SECONDS

_CHECKS_PER_STALL = 10


@dataclass
class _Reader:
    request: web.Request  # the latest on its connection
    progress: tuple[int, int] | None = None
    progressed_at: float = field(default_factory=time.monotonic)


def install(app: web.Application) -> None:
    """Connections are watched, not handlers, since the end of a response outlives its handler."""
    readers: dict[asyncio.Transport, _Reader] = {}
    log = ThrottledLog()

    async def watch(request: web.Request, _: web.StreamResponse) -> None:
        if transport := request.transport:
            if transport not in readers:
                _keep_backlog_short(transport)
            readers[transport] = _Reader(request)

    def check(transport: asyncio.Transport, reader: _Reader) -> None:
        request, now = reader.request, time.monotonic()
        waiting = _waiting_bytes(transport)
        if not waiting and request.transport is None:
            del readers[transport]
            return
        progress = (request.writer.output_size, undelivered(transport)) if waiting else None
        if progress is None or progress != reader.progress:
            reader.progress, reader.progressed_at = progress, now
        elif now - reader.progressed_at >= STALL_SECONDS:
            log.warn(f"{request.remote} is dropped: it took nothing for {STALL_SECONDS:g} s")
            transport.abort()
            del readers[transport]

    async def check_regularly() -> None:
        while True:
            await asyncio.sleep(STALL_SECONDS / _CHECKS_PER_STALL)
            for transport, reader in tuple(readers.items()):
                check(transport, reader)

    async def while_serving(_: web.Application) -> AsyncIterator[None]:
        task = asyncio.create_task(check_regularly())
        yield
        task.cancel()

    app.on_response_prepare.append(watch)
    app.cleanup_ctx.append(while_serving)


def _keep_backlog_short(transport: asyncio.Transport) -> None:
    """The kernel would otherwise queue megabytes for a slow reader."""
    with suppress(AttributeError, OSError):
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, WRITE_BYTES)


def _waiting_bytes(transport: asyncio.Transport) -> int:
    try:
        return transport.get_write_buffer_size()
    except AttributeError:  # a closed TLS transport has let go of its buffers
        return 0
