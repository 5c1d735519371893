"""The picture as it is coded, brought up to date only around the cells that changed."""

from collections import deque

import cv2
import numpy as np

from codec.jpeg2000.coefficients import Coefficients
from codec.jpeg2000.quantiser import Quantised, Quantiser, Step
from codec.jpeg2000.wavelet import band_table
from codec.jpeg2000.windows import REACH, Window, windows
from codec.pictures.boxes import covering_boxes
from codec.pictures.cells import CELL_LOG2, Box, Grid, grid_shape
from codec.pictures.picture import Picture, VideoFormat
from codec.roi import measures
from codec.roi.contrast import quality_for
from codec.settings import Settings

_BOX_OVERHEAD_PIXELS = 120_000
_CONTRAST_EVERY_FRAMES, _CONTRAST_STEP_DB = 16, 1.5
# A dark picture counts for this many checks, so that a blinking lamp changes nothing.
_CONTRAST_MEMORY = 8
# Stale cells may take a whole frame _SHORT_DB under the quality. Whatever it has to spare, they
# may cost it _STALE_DB, and never more than _MOST_STALE_DB.
_SHORT_DB, _STALE_DB, _MOST_STALE_DB = 0.05, 0.1, 0.4
_TILE_CELLS = 16  # stale parts are renewed in squares as large as the finest code-blocks
_TOUCHED_WEIGHT, _STALE_SHARE = 8, 0.6


