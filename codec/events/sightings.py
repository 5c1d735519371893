"""What moves in each frame: from its note, or as well as a frame without notes can tell."""

from codec.events.notes import LOOK_TICKS, MAX_BOXES, Box, Note
from codec.pictures.picture import TICKS_PER_SECOND
from codec.profile import FrameInfo

_TRUSTED_TICKS = TICKS_PER_SECOND  # after a note, a frame without one has nothing to add
_LEAST_ACTIVITY = 0.001


class Sightings:
    def __init__(self, width: int, height: int) -> None:
        self._size = width, height
        self._quiet_until: int | None = None

    def read(self, info: FrameInfo, time_ticks: int) -> Note | None:
        """None for a frame that adds nothing."""
        if info.motion:
            self._quiet_until = time_ticks + _TRUSTED_TICKS
            return Note.parse(info.motion, *self._size)
        if info.activity < _LEAST_ACTIVITY or time_ticks < (self._quiet_until or time_ticks):
            return None
        self._quiet_until = time_ticks + LOOK_TICKS
        return Note(info.activity, [Box(0, 0, *self._size)][:MAX_BOXES])
