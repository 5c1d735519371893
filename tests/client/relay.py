"""A TCP relay on loopback that misbehaves on request."""

import asyncio
import math
import re
from contextlib import asynccontextmanager, suppress

from yarl import URL


class Relay:
    def __init__(self, target):
        self.target = URL(target)
        self.url = ""
        self.requests = []  # the head of each one
        self.rate = math.inf  # bytes a second, towards the viewer
        self.upgrades = "pass"  # or "strip" or "refuse"
        self.flip_after = None  # a byte is damaged once so many more have passed
        self._writers, self._frozen = set(), set()

    def cut(self):
        for writer in self._writers:
            writer.transport.abort()

    def freeze(self):
        """The connections that are open now carry nothing more, and stay open."""
        self._frozen |= self._writers

    async def serve(self, reader, writer):
        with suppress(OSError):
            self._writers.add(writer)
            far_reader, far_writer = await asyncio.open_connection(
                self.target.host, self.target.port
            )
            pumps = [
                asyncio.create_task(self._up(reader, far_writer, writer)),
                asyncio.create_task(self._down(far_reader, writer)),
            ]
            try:
                await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
            finally:
                far_writer.close()
                for pump in pumps:
                    pump.cancel()
                await asyncio.gather(*pumps, return_exceptions=True)
        self._writers.discard(writer)
        writer.close()

    async def _up(self, reader, far_writer, writer):
        while data := await reader.read(1 << 16):
            if data.startswith(b"GET "):
                self.requests.append(data.decode())
                if self.upgrades == "refuse" and b"Upgrade:" in data:
                    writer.write(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n")
                    return
                if self.upgrades == "strip":
                    data = re.sub(rb"(Upgrade|Connection): .*\n", b"", data)
            far_writer.write(data)

    async def _down(self, far_reader, writer):
        loop, free_at = asyncio.get_running_loop(), 0
        while data := bytearray(await far_reader.read(1400 if self.rate < math.inf else 1 << 16)):
            free_at = max(free_at, loop.time() - 0.01) + len(data) / self.rate
            await asyncio.sleep(free_at - loop.time())
            if self.flip_after is not None:
                self.flip_after -= len(data)
                if self.flip_after < 0:
                    data[-3 % len(data)] ^= 0xFF  # near the end, so never in a length
                    self.flip_after = None
            if writer not in self._frozen:
                writer.write(data)
                await writer.drain()


@asynccontextmanager
async def relaying(target):
    relay = Relay(target)
    server = await asyncio.start_server(relay.serve, "127.0.0.1", 0)
    relay.url = str(relay.target.with_port(server.sockets[0].getsockname()[1]))
    try:
        yield relay
    finally:
        server.close()
        relay.cut()
        await asyncio.sleep(0.01)
