"""Which frames of a compact stream are standalone. See docs/compact-files.md."""

import numpy as np

from codec.pictures.cells import CELL_LOG2, Cells, grid_shape
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import FrameInfo

DIFFS_PER_BACKGROUND = 7  # in bytes, so backgrounds add under 15% to a file, and less to its CPU
_UNSTORED_DIFFS_PER_BACKGROUND = 20  # a past that is only in memory is seldom sought in
MAX_SECONDS = 90  # bounds what a damaged frame costs, and the headers that a seek reads
MAX_SHOWING_DIFFS = 150  # bounds a seek, which decodes each diff that is not painted over


class StandalonePolicy:
    """Ask `is_due` for each picture, and `note` each frame as it is stored.

    Both go in order, but the notes may lag. The answers depend on nothing else.
    """

    def __init__(self, video_format: VideoFormat, *, stored: bool = True) -> None:
        self._ratio = DIFFS_PER_BACKGROUND if stored else _UNSTORED_DIFFS_PER_BACKGROUND
        self._size = video_format.width, video_format.height
        self._painters = np.zeros(grid_shape(*self._size), np.int32)  # 0 is the standalone frame
        self._standalone_bytes = 0
        self._since_ticks: int | None = None
        self._diff_bytes = self._diffs = self._pixel_diffs = self._painted_over = 0

    def is_due(self, time_ticks: int) -> bool:
        """Whether that picture's frame must be standalone. If so, it is taken to be."""
        due = (
            self._since_ticks is None
            or time_ticks - self._since_ticks >= MAX_SECONDS * TICKS_PER_SECOND
            or self._diff_bytes > self._ratio * self._background_bytes()
            or self._shows_too_many()
        )
        if due:
            self._start(time_ticks)
        return due

    def note(self, info: FrameInfo, time_ticks: int) -> None:
        if self._since_ticks is not None and time_ticks < self._since_ticks:
            return
        if info.standalone:
            self._start(time_ticks)
            self._standalone_bytes = info.rung_bytes[-1]
        elif info.diff_rungs:
            self._diff_bytes += info.diff_bytes
            self._diffs += 1
            mask = Cells.parse(info.mask, *self._size)
            if mask.size_log2 == CELL_LOG2:
                np.copyto(self._painters, self._diffs, where=mask.grid)
            else:
                self._pixel_diffs += 1  # a seek decodes every one of these

    def _start(self, time_ticks: int) -> None:
        self._since_ticks = time_ticks
        self._diff_bytes = self._diffs = self._pixel_diffs = self._painted_over = 0
        self._painters[:] = 0

    def _background_bytes(self) -> float:
        """What the next standalone frame is likely to cost beyond its diff."""
        return max(self._standalone_bytes - self._diff_bytes / max(self._diffs, 1), 0)

    def _shows_too_many(self) -> bool:
        """Each diff adds at most one to those that show, so they seldom need counting."""
        if self._diffs - self._painted_over > MAX_SHOWING_DIFFS:
            showing = np.count_nonzero(np.bincount(self._painters.ravel())[1:]) + self._pixel_diffs
            self._painted_over = self._diffs - int(showing)
        return self._diffs - self._painted_over > MAX_SHOWING_DIFFS
