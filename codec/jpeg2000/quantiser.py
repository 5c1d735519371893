"""Quantises a picture's wavelet coefficients so that it decodes to a chosen PSNR.

The reversible path can only drop whole bit-planes. What lies between comes from the dead zone: a
small coefficient is kept only if the error that it saves is worth the bits that it costs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from numpy import int16 as i16
from numpy import int32 as i32
from numpy.typing import NDArray

from codec.jpeg2000.codestream import level_count
from codec.jpeg2000.wavelet import (
    Bands,
    Samples,
    analyse,
    band,
    band_norms,
    band_table,
    correlate,
    synthesise,
)
from codec.pictures.picture import Plane, VideoFormat
from codec.support.kernels import kernel

LOSSLESS_STEP = 0.25  # fine enough that no subband drops a plane
# Squared error that one bit is worth, over the squared step.
_ERROR_PER_BIT = 0.14
# What it costs to keep a small coefficient, among zeros and among large neighbours.
_LONE_BITS, _CROWDED_BITS = 8.0, 1.5
_NEXT_BITS = 0.8  # and to code a value one step larger
_CROWD = 6.0  # the neighbours' summed magnitude, in steps, that counts as crowded
# Errors in the reversible colour transform's differences weigh half as much as in its luma.
_RGB_CHROMA_NORM = 0.48
# Leaves about as much error in chroma, for that in luma, as OpenJPEG's optimiser.
_CHROMA_NORM = 0.8
_AIM_DB = 0.2  # above what is asked, which leaves room for parts of a picture to grow stale
_TOLERANCE_DB = 0.25
_DB_PER_OCTAVE = 4.5
_STAGGER_OCTAVES = 0.08
_COARSER_OCTAVES = 0.2  # the dead zone widens a fine step less cheaply than it narrows a coarse one
_MAX_TRIES, _CLOSEST_STEPS = 10, 1.03
# Flat pictures reach any PSNR with a step so coarse that it would erase whatever enters them.
_MAX_STEP_OVER_NOISE = 16.0
# Smooth pictures show blotches long before their PSNR does, so LL keeps a finer step,
# and patching goes on as if all subbands did.
_MAX_LL_STEP_OVER_NOISE, _MAX_PATCH_STEP_OVER_NOISE = 5.5, 4.0
_MIN_STEP, _MAX_STEP = 0.3, 180.0
# The integer wavelet's rounding is noise. Up to this PSNR it pays to analyse with fraction bits and
# suffer the decoder's rounding alone; nearer to lossless it is better that the two cancel.
_FRACTIONS_UP_TO_DB, _FRACTION_BITS = 42.5, 4
_UNITS = 64
_NUDGE = 0.33  # all coefficients move at once, so each goes only part of the way
_MAX_LIFT, _MAX_BIAS = 1.5, 0.25  # in grey levels
_LIFT_EVERY = 8  # pictures at one step


Planes = Sequence[Plane]


@dataclass(frozen=True, eq=False)
class Step:
    """How coarsely a picture is quantised."""

    size: float
    error_per_bit: float  # the squared error that a bit is worth, in patching the picture
    drops: NDArray[np.int64]  # bit-planes left out, by component and subband
    worth: NDArray[np.float64]  # likewise, what a bit is worth in squared error of a coefficient

    @property
    def lossless(self) -> bool:
        return self.size == LOSSLESS_STEP


class Quantised(NamedTuple):
    """For each plane, the coefficients that a decoder will rebuild, and the samples."""

    values: list[Samples]
    decoded: list[Plane]


def planes_to_drop(
    step: float | NDArray[np.float64], norms: NDArray[np.float64]
) -> NDArray[np.int64]:
    octaves = np.log2(step / norms) + _COARSER_OCTAVES
    # Or HL and LH, whose norms are equal, would lose a plane together in one large jump.
    octaves[1::3] += _STAGGER_OCTAVES
    octaves[2::3] -= _STAGGER_OCTAVES
    return np.maximum(0, octaves.round()).astype(np.int64)


class Quantiser:
    """Finds the step at which a picture decodes to `psnr`, and quantises by it. None is exact."""

    def __init__(
        self, video_format: VideoFormat, psnr: float | None, *, quick: bool = False
    ) -> None:
        self.psnr = psnr
        self._levels = level_count(video_format)
        self._rgb = video_format.layout == "rgb"
        chroma = _RGB_CHROMA_NORM if self._rgb else _CHROMA_NORM
        weights = (1, chroma, chroma)[: len(video_format.plane_shapes)]
        self._norms = [band_norms(self._levels) * weight for weight in weights]
        noise = 255 / 10 ** (psnr / 20) if psnr else 0
        self._max_step = min(_MAX_STEP, _MAX_STEP_OVER_NOISE * noise)
        self._noise = max(noise, LOSSLESS_STEP)
        self.step = self._step_of(min(3 * noise, self._max_step) if psnr else LOSSLESS_STEP)
        # The PSNR jumps where a plane is dropped. If no step hits it, the nearest miss is kept.
        self._settled_db = 0.0
        fractions = psnr and psnr <= _FRACTIONS_UP_TO_DB
        # RGB's differences take one more of the 16 bits.
        self._fraction_bits = _FRACTION_BITS - self._rgb if fractions else 0
        self._second_look = bool(fractions) and not (quick or self._rgb)
        # The decoder's rounding darkens a plane by up to a level; this much is added to make up.
        self._lifts = [0.0] * len(weights)
        self._aims = itertools.count()

    def quantise(self, planes: Planes) -> Quantised:
        """By the present step. The planes may be windows of a picture's."""
        exact = self._analyse(planes)
        if self.psnr is None:
            return Quantised(exact, list(planes))
        return self._try(planes, exact, self.step, range(len(planes)))

    def aim(self, planes: Planes) -> Quantised:
        """Quantise a whole picture, and change the step if that is needed."""
        if self.psnr is None:
            return self.quantise(planes)
        exact = self._analyse(planes)
        before, found = self.step, self._search(planes, exact)
        due = next(self._aims) % _LIFT_EVERY == 0 or self.step is not before
        if self._fraction_bits and due and self._adjust_lifts(planes, exact, found):
            found = self._search(planes, self._analyse(planes))
        return found

    def spare_db(self, planes: Planes, decoded: Planes) -> float:
        """By how much the decoded picture is better than asked."""
        judged = range(3 if self._rgb else 1)
        error = sum(cv2.norm(planes[i], decoded[i], cv2.NORM_L2SQR) for i in judged)
        mean = max(error, 0.1) / (len(judged) * decoded[0].size)
        return 10 * math.log10(255**2 / mean) - (self.psnr or 0)

    def holds(self, spare_db: float) -> bool:
        """Whether the present step will do for a picture that has so much to spare."""
        if self.psnr is None or (self.step.size == self._max_step and spare_db > 0):
            return True
        return abs(spare_db - _AIM_DB - self._settled_db) <= _TOLERANCE_DB

    def _step_of(self, size: float) -> Step:
        sizes = np.full(len(self._norms[0]), size)
        sizes[0] = min(size, _MAX_LL_STEP_OVER_NOISE * self._noise)
        drops = np.array([planes_to_drop(sizes, norms) for norms in self._norms])
        worth = _ERROR_PER_BIT * (size / np.array(self._norms)) ** 2
        worth[:, 0] = 0  # a dead zone in LL would only show as blotches
        patching = _ERROR_PER_BIT * min(size, _MAX_PATCH_STEP_OVER_NOISE * self._noise) ** 2
        return Step(size, patching, drops, worth)

    def _analyse(self, planes: Planes) -> list[Samples]:
        one = 1 << self._fraction_bits
        middles = (round((128 - lift) * one) for lift in self._lifts)
        centred = [
            _centred(plane, one, middle) for plane, middle in zip(planes, middles, strict=True)
        ]
        if self._rgb:
            _to_luma_and_differences(*centred)
        return [analyse(each, band_table(each.shape, self._levels)) for each in centred]

    def _adjust_lifts(self, planes: Planes, exact: list[Samples], found: Quantised) -> bool:
        """Whether any changed much. Tiny changes are left out, so a still scene stays still."""
        largest = 0.0
        for index, pair in enumerate(zip(planes, found.decoded, strict=True)):
            wanted, got = (cv2.mean(plane[::3])[0] for plane in pair)
            # Chasing LL's own quantisation error would make a flat plane flicker.
            own = 0 if self._rgb else index
            ll = slice(band_table(planes[own].shape, self._levels)[0, 1:].prod())
            got -= found.values[own][ll].mean() - exact[own][ll].mean() / (1 << self._fraction_bits)
            lift = min(max(self._lifts[index] + wanted - got, 0), _MAX_LIFT)
            if (change := abs(lift - self._lifts[index])) > _MAX_BIAS / 2:
                self._lifts[index], largest = lift, max(largest, change)
        return largest > _MAX_BIAS

    def _search(self, planes: Planes, exact: list[Samples]) -> Quantised:
        judged = range(3 if self._rgb else 1)
        step, too_fine, too_coarse, best = self.step, 0.0, math.inf, None
        for attempt in range(_MAX_TRIES):
            found = self._try(planes, exact, step, judged)
            spare_db = self.spare_db(planes, found.decoded)
            off_db = spare_db - _AIM_DB
            if best is None or _miss(spare_db) < _miss(best[0] + _AIM_DB):
                best = off_db, step, found
            if attempt == 0 and self.holds(spare_db):
                break
            too_fine, too_coarse = (step.size, too_coarse) if off_db > 0 else (too_fine, step.size)
            guess = step.size * 2 ** (off_db / _DB_PER_OCTAVE)
            if too_fine and too_coarse < math.inf:  # the PSNR jumps, so keep away from both ends
                quarter = (too_coarse / too_fine) ** 0.25
                guess = min(max(guess, too_fine * quarter), too_coarse / quarter)
            guess = min(max(guess, _MIN_STEP), self._max_step)
            self._settled_db = best[0] if abs(best[0]) > _TOLERANCE_DB / 2 else 0.0
            if abs(off_db) <= _TOLERANCE_DB / 2 or guess == step.size:
                break
            if too_coarse < _CLOSEST_STEPS * too_fine:
                break
            step = self._step_of(guess)
        assert best
        _, self.step, found = best
        others = self._try(planes, exact, self.step, range(len(judged), len(exact)))
        return Quantised(found.values + others.values, found.decoded + others.decoded)

    def _try(self, planes: Planes, exact: list[Samples], step: Step, chosen: range) -> Quantised:
        values, rebuilt = [], []
        for index in chosen:
            norms, drops = self._norms[index], step.drops[index]
            bands = band_table(planes[index].shape, self._levels)
            worth = step.worth[index]
            rebuilt.append(np.empty(planes[index].shape, np.int16))
            values.append(_quantise(exact[index], bands, drops, worth, self._fraction_bits))
            synthesise(values[-1], bands, rebuilt[-1])
            if self._second_look and index == 0:
                pull = correlate(_error(planes[0], rebuilt[0]), bands)
                wanted = _nudge(exact[0], values[0], pull, bands, norms)
                values[0] = _quantise(wanted, bands, drops, worth, self._fraction_bits)
                synthesise(values[0], bands, rebuilt[0])
        if self._rgb and chosen:
            _to_rgb(*rebuilt)
        return Quantised(values, [_to_bytes(samples) for samples in rebuilt])


