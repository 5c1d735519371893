"""Work and memory that viewers share, so that a second viewer costs next to nothing."""

import asyncio
from collections import Counter
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any, Generic, TypeVar

from cachetools import LRUCache

CACHE_BYTES = 96 * 2**20
_ENTRY_BYTES = 2000  # a key and a parsed header

T = TypeVar("T")


def _size(value: Any) -> int:
    held: int = value.nbytes if hasattr(value, "nbytes") else len(getattr(value, "data", value))
    return held + _ENTRY_BYTES


# Frames, their parts and wire messages of all streams, under keys that start with the stream's tag.
cache: LRUCache[Hashable, Any] = LRUCache(CACHE_BYTES, _size)


def remember(key: Hashable, value: object) -> None:
    with suppress(ValueError):  # it is larger than the whole cache
        cache[key] = value


class SharedJobs(Generic[T]):
    """Runs a job on a thread once for all who wait for it, and not at all if they leave first."""

    def __init__(self, pool: Executor | None = None) -> None:
        self.started = 0
        self._pool = pool
        self._jobs: dict[Hashable, asyncio.Future[T]] = {}
        self._waiting: Counter[Hashable] = Counter()

    async def run(self, key: Hashable, job: Callable[[], T]) -> T:
        if key not in self._jobs:
            self._jobs[key] = asyncio.get_running_loop().run_in_executor(self._pool, job)
            self.started += 1
        self._waiting[key] += 1
        try:
            return await asyncio.shield(self._jobs[key])
        finally:
            self._waiting[key] -= 1
            if not self._waiting[key]:
                del self._waiting[key]
                self._jobs.pop(key).cancel()
