"""500 readers of one stored stream on one server core, beside some that stall."""

import asyncio
import resource
import time

import aiohttp
import numpy as np

from benchmarks.common import publish, table
from benchmarks.serving import Server, encoded, server_process
from codec import wire
from codec.pictures.picture import TICKS_PER_SECOND

READERS, STALLED, FRAMES = 500, 10, 300
_JOIN_SECONDS = 2.0


async def read(
    session: aiohttp.ClientSession, url: str, number: int, websocket: bool
) -> list[float]:
    """How late each frame was. Readers parse and acknowledge, but decode nothing."""
    await asyncio.sleep(_JOIN_SECONDS * number / READERS)
    url += f"?mode=roi&start={number * 7 % 490}&frames={FRAMES}"
    parser = wire.Parser()
    origins: list[float] = []

    def take(data: bytes) -> bool:
        messages = list(parser.feed(data))
        frames = (message for message in messages if isinstance(message, wire.Frame))
        origins.extend(time.monotonic() - frame.time_ticks / TICKS_PER_SECOND for frame in frames)
        return wire.End() in messages

    if websocket:
        async with session.ws_connect(url) as socket:
            while not take(await socket.receive_bytes()):
                position = parser.position
                await socket.send_str(str(wire.Control(received=position)))
                await socket.send_str(str(wire.Control(shown=position)))
    else:
        async with session.get(url) as response:
            async for data in response.content.iter_any():
                take(data)
    return [origin - origins[0] for origin in origins]


async def crowd(server: Server, websocket: bool) -> tuple[object, ...]:
    url = f"{server.url}/streams/vtest"
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        descriptors = server.descriptors()
        stalled = [await session.get(f"{url}?mode=full") for _ in range(STALLED)]
        cpu, started = server.cpu_seconds(), time.monotonic()
        results = await asyncio.gather(*(read(session, url, n, websocket) for n in range(READERS)))
        load = (server.cpu_seconds() - cpu) / (time.monotonic() - started)
        async with session.get(f"{server.url}/streams") as response:
            dropped = len(stalled) - (await response.json())[0]["viewers"]
    await asyncio.sleep(1)
    lateness = np.concatenate(results)
    return (
        "WebSocket" if websocket else "plain GET",
        f"{len(lateness) / READERS / FRAMES:.1%}",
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
    for websocket in (False, True):
        with server_process(encoded("vtest.avi"), wrapper=("taskset", "-c", "0")) as server:
            rows.append(asyncio.run(crowd(server, websocket)))
    heads = "Readers", "Frames", "Median late, ms", "99th, ms", "Of one core", "Peak MB"
    publish(
        "load",
        f"{READERS} readers in roi mode each take {FRAMES // 10} s of vtest.avi from many "
        f"frames, from a server pinned to one core. {STALLED} more stop reading at once.\n\n"
        + table((*heads, "Stalled ones dropped", "Descriptors left over"), rows),
    )


if __name__ == "__main__":
    main()
