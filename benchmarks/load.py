"""Hundreds of readers of one stored stream on one server core, beside some that stall."""

import asyncio
import resource
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import aiohttp
import numpy as np

from benchmarks.common import publish, table
from benchmarks.serving import Server, encoded, server_process
from codec import wire
from codec.pictures.picture import TICKS_PER_SECOND

STALLED, FRAMES = 10, 300
_JOIN_SECONDS, _WARMING_FRAMES = 2.0, 50


class Crowd(NamedTuple):
    name: str
    readers: int
    websocket: bool
    query: Callable[[int], str]  # for the reader of that number


_CAPPED = "rate=500k&ground=1"
CROWDS = (
    Crowd("roi mode, plain GET", 500, False, lambda _: "mode=roi"),
    Crowd("roi mode", 500, True, lambda _: "mode=roi"),
    *(Crowd("auto at 500 kbit/s", count, True, lambda _: _CAPPED) for count in (200, 300)),
    Crowd(
        "the same, each with its own 320x240 view",
        100,
        True,
        lambda number: f"{_CAPPED}&view={number % 10 * 48},{number // 10 * 36},320,240",
    ),
)


async def read(
    session: aiohttp.ClientSession, url: str, number: int, crowd: Crowd, count: int
) -> list[float]:
    """How late each frame was. Readers acknowledge as our clients do, but decode nothing."""
    await asyncio.sleep(_JOIN_SECONDS * number / crowd.readers)
    url += f"?{crowd.query(number)}&start={number * 7 % 490}&frames={count}"
    parser = wire.Parser()
    origins: list[float] = []

    def take(data: bytes) -> Iterator[wire.Message]:
        for message in parser.feed(data):
            if isinstance(message, wire.Frame):
                origins.append(time.monotonic() - message.time_ticks / TICKS_PER_SECOND)
            yield message

    if crowd.websocket:
        async with session.ws_connect(url) as socket:
            message = None
            while not isinstance(message, wire.End):
                for message in take(await socket.receive_bytes()):
                    if not isinstance(message, wire.Ground):
                        await socket.send_str(str(wire.Control(received=parser.position)))
                        await socket.send_str(str(wire.Control(shown=parser.position)))
    else:
        async with session.get(url) as response:
            async for data in response.content.iter_any():
                list(take(data))
    return [origin - origins[0] for origin in origins]


async def measure(server: Server, crowd: Crowd) -> tuple[object, ...]:
    url = f"{server.url}/streams/vtest"
    connector = aiohttp.TCPConnector(limit=0, force_close=True)
    async with aiohttp.ClientSession(connector=connector) as session:
        # A server loads its kernels once it needs them; this is a measure of what follows.
        await asyncio.gather(*(read(session, url, n, crowd, _WARMING_FRAMES) for n in range(10)))
        await asyncio.sleep(1)  # for their connections to close
        descriptors = server.descriptors()
        stalled = [await session.get(f"{url}?mode=full") for _ in range(STALLED)]
        cpu, started = server.cpu_seconds(), time.monotonic()
        results = await asyncio.gather(
            *(read(session, url, n, crowd, FRAMES) for n in range(crowd.readers))
        )
        load = (server.cpu_seconds() - cpu) / (time.monotonic() - started)
        async with session.get(f"{server.url}/streams") as response:
            dropped = len(stalled) - (await response.json())[0]["viewers"]
    await asyncio.sleep(1)
    lateness = np.concatenate(results)
    return (
        f"{crowd.readers}, {crowd.name}",
        f"{len(lateness) / crowd.readers / FRAMES:.1%}",
        *(f"{value * 1e3:.0f}" for value in np.percentile(lateness, [50, 99])),
        f"{load:.0%}",
        f"{server.peak_megabytes():.0f}",
        f"{dropped} of {STALLED}",
        server.descriptors() - descriptors,
    )


def main() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    rows = []
    for crowd in CROWDS:
        with server_process(encoded("vtest.avi"), wrapper=("taskset", "-c", "0")) as server:
            rows.append(asyncio.run(measure(server, crowd)))
    heads = "Readers", "Frames", "Median late, ms", "99th, ms", "Of one core", "Peak MB"
    publish(
        "load",
        f"Readers each take {FRAMES // 10} s of vtest.avi from many frames, from a server pinned "
        f"to one core, over WebSockets unless it says otherwise. {STALLED} more stop reading at "
        "once. Ten readers go first, for 5 s, so that the server has loaded its kernels.\n\n"
        + table((*heads, "Stalled ones dropped", "Descriptors left over"), rows),
    )


if __name__ == "__main__":
    main()