def _miss(spare_db: float) -> float:
    """Ranks PSNRs that are off the target: one over it is better than one as far under it."""
    return spare_db if spare_db > 0 else -spare_db * (3 if spare_db > -0.5 else 100)


@kernel
def _centred(plane: Plane, one: int, middle: int) -> Samples:
    samples = np.empty(plane.shape, np.int16)
    source, target = plane.reshape(-1), samples.reshape(-1)
    for j in range(len(source)):
        target[j] = source[j] * one - middle
    return samples


@kernel
def _to_bytes(samples: Samples) -> Plane:
    plane = np.empty(samples.shape, np.uint8)
    source, target = samples.reshape(-1), plane.reshape(-1)
    for j in range(len(source)):
        target[j] = min(max(i16(source[j] + 128), i16(0)), i16(255))
    return plane


@kernel
def _error(plane: Plane, samples: Samples) -> Samples:
    error = np.empty(plane.shape, np.int32)
    source, rebuilt, target = plane.reshape(-1), samples.reshape(-1), error.reshape(-1)
    for j in range(len(source)):
        decoded = min(max(i16(rebuilt[j] + 128), i16(0)), i16(255))
        target[j] = (i32(source[j]) - decoded) << _FRACTION_BITS
    return error


@kernel
def _nudge(
    exact: Samples, chosen: Samples, pull: Samples, bands: Bands, norms: NDArray[np.float64]
) -> Samples:
    """Move each coefficient towards the value that is best, given the others as they were chosen.

    The wavelet is not orthogonal, so neighbours can make up for part of each other's errors.
    """
    moved = np.empty_like(exact)
    for index in range(len(bands)):
        start, end = bands[index, 0], bands[index, 0] + bands[index, 1] * bands[index, 2]
        true, value, out = exact[start:end], chosen[start:end], moved[start:end]
        pulled = pull[start:end]
        per_pull = np.float32(1 / norms[index] ** 2)
        for j in range(len(out)):
            off = np.float32(i32((value[j] << _FRACTION_BITS) - true[j]))
            out[j] = true[j] + i32(np.float32(_NUDGE) * (off + np.float32(pulled[j]) * per_pull))
    return moved


