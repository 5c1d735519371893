"""What moves in each frame: from its note, or as well as a frame without notes can tell."""

import math

import numpy as np

from codec.errors import DamagedError
from codec.events.notes import LOOK_TICKS, MAX_BOXES, Box, Note
from codec.pictures.cells import CELL_LOG2, Cells
from codec.pictures.picture import TICKS_PER_SECOND
from codec.profile import FrameInfo

_TRUSTED_TICKS = TICKS_PER_SECOND  # after a note, a frame without one has nothing to add
_SETTLING_TICKS = TICKS_PER_SECOND  # of a camera, after its light has changed
_FAINT_TICKS = 3 * TICKS_PER_SECOND  # masks are followed for so long after the last activity
_LEAST_ACTIVITY = 0.001  # that counts where there is no mask
# Light or noise: more activity than the first, or than the second all of a sudden.
_EVERYTHING, _MUCH, _SUDDEN = 0.8, 0.3, 8
# A mask, or a part of one, is a refresh if it is over its share and so many times the activity.
_SMALL_MASK, _SMALL_PART, _AREA_OVER_ACTIVITY = 0.05, 0.02, 8
_LEAST_CELLS, _MOST_PARTS = 4, 40


class Sightings:
    def __init__(self, width: int, height: int) -> None:
        self._size = width, height
        self._next_ticks = self._active_ticks = self._masked_ticks = -math.inf
        self._activity, self._next_id = 0.0, 0
        self._boxes: list[Box] = []

    def read(self, info: FrameInfo, time_ticks: int) -> list[Box]:
        follows, self._next_id = info.id == self._next_id, info.id + 1
        if info.activity and info.progressive and not follows:  # a cut between two notes
            self._next_ticks = time_ticks + LOOK_TICKS * 3 // 2
        if info.motion:
            self._next_ticks, self._active_ticks = time_ticks + _TRUSTED_TICKS, -math.inf
            return Note.parse(info.motion, *self._size).boxes
        before, self._activity = self._activity, info.activity
        if info.activity > min(_EVERYTHING, max(_MUCH, _SUDDEN * before)):
            self._next_ticks = time_ticks + _SETTLING_TICKS
        if time_ticks < self._next_ticks:
            return []
        if info.activity:
            self._active_ticks = time_ticks
        if time_ticks - self._active_ticks > _FAINT_TICKS:
            return []
        if info.mask:
            if info.area > max(_SMALL_MASK, _AREA_OVER_ACTIVITY * info.activity):
                return []
            self._boxes, self._masked_ticks = self._parts(info), time_ticks
        elif info.activity < _LEAST_ACTIVITY:
            return []
        elif time_ticks - self._masked_ticks > _FAINT_TICKS:  # else it is where it last was
            self._boxes = [Box(0, 0, *self._size)]
        self._next_ticks = time_ticks + LOOK_TICKS
        return self._boxes

    def _parts(self, info: FrameInfo) -> list[Box]:
        import cv2  # notes need no OpenCV, which is slow to load

        try:
            grid = Cells.parse(info.mask, *self._size).coarse()
        except DamagedError:
            return []
        parts = cv2.connectedComponentsWithStats(grid.view(np.uint8))[2][1:].tolist()
        if len(parts) > _MOST_PARTS:
            return []
        most = max(_SMALL_PART, _AREA_OVER_ACTIVITY * info.activity) * grid.size
        (width, height), side = self._size, 1 << CELL_LOG2
        return [
            Box(x * side, y * side, min((x + across) * side, width), min((y + down) * side, height))
            for x, y, across, down, cells in sorted(parts, key=lambda part: -part[-1])
            if _LEAST_CELLS <= cells <= most
        ][:MAX_BOXES]
