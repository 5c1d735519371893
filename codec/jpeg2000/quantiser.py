"""Quantises a picture's wavelet coefficients so that it decodes to a chosen PSNR.

The reversible path can only drop whole bit-planes. What lies between comes from the dead zone: a
small coefficient is kept only if the error that it saves is worth the bits that it costs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np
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
from codec.pictures.picture import Picture, Plane, VideoFormat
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
_CHROMA_NORM = (
    0.8  # leaves about as much error in chroma, for that in luma, as OpenJPEG's optimiser
)
_TOLERANCE_DB = 0.25
_DB_PER_OCTAVE = 4.5
_STAGGER_OCTAVES = 0.08
_COARSER_OCTAVES = 0.2  # the dead zone widens a fine step less cheaply than it narrows a coarse one
_MAX_TRIES = 6
# Flat pictures reach any PSNR with a step so coarse that it would erase whatever enters them.
_MAX_STEP_OVER_NOISE = 16.0
# Smooth pictures show blotches long before their PSNR does, so LL keeps a finer step,
# and patching goes on as if all subbands did.
_MAX_LL_STEP_OVER_NOISE, _MAX_PATCH_STEP_OVER_NOISE = 5.5, 4.0
_MIN_STEP, _MAX_STEP = 0.3, 180.0
# The integer wavelet's rounding is noise. Up to this PSNR it pays to analyse with fraction bits and
# suffer the decoder's rounding alone; nearer to lossless it is better that the two cancel.
_FRACTIONS_UP_TO_DB, _FRACTION_BITS = 42.5, 4
_NUDGE = 0.33  # all coefficients move at once, so each goes only part of the way
_MAX_LIFT, _MAX_BIAS = 1.5, 0.25  # in grey levels


@dataclass(frozen=True, eq=False)
class Quantised:
    """A picture as it will be coded, and as it will decode."""

    format: VideoFormat
    step: float
    error_per_bit: float  # the squared error that a bit is worth, in patching the picture
    bands: tuple[Bands, ...]
    drops: tuple[NDArray[np.int64], ...]  # bit-planes left out of each subband
    values: tuple[Samples, ...]  # the coefficients that a decoder will rebuild
    decoded: tuple[Plane, ...]

    @property
    def lossless(self) -> bool:
        return self.step == LOSSLESS_STEP


def planes_to_drop(
    step: float | NDArray[np.float64], norms: NDArray[np.float64]
) -> NDArray[np.int64]:
    octaves = np.log2(step / norms) + _COARSER_OCTAVES
    # Or HL and LH, whose norms are equal, would lose a plane together in one large jump.
    octaves[1::3] += _STAGGER_OCTAVES
    octaves[2::3] -= _STAGGER_OCTAVES
    return np.maximum(0, octaves.round()).astype(np.int64)


class Quantiser:
    """Aims each picture at `psnr`, starting from the step that suited the last. None is exact."""

    def __init__(
        self, video_format: VideoFormat, psnr: float | None, *, quick: bool = False
    ) -> None:
        self._format = video_format
        self._psnr = psnr
        levels = level_count(video_format)
        self._bands = tuple(band_table(shape, levels) for shape in video_format.plane_shapes)
        self._rgb = video_format.layout == "rgb"
        chroma = _RGB_CHROMA_NORM if self._rgb else _CHROMA_NORM
        weights = (1, chroma, chroma)[: len(self._bands)]
        self._norms = [band_norms(levels) * weight for weight in weights]
        self._scratch = [np.empty(shape, np.int32) for shape in video_format.plane_shapes]
        noise = 255 / 10 ** (psnr / 20) if psnr else 0
        self._max_step = min(_MAX_STEP, _MAX_STEP_OVER_NOISE * noise)
        self._noise = max(noise, LOSSLESS_STEP)
        self._step = min(3 * noise, self._max_step)
        # The PSNR jumps where a plane is dropped. If no step hits it, the nearest miss is kept.
        self._settled_db = 0.0
        self._fraction_bits = _FRACTION_BITS if psnr and psnr <= _FRACTIONS_UP_TO_DB else 0
        # The decoder's rounding darkens a plane by up to a level; this much is added to make up.
        self._second_look = bool(self._fraction_bits) and not (quick or self._rgb)
        self._lifts = [0.0] * len(self._bands)

    def quantise(self, picture: Picture) -> Quantised:
        exact = self._analyse(picture)
        if self._psnr is None:
            step, values, decoded = LOSSLESS_STEP, exact, list(picture.planes)
        else:
            step, values, decoded = self._aim(picture, exact, self._psnr)
            if self._fraction_bits and self._adjust_lifts(picture, exact, values, decoded):
                step, values, decoded = self._aim(picture, self._analyse(picture), self._psnr)
        drops = tuple(self._drops(step, norms) for norms in self._norms)
        worth = _ERROR_PER_BIT * min(step, _MAX_PATCH_STEP_OVER_NOISE * self._noise) ** 2
        return Quantised(self._format, step, worth, self._bands, drops, (*values,), (*decoded,))

    def _drops(self, step: float, norms: NDArray[np.float64]) -> NDArray[np.int64]:
        steps = np.full(len(norms), step)
        steps[0] = min(step, _MAX_LL_STEP_OVER_NOISE * self._noise)
        return planes_to_drop(steps, norms)

    def _analyse(self, picture: Picture) -> list[Samples]:
        one = 1 << self._fraction_bits
        for plane, samples, lift in zip(picture.planes, self._scratch, self._lifts, strict=True):
            _centre(plane.reshape(-1), samples.reshape(-1), one, round((128 - lift) * one))
        if self._rgb:
            _to_luma_and_differences(*self._scratch)
        return [analyse(*pair) for pair in zip(self._scratch, self._bands, strict=True)]

    def _adjust_lifts(
        self, picture: Picture, exact: list[Samples], values: list[Samples], decoded: list[Plane]
    ) -> bool:
        """Whether any changed much. Tiny changes are left out, so a still scene stays still."""
        largest = 0.0
        for index, planes in enumerate(zip(picture.planes, decoded, strict=True)):
            wanted, got = (cv2.mean(plane[::3])[0] for plane in planes)
            # Chasing LL's own quantisation error would make a flat plane flicker.
            own = 0 if self._rgb else index
            ll = slice(self._bands[own][0, 1:].prod())
            got -= values[own][ll].mean() - exact[own][ll].mean() / (1 << self._fraction_bits)
            lift = min(max(self._lifts[index] + wanted - got, 0), _MAX_LIFT)
            if (change := abs(lift - self._lifts[index])) > _MAX_BIAS / 2:
                self._lifts[index], largest = lift, max(largest, change)
        return largest > _MAX_BIAS

    def _aim(
        self, picture: Picture, exact: list[Samples], psnr: float
    ) -> tuple[float, list[Samples], list[Plane]]:
        judged = range(3 if self._rgb else 1)
        too_fine, too_coarse, best = 0.0, math.inf, None
        for attempt in range(_MAX_TRIES):
            step = self._step
            values, decoded = self._try(picture, exact, step, judged)
            error = sum(cv2.norm(picture.planes[i], decoded[i], cv2.NORM_L2SQR) for i in judged)
            samples = len(judged) * decoded[0].size
            spare_db = 10 * math.log10(255**2 * samples / max(error, 0.1)) - psnr
            if best is None or _miss(spare_db) < _miss(best[0]):
                best = spare_db, step, values, decoded
            if attempt == 0 and abs(spare_db - self._settled_db) <= _TOLERANCE_DB:
                break
            too_fine, too_coarse = (step, too_coarse) if spare_db > 0 else (too_fine, step)
            guess = step * 2 ** (spare_db / _DB_PER_OCTAVE)
            if not too_fine < guess < too_coarse:
                guess = math.sqrt(too_fine * too_coarse)
            self._step = min(max(guess, _MIN_STEP), self._max_step)
            self._settled_db = best[0] if abs(best[0]) > _TOLERANCE_DB else 0.0
            if abs(spare_db) <= _TOLERANCE_DB / 2 or self._step == step:
                break
        assert best
        _, self._step, values, decoded = best
        other_values, others = self._try(picture, exact, self._step, range(len(judged), len(exact)))
        return self._step, values + other_values, decoded + others

    def _try(
        self, picture: Picture, exact: list[Samples], step: float, planes: range
    ) -> tuple[list[Samples], list[Plane]]:
        values = []
        for index in planes:
            norms, bands = self._norms[index], self._bands[index]
            drops = self._drops(step, norms)
            worth = _ERROR_PER_BIT * (step / norms) ** 2
            worth[0] = 0  # a dead zone in LL would only show as blotches
            scratch, wanted = self._scratch[index], exact[index]
            chosen = _quantise(wanted, bands, drops, worth, self._fraction_bits)
            synthesise(chosen, bands, scratch)
            if self._second_look and index == 0:
                _to_error(picture.planes[0].reshape(-1), scratch.reshape(-1))
                wanted = _nudge(wanted, chosen, correlate(scratch, bands), bands, norms)
                chosen = _quantise(wanted, bands, drops, worth, self._fraction_bits)
                synthesise(chosen, bands, scratch)
            values.append(chosen)
        if self._rgb and planes:
            _to_rgb(*self._scratch)
        return values, [_to_bytes(self._scratch[index]) for index in planes]


def _miss(spare_db: float) -> float:
    """Falling short is the worse, and falling far short is worse than being exact."""
    return spare_db if spare_db > 0 else -spare_db * (2 if spare_db > -1 else 100)


@kernel
def _centre(plane: Plane, samples: Samples, one: int, middle: int) -> None:
    for j in range(len(plane)):
        samples[j] = plane[j] * one - middle


@kernel
def _to_bytes(samples: Samples) -> Plane:
    plane = np.empty(samples.shape, np.uint8)
    source, target = samples.reshape(-1), plane.reshape(-1)
    for j in range(len(source)):
        target[j] = min(max(i32(source[j] + 128), i32(0)), i32(255))
    return plane


@kernel
def _to_error(source: Plane, samples: Samples) -> None:
    for j in range(len(source)):
        decoded = min(max(i32(samples[j] + 128), i32(0)), i32(255))
        samples[j] = (source[j] - decoded) << _FRACTION_BITS


@kernel
def _nudge(
    exact: Samples, chosen: Samples, pull: Samples, bands: Bands, norms: NDArray[np.float64]
) -> Samples:
    """Move each coefficient towards the value that is best, given the others as they were chosen.

    The wavelet is not orthogonal, so neighbours can make up for part of each other's errors.
    """
    for index in range(len(bands)):
        start, end = bands[index, 0], bands[index, 0] + bands[index, 1] * bands[index, 2]
        true, value, out = exact[start:end], chosen[start:end], pull[start:end]
        per_pull = np.float32(1 / norms[index] ** 2)
        for j in range(len(out)):
            off = np.float32(i32((value[j] << _FRACTION_BITS) - true[j]))
            out[j] = true[j] + i32(np.float32(_NUDGE) * (off + np.float32(out[j]) * per_pull))
    return pull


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
    flat = np.empty_like(exact)
    for index in range(len(bands)):
        source, target = band(exact, bands, index), band(flat, bands, index)
        rows, columns = source.shape
        one, down = 1 << fraction_bits, fraction_bits & 7
        step = one << drops[index]
        # Where no plane is dropped a value decodes as it stands, elsewhere to its bin's middle.
        half, nudge = (
            (i32(step >> 1), i32(-worth[index] * one * one * _NEXT_BITS / (2 * step)))
            if drops[index]
            else (i32(0), i32(one >> 1))
        )
        keep, cap, smallest = i32(-step), i32(2 * step), i32(step + half)
        # Keeping c as `smallest` saves 2 * c * smallest - smallest**2 of squared error.
        per_bit = worth[index] * one * one / (2 * smallest)
        lone = np.float32(smallest / 2 + per_bit * _LONE_BITS)
        crowded = np.float32(smallest / 2 + per_bit * _CROWDED_BITS)
        relief = np.float32((lone - crowded) / (_CROWD * step))
        floor = i32(step // 2)  # neighbours below this are noise that will be zeroed too
        sizes = np.zeros((3, columns), np.int32)
        sums = np.zeros(columns + 2, np.int32)
        for i in range(-1, rows):
            below = sizes[(i + 1) % 3]
            ahead = source[min(i + 1, rows - 1)]
            for j in range(columns):
                size = i32(abs(ahead[j]))
                below[j] = min(size, cap) if size > floor else i32(0)
            if i < 0:
                continue
            above, own, row, out = sizes[(i + 2) % 3], sizes[i % 3], source[i], target[i]
            for j in range(columns):
                sums[j + 1] = above[j] + own[j] + below[j]
            for j in range(columns):
                around = np.float32(i32(sums[j] + sums[j + 1] + sums[j + 2] - own[j]))
                size = i32(abs(row[j]))
                kept = i32(max(i32(size + nudge & keep | half), smallest) >> down)
                kept = kept if np.float32(size) > max(lone - relief * around, crowded) else i32(0)
                out[j] = kept if row[j] >= 0 else i32(-kept)
    return flat