class CodedPicture:
    """`source` holds each cell as it was last coded, and `decoded` is what a whole frame shows,
    but for a few samples at the edges of windows.

    `bits` is about what each cell costs. `renewed` marks where `decoded` may have changed, until
    its user clears it.
    """

    def __init__(self, video_format: VideoFormat, settings: Settings, *, quick: bool) -> None:
        self._format, self._settings, self._quick = video_format, settings, quick
        shapes, cells = (
            video_format.plane_shapes,
            grid_shape(video_format.width, video_format.height),
        )
        self.source = [np.zeros(shape, np.uint8) for shape in shapes]
        self.decoded = [np.zeros(shape, np.uint8) for shape in shapes]
        self.coefficients = Coefficients(video_format)
        self.bits, self.renewed = np.zeros(cells, np.float32), np.zeros(cells, np.bool_)
        self.quality = settings.quality
        self._quantiser = Quantiser(video_format, None)
        self._whole = 0, 0, video_format.width, video_format.height
        self._spare_db = 0.0  # of `decoded` against `source`
        self._quantised = False  # as a whole, by the present quantiser
        self._contrast_due = 0
        self._wanted: deque[float] = deque(maxlen=_CONTRAST_MEMORY)

    @property
    def step(self) -> Step:
        return self._quantiser.step

    def follow_contrast(self, picture: Picture, *, at_once: bool) -> bool:
        """Now and then, or at once, set the quality by the scene. Says whether it changed."""
        self._contrast_due -= 1
        if self._settings.lossless or (self._contrast_due > 0 and not at_once):
            return False
        self._contrast_due = _CONTRAST_EVERY_FRAMES
        if at_once:
            self._wanted.clear()
        self._wanted.append(quality_for(picture, self._settings.quality))
        wanted, now = max(self._wanted), self._quantiser.psnr
        if now is not None and abs(wanted - now) < _CONTRAST_STEP_DB:
            return False
        self.quality, self._quantiser = wanted, Quantiser(self._format, wanted, quick=self._quick)
        self._quantised = False
        return True

    def update(self, picture: Picture, cells: Grid) -> None:
        """Code these cells of the picture."""
        if not cells.any():
            return
        measures.copy_cells(picture.planes, self.source, self._format, cells)
        self.renewed |= cells
        _, _, width, height = self._whole
        boxes = covering_boxes(cells, width, height, 2 * REACH, _BOX_OVERHEAD_PIXELS)
        if boxes != [self._whole]:
            for box in boxes:
                parts = windows(self._format, box)
                planes = [np.ascontiguousarray(self.source[w.component][w.outer]) for w in parts]
                self._take(box, parts, self._quantiser.quantise(planes))
            self._spare_db = self._quantiser.spare_db(self.source, self.decoded)
            if self._quantiser.holds(self._spare_db):
                return
        before, self._quantised = self.step, True
        found = self._quantiser.aim(self.source)
        self._take(self._whole, windows(self._format, self._whole), found)
        self._spare_db = self._quantiser.spare_db(self.source, self.decoded)
        self.renewed |= self.step is not before

    def renew(self, picture: Picture) -> None:
        """Code all of the picture, unless that is done already."""
        same = all(
            not cv2.norm(a, b, cv2.NORM_INF)
            for a, b in zip(picture.planes, self.source, strict=True)
        )
        if not (same and self._quantised):
            self.update(picture, np.ones_like(self.renewed))

    def top_up(self, picture: Picture, cells: Grid) -> None:
        """Code these cells, and as many stale ones as a whole frame needs to reach the quality."""
        if self._shortfall_db(picture) > 0 and not cells.all():
            cells = cells | self._stalest(picture, cells)
        self.update(picture, cells)
        if cells.any() and self._shortfall_db(picture) > _STALE_DB / 2:
            self.update(picture, np.ones_like(cells))

    def _shortfall_db(self, picture: Picture) -> float:
        if self._settings.lossless:
            return 0
        return self._least_db - self._quantiser.spare_db(picture.planes, self.decoded)

    @property
    def _least_db(self) -> float:
        stale_db = min(max(self._spare_db + _SHORT_DB, _STALE_DB), _MOST_STALE_DB)
        return self._spare_db - stale_db

    def _stalest(self, picture: Picture, changed: Grid) -> Grid:
        judged, runs = 3 if self._format.layout == "rgb" else 1, measures.runs_of(~changed)
        now, then = (
            measures.differences(each, self.decoded[:judged], runs)[0] * ~changed
            for each in (picture, Picture(self._format, tuple(self.source)))
        )
        fresh_error = picture.planes[0].size * 255**2 / 10 ** ((self.quality + self._spare_db) / 10)
        allowed = fresh_error * (10 ** ((self._spare_db - self._least_db) / 10) - 1)
        rows, columns = (np.arange(0, count, _TILE_CELLS) for count in changed.shape)
        stale, touched = (
            np.add.reduceat(np.add.reduceat(each, rows, 0, np.float32), columns, 1).ravel()
            for each in (now - then, changed)
        )
        # The blocks of a tile with changes in it are coded in any case.
        order = np.argsort(stale * np.where(touched, _TOUCHED_WEIGHT, 1))
        tiles = np.empty(len(order), np.uint8)
        tiles[order] = stale[order].clip(0).cumsum() > _STALE_SHARE * allowed
        wide = np.kron(tiles.reshape(len(rows), -1), np.ones((_TILE_CELLS,) * 2, np.uint8))
        # Without its outermost cells, which would change the blocks next door.
        return cv2.erode(wide, np.ones((3, 3), np.uint8))[: len(now), : now.shape[1]] > 0

    def _take(self, box: Box, parts: list[Window], found: Quantised) -> None:
        left, top, right, bottom = (
            max(edge + reach, 0)
            for edge, reach in zip(box, (-REACH, -REACH, REACH + 7, REACH + 7), strict=True)
        )
        bits = self.bits[
            top >> CELL_LOG2 : bottom >> CELL_LOG2, left >> CELL_LOG2 : right >> CELL_LOG2
        ]
        bits[:] = 0
        for window, values, decoded in zip(parts, *found, strict=True):
            component, (rows, columns) = window.component, window.shape
            self.coefficients.store(window, values)
            self.decoded[component][window.inner] = decoded[window.inner_of_outer]
            across, down = subsampling = self._format.subsampling[component]
            own = np.zeros(grid_shape(columns << across, rows << down), np.float32)
            bands = band_table(window.shape, self.coefficients.layout.levels)
            measures.add_bits(values, bands, self.step.drops[component], subsampling, own)
            y, x = top - (window.outer[0].start << down), left - (window.outer[1].start << across)
            bits += own[y >> CELL_LOG2 :, x >> CELL_LOG2 :][: len(bits), : bits.shape[1]]
