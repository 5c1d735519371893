"""Makes each JPEG once, however many ask for it, and none that nobody waits for."""

from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from cachetools import LRUCache

from codec.pictures.picture import Picture
from codec.reading import warn_of_damage
from codec.seeking import Seeker
from codec.video.convert import convert, to_jpeg
from server.streams.base import Stream
from server.streams.sharing import SharedJobs

_THREADS = 4
_KEPT_JPEGS = 32
_KEPT_SEEKERS = 4


class JpegMaker:
    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(_THREADS, "jpeg")
        self.jobs: SharedJobs[bytes] = SharedJobs(self.pool)
        self._jpegs: LRUCache[Hashable, bytes] = LRUCache(_KEPT_JPEGS)
        self._seekers: LRUCache[str, tuple[Stream, Seeker]] = LRUCache(_KEPT_SEEKERS)

    async def of_picture(self, stream: Stream, picture: Picture, width: int | None) -> bytes:
        width = _fitted(width, picture.format.width)
        key = stream.tag, "time", picture.time_ticks, width
        return await self._once(key, lambda: _encode(picture, width))

    async def of_frame(self, stream: Stream, index: int, width: int | None) -> bytes:
        """Raises DamagedError if the frame does not decode."""
        frames = stream.frames(index)
        width = _fitted(width, frames.format.width)
        idle = self._seekers.pop(stream.tag, None)
        seeker = idle[1] if idle else Seeker(warn_of_damage)
        key = stream.tag, "frame", index, width
        jpeg = await self._once(key, lambda: _encode(seeker.picture(frames, index), width))
        # A player that steps through diffs would otherwise start from the keyframe each time.
        if not stream.live and not (await stream.load(index)).info.standalone:
            self._seekers[stream.tag] = stream, seeker
        return jpeg

    def close(self) -> None:
        self.pool.shutdown(wait=False, cancel_futures=True)

    async def _once(self, key: Hashable, make: Callable[[], bytes]) -> bytes:
        jpeg = self._jpegs[key] = self._jpegs.get(key) or await self.jobs.run(key, make)
        return jpeg


def _fitted(width: int | None, full_width: int) -> int:
    return min(width or full_width, full_width)


def _encode(picture: Picture, width: int) -> bytes:
    source = picture.format
    height = max(1, round(source.height * width / source.width))
    return to_jpeg(convert(picture, replace(source, width=width, height=height)))
