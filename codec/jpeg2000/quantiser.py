"""Finds how coarsely a picture may be quantised, and still decode to a chosen PSNR."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from codec.jpeg2000.codestream import level_count
from codec.jpeg2000.subbands import Chunks
from codec.jpeg2000.transform import Transform
from codec.jpeg2000.wavelet import band_norms
from codec.pictures.picture import Plane, VideoFormat

_LOSSLESS_STEP = 0.25  # fine enough that no subband drops a plane
# Squared error that one bit is worth, over the squared step.
_ERROR_PER_BIT = 0.14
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
_MAX_LIFT, _MAX_BIAS = 1.5, 0.2  # in grey levels
# After how much new coding, in whole pictures, the PSNR is measured again, and the lifts.
_CHECK_EVERY, _LIFT_EVERY = 0.1, 4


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
        return self.size == _LOSSLESS_STEP


def lossless_step(video_format: VideoFormat) -> Step:
    shape = len(video_format.plane_shapes), 3 * level_count(video_format) + 1
    drops, worth = np.zeros(shape, np.int64), np.zeros(shape)
    return Step(_LOSSLESS_STEP, _ERROR_PER_BIT * _LOSSLESS_STEP**2, drops, worth)


def planes_to_drop(
    step: float | NDArray[np.float64], norms: NDArray[np.float64]
) -> NDArray[np.int64]:
    octaves = np.log2(step / norms) + _COARSER_OCTAVES
    # Or HL and LH, whose norms are equal, would lose a plane together in one large jump.
    octaves[1::3] += _STAGGER_OCTAVES
    octaves[2::3] -= _STAGGER_OCTAVES
    return np.maximum(0, octaves.round()).astype(np.int64)


class Quantiser:
    """Keeps a transform's decoded picture at `psnr`. None is exact."""

    def __init__(self, transform: Transform, psnr: float | None, *, quick: bool = False) -> None:
        self.psnr, self._transform, video_format = psnr, transform, transform.format
        self._rgb = video_format.layout == "rgb"
        chroma = _RGB_CHROMA_NORM if self._rgb else _CHROMA_NORM
        weights = (1, chroma, chroma)[: len(video_format.plane_shapes)]
        self._norms = [band_norms(transform.subbands.depth) * weight for weight in weights]
        noise = 255 / 10 ** (psnr / 20) if psnr else 0
        self._max_step = min(_MAX_STEP, _MAX_STEP_OVER_NOISE * noise)
        self._noise = noise
        self.step = (
            self._step_of(min(3 * noise, self._max_step)) if psnr else lossless_step(video_format)
        )
        # The PSNR jumps where a plane is dropped. If no step hits it, the nearest miss is kept.
        self._settled_db = 0.0
        fractions = psnr and psnr <= _FRACTIONS_UP_TO_DB
        # RGB's differences take one more of the 16 bits.
        self._fraction_bits = _FRACTION_BITS - self._rgb if fractions else 0
        self._second_look = bool(fractions) and not (quick or self._rgb)
        # The decoder's rounding darkens a plane by up to a level; this much is added to make up.
        self._lifts = [0.0] * len(weights)
        self._planes, self._judged = range(len(weights)), range(3 if self._rgb else 1)
        self._since_check = self._since_lifts = math.inf
        self.spare_db = 0.0  # of the decoded picture over `psnr`, as last measured

    def update(self, chunks: Chunks) -> None:
        """Follow a change of the source in these chunks, with another step if that is needed."""
        transform, before = self._transform, self.step
        if self._since_check == math.inf:
            chunks = transform.subbands.chunks(True)
        transform.analyse(chunks, self._fraction_bits, self._lifts)
        self._quantise(chunks, self._planes)
        share = np.count_nonzero(chunks) / len(chunks)
        self._since_lifts += share
        if self.psnr is None or self._since_check + share < _CHECK_EVERY:
            self._since_check = min(self._since_check + share, _CHECK_EVERY)
            return
        self._since_check = 0
        self._aim()
        if self._fraction_bits and (self._since_lifts >= _LIFT_EVERY or self.step is not before):
            self._since_lifts = 0
            if self._adjust_lifts():
                everywhere = transform.subbands.chunks(True)
                transform.analyse(everywhere, self._fraction_bits, self._lifts)
                self._quantise(everywhere, self._planes)
                self._aim()

    def spare_db_for(self, planes: Planes) -> float:
        """By how much the decoded picture is closer to these planes than asked."""
        decoded = self._transform.decoded
        error = sum(cv2.norm(planes[i], decoded[i], cv2.NORM_L2SQR) for i in self._judged)
        mean = max(error, 0.1) / (len(self._judged) * decoded[0].size)
        return 10 * math.log10(255**2 / mean) - (self.psnr or 0)

    def _quantise(self, chunks: Chunks, planes: range) -> None:
        step = self.step
        self._transform.quantise(chunks, planes, step.drops, step.worth, twice=self._second_look)

    def _holds(self) -> bool:
        if self.step.size == self._max_step and self.spare_db > 0:
            return True
        return abs(self.spare_db - _AIM_DB - self._settled_db) <= _TOLERANCE_DB

    def _step_of(self, size: float) -> Step:
        sizes = np.full(len(self._norms[0]), size)
        sizes[0] = min(size, _MAX_LL_STEP_OVER_NOISE * self._noise)
        drops = np.array([planes_to_drop(sizes, norms) for norms in self._norms])
        worth = _ERROR_PER_BIT * (size / np.array(self._norms)) ** 2
        worth[:, 0] = 0  # a dead zone in LL would only show as blotches
        patching = _ERROR_PER_BIT * min(size, _MAX_PATCH_STEP_OVER_NOISE * self._noise) ** 2
        return Step(size, patching, drops, worth)

    def _adjust_lifts(self) -> bool:
        """Whether any changed. Tiny changes are left out, so a still scene stays still."""
        transform, before = self._transform, self._lifts.copy()
        for index, pair in enumerate(zip(transform.source, transform.decoded, strict=True)):
            wanted, got = (cv2.mean(plane[::3])[0] for plane in pair)
            # Chasing LL's own quantisation error would make a flat plane flicker.
            got -= transform.coarse_error(0 if self._rgb else index)
            lift = min(max(self._lifts[index] + wanted - got, 0), _MAX_LIFT)
            if abs(lift - self._lifts[index]) > _MAX_BIAS:
                self._lifts[index] = lift
        return self._lifts != before

    def _aim(self) -> None:
        """Measure the PSNR, and search for a better step if it is off."""
        transform = self._transform
        self.spare_db = self.spare_db_for(transform.source)
        if self._holds():
            return
        everywhere, first = transform.subbands.chunks(True), self.step
        too_fine, too_coarse, best = 0.0, math.inf, (self.spare_db, first)
        for _ in range(_MAX_TRIES):
            size, off_db = self.step.size, self.spare_db - _AIM_DB
            too_fine, too_coarse = (size, too_coarse) if off_db > 0 else (too_fine, size)
            guess = size * 2 ** (off_db / _DB_PER_OCTAVE)
            if too_fine and too_coarse < math.inf:  # the PSNR jumps, so keep away from both ends
                quarter = (too_coarse / too_fine) ** 0.25
                guess = min(max(guess, too_fine * quarter), too_coarse / quarter)
            guess = min(max(guess, _MIN_STEP), self._max_step)
            if abs(off_db) <= _TOLERANCE_DB / 2 or guess == size:
                break
            if too_coarse < _CLOSEST_STEPS * too_fine:
                break
            self.step = self._step_of(guess)
            self._quantise(everywhere, self._judged)
            self.spare_db = self.spare_db_for(transform.source)
            if _miss(self.spare_db) < _miss(best[0]):
                best = self.spare_db, self.step
        if self.step is not best[1]:
            self.spare_db, self.step = best
            self._quantise(everywhere, self._judged)
        if self.step is not first:
            self._quantise(everywhere, self._planes[len(self._judged) :])
        off_db = self.spare_db - _AIM_DB
        self._settled_db = off_db if abs(off_db) > _TOLERANCE_DB / 2 else 0.0


def _miss(spare_db: float) -> float:
    """Ranks PSNRs that are off the target: one over it is better than one as far under it."""
    return spare_db if spare_db > 0 else -spare_db * (3 if spare_db > -0.5 else 100)
