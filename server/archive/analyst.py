"""Finds what moved in recordings that do not say: unfinished ones, and the first release's."""

import logging
import threading
import time
from contextlib import suppress
from pathlib import Path

from codec.container import Reader
from codec.container.walltime import GAP_US, MICROSECONDS
from codec.errors import RoistreamError
from server.archive.folder import Recording
from server.archive.index import Index
from server.archive.motion import Motion, MotionTracker

_WORK_SECONDS, _REST_SECONDS = 0.01, 0.03  # the cameras come first
_SERIES_US = 1800 * MICROSECONDS  # an event is split only between two series
_IDLE_SECONDS = 5.0
_HURRY_SECONDS = 2.0  # after somebody last asked
_log = logging.getLogger(__name__)


class _ClosedError(Exception):
    pass


class Analyst:
    """Takes the newest first, on a thread of its own, unless somebody waits for others."""

    def __init__(self, folder: Path, index: Index) -> None:
        self._folder, self._index = folder, index
        self._awaited: tuple[str, int, int] | None = None
        self._wake, self._closed = threading.Event(), False
        self._rested_at = self._hurry_until = 0.0
        self._thread = threading.Thread(target=self._work, name="analyst", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def hurry(self, camera: str, start_us: int, end_us: int) -> None:
        self._awaited = camera, start_us, end_us
        self._hurry_until = time.monotonic() + _HURRY_SECONDS
        self.wake()

    def close(self, timeout: float) -> None:
        self._closed = True
        self.wake()
        self._thread.join(timeout)

    def _work(self) -> None:
        while not self._closed:
            self._wake.clear()
            try:
                if recording := self._next():
                    self._analyse(self._series_up_to(recording))
                    continue
            except _ClosedError:
                return
            except Exception:
                _log.exception("%s: a recording could not be analysed", self._folder)
            self._wake.wait(_IDLE_SECONDS)

    def _next(self) -> Recording | None:
        if (awaited := self._awaited) and (recording := self._index.unanalysed_in(*awaited)):
            return recording
        self._awaited = None
        return self._index.newest_unanalysed()

    def _series_up_to(self, last: Recording) -> list[Recording]:
        """With those before it that it carries on from, and that are not analysed either."""
        series = [last]
        while last.end_us - series[-1].start_us < _SERIES_US:
            later, earlier = series[-1], self._index.neighbour(series[-1], later=False)
            if not (
                earlier
                and abs(later.start_us - earlier.end_us) < GAP_US
                and (earlier.width, earlier.height) == (later.width, later.height)
                and not self._index.is_analysed(earlier)
            ):
                break
            series.append(earlier)
        return series[::-1]

    def _analyse(self, series: list[Recording]) -> None:
        tracker, found = MotionTracker(series[0].width, series[0].height), []
        for recording in series:
            motion = Motion()
            with suppress(RoistreamError, OSError), Reader(recording.path(self._folder)) as reader:
                motion = tracker.read(reader, range(len(reader)), self._rest)
            found.append((recording, motion))
        tracker.finish()
        self._index.set_motion(found)

    def _rest(self) -> None:
        if self._closed:
            raise _ClosedError
        if time.monotonic() > max(self._hurry_until, self._rested_at + _WORK_SECONDS):
            time.sleep(_REST_SECONDS)
            self._rested_at = time.monotonic()
