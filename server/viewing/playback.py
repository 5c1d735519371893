"""A stream's pictures in real time. Whoever is slow to take them gets the newest."""

import asyncio
import logging
from collections.abc import AsyncGenerator
from concurrent.futures import Executor

from codec.errors import DamagedError
from codec.pictures.picture import TICKS_PER_SECOND, Picture
from codec.reading import warn_of_damage
from codec.seeking import Seeker
from codec.support.pacing import Pacer
from server.streams.base import Stream

CAMERA_PATIENCE_SECONDS = 5.0
_POLL_SECONDS = 0.1  # a camera's pictures come even while its encoder is held up
_MOST_LATE_SECONDS = 1.0
_log = logging.getLogger(__name__)

Pictures = AsyncGenerator[tuple[int, Picture], None]


async def camera_pictures(stream: Stream) -> Pictures:
    """Ends when the camera has given nothing for a while, or is offline from the start."""
    loop = asyncio.get_running_loop()
    last, last_at = None, loop.time()
    while loop.time() - last_at < CAMERA_PATIENCE_SECONDS:
        if last is None and stream.state == "offline":
            return
        picture = getattr(stream, "picture", None)
        if picture is not last and picture is not None:
            yield max(len(stream) - 1, 0), picture
            last, last_at = picture, loop.time()
        else:
            await stream.wait_for(len(stream), _POLL_SECONDS)


class Playback:
    """One decoder and one clock for any number of viewers. With no `start`, it loops."""

    def __init__(self, stream: Stream, start: int | None, pool: Executor) -> None:
        self._stream, self._start, self._pool = stream, start, pool
        self._viewers = 0
        self._shown: tuple[int, Picture] | None = None
        self._changed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def pictures(self) -> Pictures:
        """It plays from the first viewer's arrival until the last one's leaving."""
        if not self._viewers:
            self._shown = None
            self._task = asyncio.create_task(self._play())
            self._task.add_done_callback(lambda _: self._announce())
        assert self._task
        task, last = self._task, None
        self._viewers += 1
        try:
            while self._shown is not last or not task.done():
                if self._shown and self._shown is not last:
                    yield (last := self._shown)
                else:
                    await self._changed.wait()
            task.result()
        finally:
            self._viewers -= 1
            if not self._viewers:
                task.cancel()

    def _announce(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _play(self) -> None:
        seeker = Seeker(warn_of_damage, roi_only=True)
        while await self._play_once(seeker) and self._start is None:
            pass

    async def _play_once(self, seeker: Seeker) -> bool:
        """Play to the end, and say whether there was anything to show."""
        stream, loop = self._stream, asyncio.get_running_loop()
        frames = stream.frames()
        index, end, damaged = self._start or 0, 0.0, False
        pacer = Pacer(max_lag=_MOST_LATE_SECONDS)
        while index < len(stream) or not stream.complete:
            if index >= len(stream):
                await stream.wait_for(index, _MOST_LATE_SECONDS)
                continue
            try:
                picture = await loop.run_in_executor(self._pool, seeker.picture, frames, index)
            except DamagedError as error:
                if not damaged:
                    _log.warning("%s: %s", stream.name, error)
                index, damaged = index + 1, True
                continue
            await asyncio.sleep(pacer.delay(picture.time_ticks / TICKS_PER_SECOND, loop.time()))
            self._shown = index, picture
            self._announce()
            end = (picture.time_ticks + picture.duration_ticks) / TICKS_PER_SECOND
            due = await stream.index_at(round(pacer.position(loop.time()) * TICKS_PER_SECOND))
            index = max(index + 1, due)
        if pacer.running:
            await asyncio.sleep(end - pacer.position(loop.time()))
        return pacer.running
