"""The adaptive stream through a throttling proxy and through `tc tbf`, with the real client."""

import asyncio
import ctypes
import os
import shutil
import subprocess
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass

import cv2
import numpy as np
from matplotlib.figure import Figure

import client
from benchmarks.common import MEDIA, PLOTS, mse, psnr, publish, table
from benchmarks.serving import encoded, server_process
from benchmarks.throttle import throttled
from codec.pictures.picture import Plane
from codec.video.input import VideoInput

RATES = 4e6, 1.2e6, 500e3, 150e3
THIN_RATES, THIN_FRAMES = (500e3, 300e3, 150e3), range(100, 300)
_MOVING_LEVELS = 25
DIP_RATE, DIP_START, DIP_END, DIP_RUN_FRAMES = 1.2e6, 8.0, 13.0, 220
_CLONE_NEWNET = 0x40000000
# The ends of a veth pair between two namespaces of ours.
_NEAR, _FAR = "198.18.0.1", "198.18.0.2"

Link = tuple[str, Callable[[float], None]]  # the stream's URL, and a way to set the rate


@dataclass(frozen=True)
class Run:
    at: np.ndarray
    index: np.ndarray
    db: np.ndarray
    delay: np.ndarray
    size: np.ndarray

    @property
    def pooled_db(self) -> float:
        return psnr(float(np.mean(255**2 / 10 ** (self.db / 10))))

    def within(self, start: float, end: float) -> np.ndarray:
        return (start <= self.at) & (self.at < end)


@asynccontextmanager
async def proxied(rate: float) -> AsyncIterator[Link]:
    with server_process(encoded("vtest.avi")) as server:
        async with throttled(server.port, rate) as proxy:
            yield (
                f"http://127.0.0.1:{proxy.port}/streams/vtest",
                lambda r: setattr(proxy, "rate", r),
            )


@contextmanager
def _namespace() -> Iterator[str]:
    name = f"roi{os.getpid()}"
    subprocess.run(["ip", "netns", "add", name], check=True)
    try:
        for command in (
            f"link add {name}a type veth peer name far netns {name}",
            f"address add {_NEAR}/30 dev {name}a",
            f"link set {name}a up",
            f"-n {name} address add {_FAR}/30 dev far",
            f"-n {name} link set far up",
        ):
            subprocess.run(["ip", *command.split()], check=True)
        yield name
    finally:
        subprocess.run(["ip", "link", "delete", f"{name}a"], check=False)
        subprocess.run(["ip", "netns", "delete", name], check=True)


@asynccontextmanager
async def shaped(rate: float) -> AsyncIterator[Link]:
    """The server runs in a network namespace whose way out has a token bucket filter."""
    with _namespace() as name:

        def set_rate(bits: float) -> None:
            shape = f"qdisc replace dev far root tbf rate {bits:.0f}bit burst 4kb limit 256kb"
            subprocess.run(["tc", "-n", name, *shape.split()], check=True)

        set_rate(rate)
        inside = "ip", "netns", "exec", name
        with server_process(encoded("vtest.avi"), "--host", _FAR, wrapper=inside) as server:
            yield f"http://{_FAR}:{server.port}/streams/vtest", set_rate


async def watch(url: str, source: list[Plane], start: int = 0, frames: int | None = None) -> Run:
    rows = []
    async with client.watch(url, start=start, frames=frames) as viewer:
        began = time.monotonic()
        async for shown in viewer:
            db = psnr(mse(shown.planes[0], source[shown.index]))
            rows.append(
                (time.monotonic() - began, shown.index, db, shown.delay_ms / 1e3, shown.bytes)
            )
    return Run(*np.array(rows).T)


async def dip(link: Link, source: list[Plane]) -> Run:
    url, set_rate = link
    loop = asyncio.get_running_loop()
    set_rate(DIP_RATE)
    loop.call_later(DIP_START, set_rate, DIP_RATE / 10)
    loop.call_later(DIP_END, set_rate, DIP_RATE)
    return await watch(url, source, frames=DIP_RUN_FRAMES)


def recovery(run: Run) -> tuple[float, float]:
    """Seconds after the dip until delay, and PSNR, are for good about as they were before it."""
    before, after = run.within(3, DIP_START), run.at >= DIP_END
    late = after & (run.delay > run.delay[before].max() + 0.15)
    coarse = after & (run.db < run.db[before].mean() - 1)
    return tuple(run.at[bad].max(initial=DIP_END) - DIP_END for bad in (late, coarse))


async def slowest_first_picture(link: Link, source: list[Plane]) -> float:
    url, set_rate = link
    set_rate(500e3)
    starts = [250, 500, 750, *np.random.default_rng(0).integers(len(source), size=22).tolist()]
    waits = []
    for start in starts:
        waits.append((await watch(url, source, start, frames=1)).at[0])
        await asyncio.sleep(0.1)
    return max(waits)


