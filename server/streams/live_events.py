"""A camera's events as they happen, and its latest ones."""

import time
from collections import deque

from codec.container.walltime import MICROSECONDS, rfc3339, ticks_to_us
from codec.events import Event, EventDetector
from codec.pictures.picture import VideoFormat
from server.archive.motion import Moved
from server.streams.base import LoadedFrame
from server.streams.notices import NoticeBoard

KEPT_EVENTS = 1000


class LiveEvents:
    """It belongs to the event loop."""

    def __init__(self, name: str, board: NoticeBoard) -> None:
        self._name, self._board = name, board
        self._format: VideoFormat | None = None
        self._detector = EventDetector(1, 1)
        self._started: dict[int, tuple[str, int]] = {}  # an open event's id and its wall time
        self._ended: deque[Moved] = deque(maxlen=KEPT_EVENTS)
        self._online: bool | None = None

    def latest(self) -> list[Moved]:
        """Those that go on too."""
        return [*self._ended, *map(self._timed, self._detector.ongoing)]

    def feed(self, frame: LoadedFrame) -> None:
        if self._online is False:  # it was still being encoded, and nothing would end its event
            return
        if frame.format != self._format:
            self._end_all()
            self._format = frame.format
            self._detector = EventDetector(frame.format.width, frame.format.height)
        for event in self._detector.feed(frame.info, frame.time_ticks, frame.duration_ticks):
            if not event.ended:
                ago_us = ticks_to_us(frame.time_ticks - event.start_ticks)
                start_us = round(frame.captured_at * MICROSECONDS) - ago_us
                self._started[event.number] = f"{self._board.run}-{self._board.count}", start_us
            self._tell(event)

    def set_state(self, state: str, detail: str) -> None:
        online = state == "live"
        if state == "connecting" or online == self._online:
            return
        self._online = online
        if not online:
            self._end_all()
        members = {
            "type": "camera_online" if online else "camera_offline",
            "stream": self._name,
            "time": rfc3339(round(time.time() * MICROSECONDS)),
            "detail": detail,
        }
        self._board.post(f"camera {self._name}", members, stands=True)

    def _end_all(self) -> None:
        for event in self._detector.flush():
            self._tell(event)

    def _timed(self, event: Event) -> Moved:
        start_us = self._started[event.number][1]
        end_us = start_us + ticks_to_us(event.end_ticks - event.start_ticks)
        return Moved(start_us, end_us, event.box, event.footprint)

    def _tell(self, event: Event) -> None:
        moved, (name, _) = self._timed(event), self._started[event.number]
        members = {
            "type": "motion_end" if event.ended else "motion_start",
            "stream": self._name,
            "event": name,
            "start": rfc3339(moved.start_us),
            "end": rfc3339(moved.end_us) if event.ended else None,
            "box": event.box,
        }
        self._board.post(f"event {name}", members, stands=not event.ended)
        if event.ended:
            self._ended.append(moved)
            del self._started[event.number]
