"""A TCP proxy on loopback that lets the server's bytes through at a set rate."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

_PACKET_BYTES = 1460
_BURST_SECONDS = 0.005  # covers the event loop's timer slack


class Proxy:
    """Like a real proxy it buffers whatever the server sends, so it gives no back-pressure."""

    port: int

    def __init__(self, target_port: int, rate: float) -> None:
        self.rate = rate  # bits a second, shared by all connections
        self._target_port = target_port
        self._free_at = 0.0
        self.tasks: set[asyncio.Task[None]] = set()

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(self._relay(reader, writer))
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        source, sink = await asyncio.open_connection("127.0.0.1", self._target_port, limit=2**26)
        downstream = asyncio.create_task(self._trickle(source, writer))
        try:
            with suppress(ConnectionError):
                while data := await reader.read(2**16):
                    sink.write(data)
        finally:
            downstream.cancel()
            sink.close()
            writer.close()

    async def _trickle(self, source: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(ConnectionError):
            while data := await source.read(_PACKET_BYTES):
                now = time.monotonic()
                self._free_at = max(self._free_at, now - _BURST_SECONDS) + len(data) * 8 / self.rate
                if self._free_at > now:
                    await asyncio.sleep(self._free_at - now)
                writer.write(data)
        writer.close()


@asynccontextmanager
async def throttled(port: int, rate: float) -> AsyncIterator[Proxy]:
    proxy = Proxy(port, rate)
    server = await asyncio.start_server(proxy.accept, "127.0.0.1", 0)
    proxy.port = server.sockets[0].getsockname()[1]
    try:
        yield proxy
    finally:
        server.close()
        for task in proxy.tasks:
            task.cancel()
        await asyncio.gather(*proxy.tasks, return_exceptions=True)
