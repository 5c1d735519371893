"""The picture as it is coded, brought up to date only around the cells that changed."""

from collections import deque

import cv2
import numpy as np

from codec.jpeg2000.quantiser import Quantiser, Step
from codec.jpeg2000.transform import Transform
from codec.pictures.cells import TILE_CELLS, Grid, grid_shape, tile_sums
from codec.pictures.picture import Picture, VideoFormat
from codec.roi import measures
from codec.roi.bits import BitEstimate
from codec.roi.contrast import quality_for
from codec.settings import Settings

_CONTRAST_EVERY_FRAMES, _CONTRAST_STEP_DB = 16, 1.5
# A dark picture counts for this many checks, so that a blinking lamp changes nothing.
_CONTRAST_MEMORY = 8
# Stale cells may take a whole frame _SHORT_DB under the quality. Whatever it has to spare, they
# may cost it _STALE_DB, and never more than _MOST_STALE_DB times the share of cells that is reused.
_SHORT_DB, _STALE_DB, _MOST_STALE_DB = 0.05, 0.1, 0.4
_REUSE_RATE, _TOUCHED_WEIGHT, _STALE_SHARE = 0.1, 8, 0.6


class CodedPicture:
    """`source` holds each cell as it was last coded, and `decoded` is what a whole frame shows.

    `bits` is about what each cell costs. `renewed` marks where `decoded` may have changed, until
    its user clears it.
    """

    def __init__(self, video_format: VideoFormat, settings: Settings, *, quick: bool) -> None:
        self._format, self._settings, self._quick = video_format, settings, quick
        self._transform = transform = Transform(video_format)
        self.source, self.decoded = transform.source, transform.decoded
        self.coefficients = transform.coefficients
        self._estimate = BitEstimate(transform.coefficients)
        self.bits = self._estimate.bits
        self.renewed = np.zeros(grid_shape(video_format.width, video_format.height), np.bool_)
        self.quality = settings.quality
        self._quantiser = Quantiser(transform, None)
        self._quantised = False  # as a whole, by the present quantiser
        self._reused = 1.0  # of the cells, in recent whole frames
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
        self.quality, self._quantiser = (
            wanted,
            Quantiser(self._transform, wanted, quick=self._quick),
        )
        self._quantised = False
        return True

    def update(self, picture: Picture, cells: Grid) -> None:
        """Code these cells of the picture."""
        if not cells.any():
            return
        transform, before = self._transform, self.step
        measures.copy_cells(picture.planes, self.source, self._format, cells)
        self._quantiser.update(self.coefficients.chunks_near(cells))
        everything = self.step is not before or not self._quantised
        self._estimate.update(transform.rebuilt | everything, self.step)
        transform.rebuilt[:] = False
        self.renewed |= cells | everything
        self._quantised = True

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
        self._reused += _REUSE_RATE * (1 - np.count_nonzero(cells) / cells.size - self._reused)
        self.update(picture, cells)
        if cells.any() and self._shortfall_db(picture) > _STALE_DB / 2:
            self.update(picture, np.ones_like(cells))

    def _shortfall_db(self, picture: Picture) -> float:
        if self._settings.lossless:
            return 0
        return self._least_db - self._quantiser.spare_db_for(picture.planes)

    @property
    def _least_db(self) -> float:
        spare_db = self._quantiser.spare_db
        return spare_db - max(min(spare_db + _SHORT_DB, _MOST_STALE_DB * self._reused), _STALE_DB)

    def _stalest(self, picture: Picture, changed: Grid) -> Grid:
        judged = 3 if self._format.layout == "rgb" else 1
        now, then = (
            measures.differences_everywhere(each, self.decoded[:judged])[0] * ~changed
            for each in (picture, Picture(self._format, tuple(self.source)))
        )
        fresh_error, most_error = (
            picture.planes[0].size * 255**2 / 10 ** ((self.quality + spare_db) / 10)
            for spare_db in (self._quantiser.spare_db, self._least_db)
        )
        allowed = most_error - fresh_error
        stale, touched = tile_sums(now - then), tile_sums(changed)
        # The blocks of a tile with changes in it are coded in any case.
        order = np.argsort(stale * np.where(touched, _TOUCHED_WEIGHT, 1), axis=None)
        tiles = np.empty(stale.shape, np.uint8)
        tiles.put(order, stale.take(order).clip(0).cumsum() > _STALE_SHARE * allowed)
        wide = tiles.repeat(TILE_CELLS, 0).repeat(TILE_CELLS, 1)
        # Without its outermost cells, which would change the blocks next door.
        return cv2.erode(wide, np.ones((3, 3), np.uint8))[: len(now), : now.shape[1]] > 0
