"""One view of a 4K picture over a thin link, beside x264, which must send all of the picture."""

import asyncio
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import fmean

import client
from benchmarks.common import mse, psnr, publish, table
from benchmarks.footage import fixed_clip
from benchmarks.serving import encoded, server_process
from benchmarks.throttle import throttled
from codec.container import Reader
from codec.pictures.picture import Plane
from codec.settings import Region
from codec.video.input import VideoInput

CLIP, VIEW, RATE, FPS, SETTLING_SECONDS = "wall_4k.mp4", "1440,900,960,540", 1e6, 25, 2
X264 = f"-c:v libx264 -preset veryfast -tune zerolatency -g {2 * FPS}"
_SETTLED = FPS * SETTLING_SECONDS


def windows(path: Path) -> list[Plane]:
    with VideoInput(path) as video:
        return [picture.planes[0][Region.parse(VIEW).slices()].copy() for picture in video]


def row(name: str, seen: dict[int, Plane], source: list[Plane], size: int) -> tuple[str, ...]:
    errors = [mse(luma, source[index]) for index, luma in seen.items() if index >= _SETTLED]
    kilobits = size * 8 * FPS / len(source) / 1e3
    return name, f"{kilobits:.0f}", f"{psnr(fmean(errors)):.1f}", f"{len(seen)} of {len(source)}"


def x264(source: list[Plane]) -> tuple[str, ...]:
    limits = f"-b:v {RATE:.0f} -maxrate {RATE:.0f} -bufsize {RATE:.0f}"
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "x264.mp4")
        command = "ffmpeg", "-nostdin", "-v", "error", "-i", fixed_clip(CLIP)
        subprocess.run([*command, *X264.split(), *limits.split(), output], check=True)
        return row("x264", dict(enumerate(windows(output))), source, output.stat().st_size)


async def watch(
    url: str, mode: str = "auto", pacing: bool = True
) -> tuple[dict[int, Plane], int, float]:
    """The pictures shown, the bytes that they took, and how many came a second."""
    seen, times = {}, []
    async with client.watch(url, view=VIEW, mode=mode, pacing=pacing) as viewer:
        async for shown in viewer:
            seen[shown.index] = shown.planes[0]
            times.append(time.monotonic())
    return seen, viewer.received_bytes, (len(times) - 1) / (times[-1] - times[0])


async def measure() -> None:
    source, path = windows(fixed_clip(CLIP)), encoded(CLIP)
    with Reader(path) as reader:
        diff_bytes = sum(reader.info(index).diff_bytes for index in range(len(reader)))
    with server_process(path) as server:
        url = f"{server.url}/streams/{path.stem}"
        await watch(url, "roi", pacing=False)  # the server loads its kernels
        _, view_bytes, fastest = await watch(url, "roi", pacing=False)
        free_seen, free_size, free_rate = await watch(url)
        async with throttled(server.port, RATE) as proxy:
            seen, size, rate = await watch(f"http://127.0.0.1:{proxy.port}/streams/{path.stem}")
    rows = [
        (*row("roistream", seen, source, size), f"{rate:.1f}"),
        (*x264(source), ""),
        (*row("roistream, with no cap", free_seen, source, free_size), f"{free_rate:.1f}"),
    ]
    publish(
        "zoom",
        f"The view {VIEW} of the composed {CLIP}, to the Python client through the proxy at "
        f"{RATE / 1e6:g} Mbit/s. PSNR is of the view's luma, from the error pooled over the frames "
        f"after the first {SETTLING_SECONDS} s. x264 codes the whole picture at that rate, with "
        f"`{X264}` and a buffer of one second.\n\n"
        + table(("", "kbit/s", "Luma dB", "Frames shown", "A second"), rows)
        + f"\n\nIn roi mode the view takes {view_bytes / diff_bytes:.1%} of the diffs' bytes, and "
        f"with no pacing the client shows {fastest:.0f} frames a second.",
    )


def main() -> None:
    asyncio.run(measure())


if __name__ == "__main__":
    main()
