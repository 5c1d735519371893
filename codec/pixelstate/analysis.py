"""Which quads are background, moving or stationary."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from codec.pictures.cells import Grid
from codec.pictures.picture import Plane, VideoFormat
from codec.pixelstate.block import BACKGROUND, HELD, MOVING, QUAD, REPAINTED, Modes
from codec.pixelstate.state import DecoderState
from codec.settings import Region, Settings
from codec.support.kernels import kernel

Sums = NDArray[np.int32]
_SAMPLES = 3 * QUAD * QUAD
_STABLE_SQUARES = 30 * _SAMPLES
_BACKGROUND_BIAS = 6 * _SAMPLES  # background quads cost a restart frame nothing
_UNKNOWN = 1 << 30


def trigger_level(tolerance: int) -> int:
    """A pixel is moving if a channel changes by more than this from one frame to the next."""
    return min(12 + tolerance, 20)


def drift_bound(tolerance: int) -> int:
    """The largest error in any channel of a background or stationary pixel."""
    return tolerance + 20


class _Difference(NamedTuple):
    """Between two pictures, by quad."""

    peak: Sums
    squares: Sums
    total: Sums

    @classmethod
    def between(cls, a: Plane, b: Plane) -> _Difference:
        sums = np.empty((3, a.shape[1] // QUAD, a.shape[2] // QUAD), np.int32)
        _compare(a, b, sums, np.empty((3, a.shape[2]), np.int32))
        return cls(*sums)

    def visible(self) -> Sums:
        """The squared error, with an even shift weighing more: that is what a ghost is."""
        return self.squares + self.total * self.total // (_SAMPLES // 2)


class Analysis:
    def __init__(self, first: Plane, format: VideoFormat, settings: Settings) -> None:
        shape = first.shape[1] // QUAD, first.shape[2] // QUAD
        self._trigger = trigger_level(settings.tolerance)
        self._tolerance = settings.tolerance
        self._bound = drift_bound(settings.tolerance)
        self._always = _pixels_by_quad(settings.always, format, shape).any(axis=(1, 3))
        self._watched = ~_pixels_by_quad(settings.ignore, format, shape).all(axis=(1, 3))
        self._previous = first
        self._least_error = np.full(shape, _UNKNOWN, np.int32)  # since the quad was last sent
        self._change = np.zeros(shape, np.int32)
        self._noise = 0  # how much a quiet quad changes from frame to frame
        self.moving = np.zeros(shape, bool)

    def push(self, planes: Plane) -> None:
        """A quad starts to move when one pixel passes the trigger, and stops once it is stable."""
        change = _Difference.between(planes, self._previous)
        sample = change.squares[::3, ::3].ravel()
        self._noise = int(np.partition(sample, sample.size // 4)[sample.size // 4])
        triggered = change.peak > self._trigger
        unstable = self.moving & (change.squares > _STABLE_SQUARES + 2 * self._noise)
        # Joined to those, a fainter change is the plain inside of an object, or its shadow.
        faint = change.squares > 3 * self._noise + self._tolerance**2 * _SAMPLES // 3
        faint &= change.peak > self._tolerance
        seeds = (triggered | unstable) & self._watched
        self.moving = _joined(seeds, faint & self._watched) | self._always
        self._previous, self._change = planes, change.squares

    def modes(self, state: DecoderState, step: int, standalone: bool) -> Modes:
        """What to do with each quad of the last picture pushed, given what a decoder holds."""
        to_background = _Difference.between(self._previous, state.background)
        peak, error = to_background.peak, to_background.visible()
        if standalone:
            background = np.ones_like(self.moving)
            self._least_error[:] = _UNKNOWN
        else:
            to_shown = _Difference.between(self._previous, state.picture)
            shown_error = to_shown.visible()
            as_good = (error <= shown_error + _BACKGROUND_BIAS) & (peak <= self._bound)
            background = (state.modes == BACKGROUND) | as_good | ~self._watched
            peak = np.where(background, peak, to_shown.peak)
            error = np.where(background, error, shown_error)
        modes = np.where(background, np.int8(BACKGROUND), np.int8(HELD))
        modes[(self._drifted(error, step) | (peak > self._bound)) & self._watched] = REPAINTED
        modes[self.moving] = MOVING
        self._least_error[modes >= REPAINTED] = _UNKNOWN
        return modes

    def _drifted(self, error: Sums, step: int) -> Grid:
        """Quads that are clearly worse than coding left them. Noise is not worth chasing."""
        unit = step * step * _SAMPLES
        lasting = np.maximum(error - self._change, 0)
        np.minimum(self._least_error, lasting.clip(None, unit // 3), out=self._least_error)
        excess = lasting - self._least_error
        threshold = unit // 4 + self._noise
        due = (excess > threshold) | self.moving
        due = due[::2] | due[1::2]
        due = (due[:, ::2] | due[:, 1::2]).repeat(2, axis=0).repeat(2, axis=1)
        # The other quads of a block that is painted anyway come cheaply.
        drifted: Grid = due & (excess > threshold // 4)
        return drifted


def _joined(seeds: Grid, others: Grid) -> Grid:
    """The seeds, and all of the others that reach one."""
    count, numbers = cv2.connectedComponents((seeds | others).view(np.uint8), connectivity=4)
    groups = np.asarray(numbers, np.int32)
    seeded = np.zeros(count, bool)
    seeded[groups[seeds]] = True
    return seeded.take(groups)


def _pixels_by_quad(
    regions: tuple[Region, ...], format: VideoFormat, shape: tuple[int, int]
) -> Grid:
    """Whether each pixel is in a region, indexed by quad row, y, quad column and x."""
    rows, columns = shape
    inside = np.zeros((format.height, format.width), bool)
    for region in regions:
        inside[region.slices()] = True
    padding = (0, rows * QUAD - format.height), (0, columns * QUAD - format.width)
    return np.pad(inside, padding, "edge").reshape(rows, QUAD, columns, QUAD)


@kernel
def _compare(a: Plane, b: Plane, sums: Sums, columns: Sums) -> None:
    """Down whole rows first, which compiles to vector instructions."""
    peaks, squares, totals = columns[0], columns[1], columns[2]
    for row in range(sums.shape[1]):
        for x in range(len(peaks)):
            peaks[x] = squares[x] = totals[x] = 0
        for channel in range(3):
            ours, theirs = a[channel, row * QUAD :], b[channel, row * QUAD :]
            for x in range(len(peaks)):
                peak, square, total = peaks[x], squares[x], totals[x]
                for y in range(QUAD):
                    difference = np.int32(np.int32(ours[y, x]) - np.int32(theirs[y, x]))
                    peak = max(peak, np.int32(abs(difference)))
                    square += difference * difference
                    total += difference
                peaks[x], squares[x], totals[x] = peak, square, total
        for column in range(sums.shape[2]):
            x = column * QUAD
            sums[0, row, column] = max(peaks[x], peaks[x + 1], peaks[x + 2], peaks[x + 3])
            sums[1, row, column] = squares[x] + squares[x + 1] + squares[x + 2] + squares[x + 3]
            sums[2, row, column] = totals[x] + totals[x + 1] + totals[x + 2] + totals[x + 3]
