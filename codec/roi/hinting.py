"""Makes a diff's hints: what repainting each cell gains, against the blur of its first layers."""

from collections.abc import Sequence

import cv2
import numpy as np

from codec.jpeg2000.maxshift import planes_left_by
from codec.pictures.cells import Grid
from codec.pictures.picture import TICKS_PER_SECOND, Picture, Plane, VideoFormat
from codec.roi import measures
from codec.roi.coded import CodedPicture
from codec.roi.hints import Hints, Squares, error_of
from codec.roi.measures import Sums

# Each new ground carries over the viewer's error, and somebody who pauses should not become one.
_REST_TICKS = 10 * TICKS_PER_SECOND
# What a cell loses with its last bit-planes grows with its bits, beyond those of a flat cell. This
# is for each bit, over the squared step and `error_of` those planes; a first layer loses less.
_ERROR_PER_BIT, _FLAT_BITS = (0.05, 0.12, 0.14), 12
_OWN_HINT_FROM_BITS = 80
_LEAST_USEFUL_SHARE = 0.2  # of a plain frame's cells; with fewer, it is a new scene


class HintMaker:
    def __init__(self, coded: CodedPicture, video_format: VideoFormat) -> None:
        self._coded, self._format = coded, video_format
        self._ground = [np.zeros(shape, np.uint8) for shape in video_format.plane_shapes]
        self._painted_at = np.full(coded.bits.size, -np.inf)
        self._cell_bits = 0.0  # of a cell in the recent masks

    def hints(
        self, picture: Picture, held: Sequence[Plane], mask: Grid, gain: Sums, coded_error: Sums
    ) -> bytes:
        """The mask is yet to paint `held`, which would lower each cell's error by `gain`."""
        coded, now = self._coded, picture.time_ticks
        squares = Squares(mask, self._side_log2(mask))
        cells, members = squares.cells, squares.members()
        rested = now - self._painted_at[members].max(axis=0) >= _REST_TICKS
        self._painted_at[cells] = now
        if rested.any():
            renewed = np.zeros_like(mask)
            renewed.put(members[:, rested], True)
            measures.copy_cells(held, self._ground, self._format, renewed)

        ground_error = measures.differences(picture, self._ground, cells)[0]
        bits, held_gain, ground_gain = (
            np.bincount(squares.of_cells, values)
            for values in (
                np.maximum(coded.bits.take(cells) - _FLAT_BITS, _FLAT_BITS / 3),
                gain.take(cells),
                ground_error - coded_error.take(cells),
            )
        )
        losses = [
            bits * (per_bit * error_of(planes) * coded.step.size**2)
            for per_bit, planes in zip(_ERROR_PER_BIT, planes_left_by(coded.step), strict=False)
        ]
        from_held, from_ground = (
            np.sum([gained < loss for loss in losses], axis=0, dtype=np.uint8)
            for gained in (held_gain, ground_gain)
        )
        # Only a ground is worth keeping for one layer: a cell that changes so much will go on.
        from_held *= from_held > 1
        returned = (from_ground >= from_held) & (from_ground > 0) & ~rested
        layers = np.where(returned, from_ground, from_held)
        if len(cells) == mask.size and np.count_nonzero(layers) < _LEAST_USEFUL_SHARE * len(layers):
            self.forget()
            return b""
        return bytes(Hints(squares, layers, returned, rested))

    def forget(self) -> None:
        """After a plain frame with no hints, the next diffs give every cell a new ground."""
        self._painted_at[:] = -np.inf

    def _side_log2(self, mask: Grid) -> int:
        """Where cells take few bits, a hint for each would be too large a part of the diff."""
        bits = float(cv2.mean(self._coded.bits, mask.view(np.uint8))[0])
        self._cell_bits += (bits - self._cell_bits) * (0.1 if self._cell_bits else 1)
        return int(self._cell_bits < _OWN_HINT_FROM_BITS or mask.all())
