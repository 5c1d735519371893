"""The peer: x264 in an HLS ladder, and a player's way to one frame of it."""

import io
import subprocess
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import av
from aiohttp import web

from codec.pictures.picture import Picture, VideoFormat
from codec.video.frames import to_planes

SEGMENT_SECONDS = 2
CRF = 23
RENDITIONS = ("1", "2/3", "1/3")  # of the width and the height
X264 = ("-c:v", "libx264", "-preset", "medium", "-tune", "psnr")
_PACKET_BYTES = 188


def ffmpeg(*arguments: object) -> None:
    subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-y", *map(str, arguments)], check=True)


def keyframes_every(frames: int) -> tuple[object, ...]:
    return "-g", frames, "-sc_threshold", 0


def write_ladder(source: Path, folder: Path, segment_frames: int) -> list[int]:
    """Playlists named 0.m3u8 and so on, the largest first. Gives each rendition's bytes."""
    folder.mkdir()
    for rendition, scale in enumerate(RENDITIONS):
        size = "-vf", f"scale=trunc(iw*{scale}/2)*2:-2"
        coding = *X264, "-crf", CRF, *keyframes_every(segment_frames)
        segments = "-hls_time", SEGMENT_SECONDS, "-hls_playlist_type", "vod"
        names = "-hls_segment_filename", folder / f"{rendition}-%d.ts", folder / f"{rendition}.m3u8"
        ffmpeg("-i", source, "-an", *size, *coding, *segments, *names)
    return [sum(p.stat().st_size for p in folder.glob(f"{n}[-.]*")) for n in range(len(RENDITIONS))]


@asynccontextmanager
async def serving(folder: Path) -> AsyncIterator[int]:
    """A static server on loopback, by its port."""
    app = web.Application()
    app.router.add_static("/", folder)
    runner = web.AppRunner(app)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()


def first_picture(
    playlist: str, segment: int, frame: int, shown: VideoFormat, *, eager: bool
) -> tuple[float, Picture]:
    """Seconds to a frame of a segment. An `eager` player decodes while the segment comes in."""
    fetch = build_opener(ProxyHandler({})).open
    began = time.monotonic()
    with fetch(playlist) as listing:
        names = [line for line in listing.read().decode().split() if not line.startswith("#")]
    with fetch(f"{playlist.rpartition('/')[0]}/{names[segment]}") as response:
        data = response if eager else io.BytesIO(response.read())
        probing = {"probesize": "32", "analyzeduration": "1"}
        with av.open(data, "r", "mpegts", probing, buffer_size=4 * _PACKET_BYTES) as video:
            found = next(f for index, f in enumerate(video.decode(video=0)) if index == frame)
            seconds = time.monotonic() - began
    return seconds, Picture(shown, to_planes(found, shown))