async def thin_links(source: list[Plane]) -> None:
    still = np.median(source[: THIN_FRAMES.stop : 10], axis=0).astype(np.uint8)
    rows = []
    async with proxied(THIN_RATES[0]) as (url, set_rate):
        for rate in THIN_RATES:
            set_rate(rate)
            async with client.watch(url, frames=THIN_FRAMES.stop) as viewer:
                seen = {s.index: s.planes[0] async for s in viewer if s.index in THIN_FRAMES}
            errors, moving_errors = [], []
            for index, luma in seen.items():
                errors.append(mse(luma, source[index]))
                moving = cv2.absdiff(source[index], still) > _MOVING_LEVELS
                moving_errors.append((luma[moving] - source[index][moving].astype(float)) ** 2)
            qualities = (psnr(float(np.mean(e))) for e in (errors, np.concatenate(moving_errors)))
            shown = f"{len(seen) / len(THIN_FRAMES):.1%}"
            rows.append((f"{rate / 1e3:g}", *(f"{db:.1f}" for db in qualities), shown))
    publish(
        "thin",
        f"Frames {THIN_FRAMES[0]} to {THIN_FRAMES[-1]} of a viewing of vtest.avi from its start, "
        "through the proxy. Moving pixels are those that differ from the median picture by over "
        f"{_MOVING_LEVELS} levels.\n\n"
        + table(("kbit/s", "Luma dB", "On moving pixels", "Frames shown"), rows),
    )


def plot(runs: dict[str, Run]) -> None:
    figure = Figure(figsize=(8, 6), layout="tight")
    rate, quality, delay = figure.subplots(3, sharex=True)
    for name, run in runs.items():
        sums, edges = np.histogram(run.at, np.arange(0, run.at[-1], 0.5), weights=run.size)
        rate.stairs(sums * 16 / 1e3, edges, label=name)
        quality.plot(run.at, run.db)
        delay.plot(run.at, run.delay)
    for axes, label in ((rate, "kbit/s shown"), (quality, "luma PSNR, dB"), (delay, "delay, s")):
        axes.axvspan(DIP_START, DIP_END, color="0.92", zorder=0)
        axes.set_ylabel(label)
    rate.set_title("vtest.avi at 1.2 Mbit/s, with 5 s at a tenth of that")
    rate.legend()
    delay.set_xlabel("seconds")
    figure.savefig(PLOTS / "dip.png", dpi=90)


async def measure(can_shape: bool) -> None:
    with VideoInput(MEDIA / "fixed" / "vtest.avi") as video:
        source = [picture.planes[0] for picture in video]
    await thin_links(source)
    links = {"proxy": proxied} | ({"tc tbf": shaped} if can_shape else {})
    steady, events, dips = [], [], {}
    for name, connect in links.items():
        async with connect(RATES[0]) as link:
            for rate in RATES:
                link[1](rate)
                run = await watch(link[0], source)
                delays = (f"{value:.2f}" for value in (np.median(run.delay), run.delay.max()))
                shown = f"{len(run.at) / len(source):.1%}"
                steady.append((name, f"{rate / 1e3:g}", f"{run.pooled_db:.1f}", shown, *delays))
            dips[name] = await dip(link, source)
            times = await slowest_first_picture(link, source), *recovery(dips[name])
            events.append((name, *(f"{value:.2f}" for value in times)))
    plot(dips)
    heads = "Link", "kbit/s", "Luma dB", "Frames shown", "Median delay, s", "Worst delay, s"
    event_heads = "Link", "Slowest first picture, s", "Delay back after, s", "Quality back after, s"
    publish(
        "links",
        "All of vtest.avi in auto mode, to the Python client. The proxy buffers without limit; the "
        "token bucket, which also counts packet headers, queues 256 KB. PSNR is from the "
        "error pooled over frames. Delay is lateness against "
        f"the clock that the first picture starts.\n\n{table(heads, steady)}\n\n"
        "First pictures are at 500 kbit/s from 25 frames, among them the source's own keyframes, "
        "which make large diffs. After the dip, delay is back when it stays within 0.15 s of its "
        "earlier worst, and quality when it stays within 1 dB of its earlier mean.\n\n"
        f"{table(event_heads, events)}\n\n![Rate, PSNR and delay through a dip](images/dip.png)",
    )


def isolate() -> bool:
    """Move this thread, and all that it starts, into a network namespace of its own."""
    if not shutil.which("tc") or ctypes.CDLL(None).unshare(_CLONE_NEWNET):
        print("tc tbf is left out: it needs iproute2 and root")
        return False
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    return True


def main() -> None:
    with ThreadPoolExecutor(1) as thread:
        thread.submit(lambda: asyncio.run(measure(isolate()))).result()


if __name__ == "__main__":
    main()
