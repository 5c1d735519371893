"""What a 1080p camera costs the server in CPU and memory, beside x264 and beside decoding alone."""

import asyncio
import resource
import subprocess
from dataclasses import dataclass
from pathlib import Path

import aiohttp

from benchmarks.common import publish, table
from benchmarks.footage import fixed_clip
from benchmarks.serving import Server, server_process
from codec import wire
from codec.video.input import VideoInput

_WARM_UP_SECONDS, _SECONDS = 3, 20
_X264 = "-c:v", "libx264", "-preset", "veryfast", "-tune", "zerolatency", "-threads", "1"


@dataclass(frozen=True)
class Watched:
    frames: int  # of all the cameras
    payload_bytes: int
    cpu_seconds: float


def ffmpeg_ms(clip: Path, *coding: str) -> float:
    """CPU time a frame."""
    with VideoInput(clip, quiet=True) as video:
        frames = video.frame_count or 1
    command = ["ffmpeg", "-v", "error", "-threads", "1", "-i", clip, *coding, "-f", "null", "-"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(list(map(str, command)), check=True)
    return (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / frames * 1e3


async def watch(server: Server, names: list[str]) -> Watched:
    """A viewer of diffs for each camera, which decodes nothing and so leaves the cores free."""
    sizes: list[int] = []
    joined = asyncio.Barrier(len(names) + 1)

    async def read(session: aiohttp.ClientSession, name: str) -> None:
        parser, waiting = wire.Parser(), True
        async with session.get(f"{server.url}/streams/{name}?mode=roi") as response:
            async for data in response.content.iter_any():
                frames = [m for m in parser.feed(data) if isinstance(m, wire.Frame)]
                sizes.extend(len(frame.payload) for frame in frames)
                if frames and waiting:
                    waiting = False
                    await joined.wait()

    async with aiohttp.ClientSession() as session, asyncio.TaskGroup() as group:
        readers = [group.create_task(read(session, name)) for name in names]
        await joined.wait()
        await asyncio.sleep(_WARM_UP_SECONDS)
        sizes.clear()
        before = server.cpu_seconds()
        await asyncio.sleep(_SECONDS)
        watched = Watched(len(sizes), sum(sizes), server.cpu_seconds() - before)
        for reader in readers:
            reader.cancel()
    return watched


def row(clip: Path, cameras: int = 1) -> list[object]:
    names = [f"camera{number}" for number in range(cameras)]
    before = ffmpeg_ms(clip, *_X264), ffmpeg_ms(clip)
    with server_process(*(f"{name}=live:{clip}" for name in names)) as server:
        watched, megabytes = asyncio.run(watch(server, names)), server.peak_megabytes()
    # The peers run on both sides of us, as the machine's speed wanders.
    x264, decoding = (before[0] + ffmpeg_ms(clip, *_X264)) / 2, (before[1] + ffmpeg_ms(clip)) / 2
    ours = watched.cpu_seconds / watched.frames * 1e3
    found: list[object] = [
        clip.stem + f", {cameras} cameras" * (cameras > 1),
        f"{watched.frames / cameras / _SECONDS:.1f}",
        *(f"{ms:.1f}" for ms in (ours, x264, decoding)),
        *(f"{ours / ms:.2f}" for ms in (x264, decoding)),
        f"{watched.payload_bytes / watched.frames / 1000:.1f}",
        f"{megabytes:.0f}",
    ]
    print(*found, flush=True)
    return found


def main() -> None:
    cases = ("noise", 1), ("quiet", 1), ("quiet", 3), ("busy", 1), ("night_yard", 1)
    rows = [row(fixed_clip(f"{name}_1080p.mp4"), cameras) for name, cameras in cases]
    heads = "Camera", "Frames a second", "CPU ms a frame", "x264's", "Decoding's"
    publish(
        "cameras",
        f"Each clip plays as a camera for {_SECONDS} s to one viewer of diffs; night_yard has 30 "
        "frames a second, and the others, which are composed, have 25. noise_1080p is quiet_1080p "
        "without its people. CPU time and peak memory are the whole server's, decoding included. "
        f"x264's is that of `ffmpeg -threads 1 -i CLIP {' '.join(_X264)} -f null -`, and "
        "decoding's is the same without an encoder.\n\n"
        + table((*heads, "Ours / x264", "Ours / decoding", "KB a diff", "MiB"), rows),
    )


if __name__ == "__main__":
    main()
