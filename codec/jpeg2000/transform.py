"""A picture on its way through the wavelet and the quantiser, and back as a decoder will see it.

Every stage is kept, so a change to the source costs only the chunks that it reaches.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.jpeg2000.coefficients import Coefficients
from codec.jpeg2000.deadzone import FirstLook, quantise
from codec.jpeg2000.subbands import CHUNK_COLUMNS, CHUNK_ROWS, Chunks, Levels, Samples, level_at
from codec.jpeg2000.wavelet import SYNTHESIS_TAPS, analyse, band_norms, synthesise
from codec.pictures.cells import Grid
from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.support.kernels import kernel

_MID_GREY = 128
_ERROR_GAIN, _MAX_ERROR = 16, 63  # keep the filtered error precise, and within 16 bits


class _Draft(NamedTuple):
    """The luma as it is first quantised, before a second look."""

    look: FirstLook
    decoded: Plane
    error: Samples
    changed_blocks: NDArray[np.bool_]  # nobody codes these


class Transform:
    """Write into `source`, then `analyse` and `quantise` the chunks near that.

    `rebuilt` flags the chunks whose values may have changed, until its user clears it.
    """

    def __init__(self, video_format: VideoFormat) -> None:
        shapes = video_format.plane_shapes
        self.format, self.coefficients = video_format, Coefficients(video_format)
        self.subbands = subbands = self.coefficients.subbands
        self.source = [np.zeros(shape, np.uint8) for shape in shapes]
        self.decoded = [np.full(shape, _MID_GREY, np.uint8) for shape in shapes]
        self.rebuilt = subbands.chunks(True)
        self._exact, self._fraction_bits = subbands.zeros(), 0
        self._draft: _Draft | None = None
        # RGB as luma and two differences: that of the source, and that which is decoded.
        self._colours = (
            np.zeros((2, 3, *shapes[0]), np.int16) if video_format.layout == "rgb" else None
        )

    def analyse(self, chunks: Chunks, fraction_bits: int, lifts: Sequence[float]) -> None:
        """`lifts` are added to the planes. All chunks must have the same `fraction_bits`."""
        self._fraction_bits, one = fraction_bits, 1 << fraction_bits
        offsets = [round((_MID_GREY - lift) * one) for lift in lifts]
        colours = None if self._colours is None else self._colours[0]
        _analyse(self.source, one, offsets, colours, self.subbands.levels, chunks, self._exact)

    def quantise(
        self,
        chunks: Chunks,
        planes: range,
        drops: NDArray[np.int64],
        worth: NDArray[np.float64],
        *,
        twice: bool,
    ) -> None:
        """`twice` takes a second look at the luma, for fewer bytes."""
        coefficients, changed = self.coefficients, self.subbands.chunks(False)
        for index in planes:
            levels, grids = self.subbands.levels[index], coefficients.layout.grids[index]
            rule = levels, chunks, drops[index], worth[index]
            look = self._first_look(*rule) if twice and index == 0 else None
            results = coefficients.values, changed, grids, coefficients.changed
            quantise(self._exact, self._fraction_bits, look, *rule, *results)
            out = self.decoded[index] if self._colours is None else self._colours[1, index]
            synthesise(coefficients.values, levels, changed, _MID_GREY, out)
        if self._colours is not None:
            stretches = _stretches(self.subbands.levels, changed, self.format.height)
            _to_rgb(self._colours[1], stretches, tuple(self.decoded))
        self.rebuilt |= changed

    def coarse_error(self, plane: int) -> float:
        """The mean by which the plane's quantised LL exceeds the exact one."""
        values, exact = (
            self.subbands.band(each, plane, 0).mean()
            for each in (self.coefficients.values, self._exact)
        )
        return float(values - exact / (1 << self._fraction_bits))

    def _first_look(
        self, levels: Levels, chunks: Chunks, drops: NDArray[np.int64], worth: NDArray[np.float64]
    ) -> FirstLook:
        draft = self._draft = self._draft or self._new_draft()
        changed, grids = self.subbands.chunks(False), self.coefficients.layout.grids[0]
        results = draft.look.values, changed, grids, draft.changed_blocks
        quantise(self._exact, self._fraction_bits, None, levels, chunks, drops, worth, *results)
        synthesise(draft.look.values, levels, changed, _MID_GREY, draft.decoded)
        stretches = _stretches(self.subbands.levels[:1], chunks | changed, self.format.height)
        _subtract(self.source[0], draft.decoded, stretches, draft.error)
        analyse(draft.error, _ERROR_GAIN, 0, SYNTHESIS_TAPS, levels, chunks, draft.look.pull)
        return draft.look

    def _new_draft(self) -> _Draft:
        subbands, shape = self.subbands, self.source[0].shape
        depth = subbands.depth
        halvings = [2 * depth, *(2 * level - n for level in range(depth, 0, -1) for n in (1, 1, 2))]
        per_pull = (
            2.0 ** np.add(halvings, self._fraction_bits) / _ERROR_GAIN / band_norms(depth) ** 2
        )
        return _Draft(
            FirstLook(subbands.zeros(1), subbands.zeros(1), per_pull),
            np.full(shape, _MID_GREY, np.uint8),
            np.zeros(shape, np.int16),
            np.zeros_like(self.coefficients.changed),
        )