def _to_luma_and_differences(red: Samples, green: Samples, blue: Samples) -> None:
    """The reversible colour transform (T.800, G.2), in place."""
    red[:], green[:], blue[:] = (red + 2 * green + blue) >> 2, blue - green, red - green


def _to_rgb(luma: Samples, blueness: Samples, redness: Samples) -> None:
    green = luma - ((blueness + redness) >> 2)
    luma[:], blueness[:], redness[:] = redness + green, green, blueness + green


@kernel
def _quantise(
    exact: Samples,
    bands: Bands,
    drops: NDArray[np.int64],
    worth: NDArray[np.float64],
    fraction_bits: int,
) -> Samples:
    flat = np.zeros_like(exact)
    for index in range(len(bands)):
        source, target = band(exact, bands, index), band(flat, bands, index)
        rows, columns = source.shape
        # Shifts by a variable are written as products, or numba would vectorise on 64 bits.
        one, whole = 1 << fraction_bits, i16(16 >> fraction_bits)
        step = one << drops[index]
        # Where no plane is dropped a value decodes as it stands, elsewhere to its bin's middle.
        half = i16(step >> 1 if drops[index] else 0)
        price = worth[index] * one * one / 2
        nudge = i16(-price * _NEXT_BITS / step if drops[index] else one >> 1)
        keep, smallest = i16(-step), i16(step + half)
        # Sizes are weighed in units of which a step has _UNITS, so that 16 bits will do.
        scale, cap = i32((_UNITS << 12) // step), i16(min(8 * step, 2**15 - 1))
        # Keeping c as `smallest` saves 2 * c * smallest - smallest**2 of squared error.
        lone = i16((smallest / 2 + price / smallest * _LONE_BITS) * _UNITS / step)
        crowded = i16((smallest / 2 + price / smallest * _CROWDED_BITS) * _UNITS / step)
        relief = i16(round((lone - crowded) * 64 / (_CROWD * _UNITS)))
        sizes, counted = np.zeros((2, columns), np.int16), np.zeros((3, columns), np.int16)
        sums, largest = np.zeros(columns + 2, np.int16), i16(0)
        for i in range(-1, rows):
            ahead, coming = source[min(i + 1, rows - 1)], sizes[(i + 1) & 1]
            below, any_kept, largest = counted[(i + 1) % 3], largest > crowded, i16(0)
            for j in range(columns):
                coming[j] = size = i16(i32(min(i16(abs(ahead[j])), cap) * scale) >> 12)
                # Neighbours under half a step are noise that will be zeroed too.
                below[j] = min(size, i16(2 * _UNITS)) if size > _UNITS // 2 else i16(0)
                largest = max(largest, size)
            if i < 0 or not any_kept:
                continue
            above, own, weighed = counted[(i + 2) % 3], counted[i % 3], sizes[i & 1]
            row, out = source[i], target[i]
            for j in range(columns):
                sums[j + 1] = above[j] + own[j] + below[j]
            for j in range(columns):
                around = i16(sums[j] + sums[j + 1] + sums[j + 2] - own[j])
                bar = max(i16(lone - (i16(relief * around) >> 6)), crowded)
                kept = max(i16(i16(abs(row[j])) + nudge & keep | half), smallest)
                kept = i16(i32(kept * whole) >> 4) if weighed[j] > bar else i16(0)
                out[j] = kept if row[j] >= 0 else i16(-kept)
    return flat
