"""Makes each JPEG once, however many ask for it, and none that nobody waits for."""

import asyncio
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from codec.pictures.picture import Picture
from codec.video.convert import convert, to_jpeg
from server.streams.base import Stream
from server.streams.excerpt import frames_of
from server.viewing.cursor import Cursor

_THREADS = 4
_KEPT_JPEGS = 32
_KEPT_CURSORS = 4


class JpegMaker:
    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(_THREADS, "jpeg")
        self.made = 0
        self._jobs: OrderedDict[Hashable, asyncio.Future[bytes]] = OrderedDict()
        self._waiting: Counter[Hashable] = Counter()
        self._cursors: OrderedDict[str, tuple[Stream, Cursor]] = OrderedDict()

    async def of_picture(self, stream: Stream, picture: Picture, width: int | None) -> bytes:
        width = _fitted(width, picture.format.width)
        key = stream.tag, "time", picture.time_ticks, width
        return await self._once(key, lambda: _encode(picture, width))

    async def of_frame(self, stream: Stream, index: int, width: int | None) -> bytes:
        """Raises DamagedError if the frame does not decode."""
        width = _fitted(width, stream.format_at(index).width)
        idle = self._cursors.pop(stream.tag, None)
        cursor = idle[1] if idle else Cursor(frames_of(stream, index))
        key = stream.tag, "frame", index, width
        jpeg = await self._once(key, lambda: _encode(cursor.picture(index), width))
        # A player that steps through diffs would otherwise start from the keyframe each time.
        if not stream.live and not stream.info(index).standalone:
            self._cursors[stream.tag] = stream, cursor
            if len(self._cursors) > _KEPT_CURSORS:
                self._cursors.popitem(last=False)
        return jpeg

    def close(self) -> None:
        self.pool.shutdown(wait=False, cancel_futures=True)

    async def _once(self, key: Hashable, make: Callable[[], bytes]) -> bytes:
        if key not in self._jobs:
            self._jobs[key] = asyncio.get_running_loop().run_in_executor(self.pool, make)
            self.made += 1
        job = self._jobs[key]
        self._waiting[key] += 1
        try:
            return await asyncio.shield(job)
        finally:
            self._waiting[key] -= 1
            if not self._waiting[key]:
                del self._waiting[key]
                if job.cancel() or job.cancelled() or job.exception():
                    del self._jobs[key]
                idle = [known for known in self._jobs if known not in self._waiting]
                for known in idle[:-_KEPT_JPEGS]:
                    del self._jobs[known]


def _fitted(width: int | None, full_width: int) -> int:
    return min(width or full_width, full_width)


def _encode(picture: Picture, width: int) -> bytes:
    source = picture.format
    height = max(1, round(source.height * width / source.width))
    return to_jpeg(convert(picture, replace(source, width=width, height=height)))