def exact_coefficients(picture: Picture, cells: Grid | None) -> Coefficients:
    """Those from which these cells, or all, decode losslessly."""
    coefficients, planes = Coefficients(picture.format), picture.planes
    subbands, offsets = coefficients.subbands, [_MID_GREY] * len(planes)
    chunks = subbands.chunks(True) if cells is None else coefficients.chunks_near(cells)
    colours = np.zeros((3, *planes[0].shape), np.int16) if picture.format.layout == "rgb" else None
    _analyse(planes, 1, offsets, colours, subbands.levels, chunks, coefficients.values)
    coefficients.changed[:] = True
    return coefficients


def _analyse(
    planes: Sequence[Samples],
    gain: int,
    offsets: list[int],
    colours: Samples | None,
    levels: Levels,
    chunks: Chunks,
    out: Samples,
) -> None:
    """RGB planes go by way of `colours`."""
    if colours is not None:
        stretches = _stretches(levels, chunks, len(planes[0]))
        _to_differences(tuple(planes), gain, tuple(offsets), stretches, colours)
        planes, gain, offsets = list(colours), 1, [0, 0, 0]
    for plane, offset, own_levels in zip(planes, offsets, levels, strict=True):
        analyse(plane, gain, offset, None, own_levels, chunks, out)


@kernel
def _stretches(planes: Levels, chunks: Chunks, rows: int) -> NDArray[np.int64]:
    """The row, first column and end column of the samples under chunks flagged in any plane."""
    level = level_at(planes[0], 0)
    height, width = CHUNK_ROWS << level.depth, CHUNK_COLUMNS << level.depth
    across, count = level.chunks_across, 0
    found = np.empty((rows * (across // 2 + 1), 3), np.int64)
    for row in range(rows):
        was_flagged = False
        for column in range(across):
            flagged = False
            for plane in range(len(planes)):
                flagged |= chunks[
                    level_at(planes[plane], 0).first_chunk + row // height * across + column
                ]
            if flagged and not was_flagged:
                found[count, 0], found[count, 1] = row, column * width
                count += 1
            if flagged:
                found[count - 1, 2] = (column + 1) * width
            was_flagged = flagged
    return found[:count]


@kernel
def _subtract(one: Plane, other: Plane, stretches: NDArray[np.int64], out: Samples) -> None:
    for i, left, right in stretches:
        a, b, difference = one[i, left:right], other[i, left:right], out[i, left:right]
        for j in range(len(difference)):
            error = np.int16(np.int16(a[j]) - np.int16(b[j]))
            difference[j] = min(max(error, np.int16(-_MAX_ERROR)), np.int16(_MAX_ERROR))


@kernel
def _to_differences(
    rgb: tuple[Plane, ...],
    gain: int,
    offsets: tuple[int, ...],
    stretches: NDArray[np.int64],
    out: Samples,
) -> None:
    """The reversible colour transform (T.800, G.2), of each plane times `gain` less its offset."""
    for i, left, right in stretches:
        for j in range(left, min(right, out.shape[2])):
            red, green = rgb[0][i, j] * gain - offsets[0], rgb[1][i, j] * gain - offsets[1]
            blue = rgb[2][i, j] * gain - offsets[2]
            out[0, i, j] = (red + 2 * green + blue) >> 2
            out[1, i, j], out[2, i, j] = blue - green, red - green


@kernel
def _to_rgb(planes: Samples, stretches: NDArray[np.int64], rgb: tuple[Plane, ...]) -> None:
    for i, left, right in stretches:
        for j in range(left, min(right, planes.shape[2])):
            blueness, redness = planes[1, i, j], planes[2, i, j]
            green = planes[0, i, j] - ((blueness + redness) >> 2) + _MID_GREY
            rgb[0][i, j] = min(max(redness + green, 0), 255)
            rgb[1][i, j] = min(max(green, 0), 255)
            rgb[2][i, j] = min(max(blueness + green, 0), 255)
