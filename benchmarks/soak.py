"""Whether delay stays flat over ten minutes on a link that is always full."""

import asyncio
import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

import client
from benchmarks.common import publish, table
from benchmarks.serving import encoded, server_process
from benchmarks.throttle import throttled
from codec.editing import join

MINUTES, RATE = 10, 500e3


async def delays_by_minute(port: int) -> dict[int, list[float]]:
    delays = defaultdict(list)
    async with throttled(port, RATE) as proxy:
        url = f"http://127.0.0.1:{proxy.port}/streams/long"
        async with client.watch(url, frames=MINUTES * 600) as viewer:
            async for shown in viewer:
                delays[int(shown.time // 60)].append(shown.delay_ms)
    return delays


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        join([encoded("vtest.avi")] * 8, Path(scratch, "long.mj2"))
        with server_process(Path(scratch, "long.mj2")) as server:
            delays = asyncio.run(delays_by_minute(server.port))
    rows = [
        ("Median delay, ms", *(f"{statistics.median(minute):.0f}" for minute in delays.values())),
        ("Frames shown", *map(len, delays.values())),
    ]
    publish(
        "soak",
        "vtest.avi joined to itself, 600 frames a minute, through the proxy at 500 kbit/s.\n\n"
        + table(("Minute", *(str(minute + 1) for minute in delays)), rows),
    )


if __name__ == "__main__":
    main()
