"""Delay from capture to display, and the frame rate that a live encode holds."""

import asyncio
import time

import numpy as np

import client
from benchmarks.common import MEDIA, publish, table
from benchmarks.serving import server_process

_WARM_UP_SECONDS, _SECONDS = 3, 15
CASES = (
    ("vtest.avi", 10, "roi", "auto"),
    ("vtest.avi", 10, "roi", "roi"),
    ("vtest.avi", 10, "pixelstate", "auto"),
    ("traffic_720p.mp4", 25, "roi", "roi"),
    ("traffic_720p.mp4", 25, "roi", "auto"),
)


async def delays(url: str, mode: str) -> list[float]:
    measured, began = [], None
    async with client.watch(url, mode=mode) as viewer:
        async for shown in viewer:
            began = began or time.monotonic()
            elapsed = time.monotonic() - began - _WARM_UP_SECONDS
            if elapsed >= _SECONDS:
                break
            if elapsed >= 0:
                measured.append(shown.delay_ms)
    return measured


def main() -> None:
    rows = []
    for clip, fps, profile, mode in CASES:
        with server_process(
            f"camera=live:{MEDIA / 'fixed' / clip}", "--profile", profile
        ) as server:
            measured = asyncio.run(delays(f"{server.url}/streams/camera", mode))
        percentiles = (f"{value:.0f}" for value in np.percentile(measured, [50, 95]))
        rows.append((clip, profile, mode, f"{len(measured) / _SECONDS:.1f} of {fps}", *percentiles))
    heads = "Played as a camera", "Profile", "Mode", "fps shown", "Median delay, ms", "95th, ms"
    publish(
        "live",
        f"One viewer on loopback for {_SECONDS} s, sharing the machine with the server. Delay runs "
        "from the moment that the decoded camera picture is at hand until the viewer has its own."
        f"\n\n{table(heads, rows)}",
    )


if __name__ == "__main__":
    main()
