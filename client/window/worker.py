"""Runs a viewer on a thread of its own, so that drawing never delays an acknowledgement."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress

from client.shown import Shown
from client.viewer import Viewer

_IDLE_SECONDS = 0.02


class Worker:
    """`wake` is called when there is a picture to `take`, and when the work is over."""

    def __init__(self, viewer: Viewer, wake: Callable[[], object], *, linger: bool) -> None:
        """With `linger`, it waits for seeks after the last picture."""
        self.over = False
        self._viewer, self._wake, self._linger = viewer, wake, linger
        self._picture: Shown | None = None
        self._error: Exception | None = None
        self._taken = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._watch())
        self._thread = threading.Thread(target=self._run, name="viewer", daemon=True)
        self._thread.start()

    def call(self, action: Callable[[], object]) -> None:
        """Run something that steers the viewer."""
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(action)

    def take(self) -> Shown | None:
        picture = self._picture
        if picture:
            self._picture = None
            self.call(self._taken.set)
        return picture

    def close(self) -> None:
        """Raises whatever stopped the viewer."""
        self.call(self._task.cancel)
        self._thread.join()
        if self._error:
            raise self._error

    def _run(self) -> None:
        try:
            self._loop.run_until_complete(self._task)
        except asyncio.CancelledError:
            pass
        except Exception as error:
            self._error = error
        finally:
            self._loop.run_until_complete(self._loop.shutdown_default_executor())
            self._loop.close()
            self.over = True
            self._wake()

    async def _watch(self) -> None:
        async with self._viewer as viewer:
            while True:
                async for self._picture in viewer:
                    self._wake()
                    await self._taken.wait()
                    self._taken.clear()
                if not self._linger:
                    return
                await asyncio.sleep(_IDLE_SECONDS)
