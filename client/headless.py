"""Playing with no window."""

import asyncio
from collections.abc import Callable

from client.shown import Shown
from client.viewer import Viewer

_POLL_SECONDS = 0.05


def play_headless(
    viewer: Viewer, on_shown: Callable[[Shown], None], stopped: Callable[[], bool]
) -> None:
    """Returns after the last picture or a stop, once `on_shown` has finished."""

    async def watch() -> None:
        async with viewer:
            async for shown in viewer:
                await asyncio.to_thread(on_shown, shown)

    async def supervise() -> None:
        watching = asyncio.create_task(watch())
        while not (watching.done() or stopped()):
            await asyncio.wait([watching], timeout=_POLL_SECONDS)
        if watching.done():
            watching.result()

    asyncio.run(supervise())
