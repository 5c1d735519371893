"""Frames made for viewers who lack a frame's base: once for all, and only a few at a time."""

import asyncio
import functools
import logging
import threading
from collections.abc import Callable
from typing import TypeVar
from weakref import WeakKeyDictionary

from cachetools import LRUCache

from codec.errors import DamagedError
from codec.seeking import Seeker

_AT_ONCE = 2  # for all streams together
_KEPT_SEEKERS = 4  # each holds a few pictures
_log = logging.getLogger(__name__)

T = TypeVar("T")

_seekers: LRUCache[str, Seeker] = LRUCache(_KEPT_SEEKERS)
_places: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Semaphore] = WeakKeyDictionary()


@functools.cache
def prepare() -> None:
    """Start loading the encoder, which takes a second that the first viewer should not wait."""

    def load() -> None:
        from codec.roi.restart import warm_up

        warm_up()

    threading.Thread(target=load, name="warm up", daemon=True).start()


async def with_seeker(name: str, tag: str, job: Callable[[Seeker], T]) -> T:
    """Run a job on a thread, with what is remembered of that stream."""

    def warn(index: int, error: DamagedError) -> None:
        _log.warning("%s: frame %d is left out: %s", name, index, error)

    async with _places.setdefault(asyncio.get_running_loop(), asyncio.Semaphore(_AT_ONCE)):
        seeker = _seekers.pop(tag, None) or Seeker(warn)
        result = await asyncio.to_thread(job, seeker)
        _seekers[tag] = seeker
        return result
