"""Small videos, a real server for them, and what a viewer should make of them."""

import asyncio
from contextlib import asynccontextmanager

from client import watch
from codec.container import Reader, Writer
from codec.pictures.picture import VideoFormat
from codec.profile import StoredFrame, get_profile
from server.app import serving
from server.config.options import Options
from server.config.sources import Source
from tests.coding import encode, same_planes
from tests.footage import yard

TINY = VideoFormat(96, 64)
PATIENCE_SECONDS = 60


def write_clip(path, count=40, *, fps=50, video_format=TINY, seed=0, keys=(), **settings):
    """Lossless unless told otherwise, so that a right picture is an exact one."""
    settings = settings or {"lossless": True}
    profile = get_profile(settings.get("profile", "roi"))
    pictures = yard(count, video_format, fps=fps, seed=seed, speed=1)
    with Writer(path, profile.name, profile.stored_format(video_format)) as writer:
        for frame in encode(pictures, keys=keys, **settings):
            writer.write(frame)
    return path


def write_edit(path, source, order):
    """The source's frames in another order, with the seams that this leaves."""
    with Reader(source) as reader, Writer(path, reader.profile.name, reader.format) as writer:
        step = reader.duration_ticks(0)
        for at, index in enumerate(order):
            writer.write(StoredFrame(reader.read(index), at * step, step))
    return path


def damage(path, index):
    """Spoil the first packets of a frame, which both its diff and its keyframe need."""
    with Reader(path) as reader:
        frame, info = reader.read(index), reader.info(index)
    data = bytearray(path.read_bytes())
    data[data.index(frame) + info.diff_bytes - 3] ^= 0xFF
    path.write_bytes(data)


def stored_planes(path):
    with Reader(path) as reader:
        decoder, planes = reader.profile.decoder(reader.format), []
        for index in range(len(reader)):
            decoder.apply(reader.read(index), key=reader.info(index).standalone)
            planes.append(decoder.planes())
    return planes


def all_right(shown, path):
    planes = stored_planes(path)
    return bool(shown) and all(same_planes(s.planes, planes[s.index]) for s in shown)


def indexes(shown):
    return [picture.index for picture in shown]


@asynccontextmanager
async def served(location, *, settings=None, port=0, **options):
    """The URL of a stream named `clip`, and the server's catalog."""
    source = Source(str(location), "clip", *([settings] if settings else []))
    async with (
        asyncio.timeout(PATIENCE_SECONDS),
        serving(Options(sources=(source,), port=port, **options)) as (url, catalog),
    ):
        yield f"{url}/streams/clip", catalog


async def watched(url, **options):
    async with watch(url, **options) as viewer:
        return [shown async for shown in viewer]


async def until(condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not condition():
            await asyncio.sleep(0.01)
