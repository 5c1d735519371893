"""Maxshift (ITU-T T.800, annex H) for a region of any shape, from an encoder that has none.

We scale the region's coefficients above all others and invert the wavelet. OpenJPEG's forward
transform of that carrier gives our coefficients back, and it codes them with layers that end on
bit-planes. A main header of our own then declares the shift and the planes that we dropped.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy import int32 as i32
from numpy.typing import NDArray

from codec.jpeg2000 import codestream, openjpeg
from codec.jpeg2000.quantiser import Quantised, planes_to_drop
from codec.jpeg2000.wavelet import WHOLLY_INSIDE, Bands, Samples, band_norms, spread, synthesise
from codec.pictures.cells import Cells
from codec.support.kernels import kernel

# How many bit-planes each layer of a region leaves for the later ones.
_LOSSY_LAYERS = (4, 2, 1, 0)
_LOSSLESS_LAYERS = (8, 6, 4, 0)
# A coefficient on the region's fringe joins it if it mends this many bits' worth of error there.
_FRINGE_BITS = 3.0

Shares = NDArray[np.uint8]


@dataclass(frozen=True)
class Layers:
    """A coded picture: the region's layers, then the background's. Either may be absent."""

    header: bytes  # the main header, with room left for comments at its end
    packets: bytes
    packet_lengths: list[int]
    planes_left: tuple[int, ...]  # by each layer of either kind
    roi_layers: int


def encode(
    picture: Quantised, region: Cells | None, *, background: bool = True, terminate: bool = False
) -> Layers:
    """Code `region` ahead of the rest; None is the whole picture, which needs no shift.

    With `terminate`, every coding pass ends its codeword, so that any prefix decodes exactly.
    """
    video_format = picture.format
    levels = codestream.level_count(video_format)
    norms = band_norms(levels)
    planes_left = _LOSSLESS_LAYERS if picture.lossless else _LOSSY_LAYERS
    cuts = np.array([planes_to_drop(picture.step * 2**left, norms) for left in planes_left])
    cuts -= picture.drops[0]
    cuts[-1] = 0
    cuts[0, 0] = cuts[1, 0]  # a coarser LL would turn the first layer into grey patches

    empty = region is not None and not region.grid.any()
    if region is None or (empty and background):
        chosen = [np.zeros(0, np.uint8)] * len(picture.values)
    else:
        chosen = _choose(picture, region, norms)
    peaks = np.array(list(map(_peaks, picture.values, chosen, picture.bands)))
    shift = 0
    if region is not None and background and not empty:
        shift = int(peaks[..., 1].max()).bit_length() + 1  # OpenJPEG's decoder needs a spare plane
        roi_cuts = cuts + shift
        # A cut codeword may garble its last symbols, so let those be the spare plane's.
        roi_cuts[-1] -= picture.lossless
        cuts = np.concatenate([roi_cuts, np.minimum(cuts, roi_cuts[-1])])

    # OpenJPEG allows a subband its declared precision, its gain and the guard bits, less one.
    gains = np.array([0, *[1, 1, 2] * levels])
    drops = np.array(picture.drops)
    needed = np.frexp(peaks[..., 0] >> drops)[1] + shift
    guard_bits = max(1, int((needed - gains).max()) - openjpeg.CARRIER_BITS + 1)
    exponents = openjpeg.CARRIER_BITS + gains + guard_bits - codestream.GUARD_BITS + drops - shift

    def fill(carrier: list[Samples]) -> None:
        for index, plane in enumerate(carrier):
            bands = picture.bands[index]
            scaled = _scale(picture.values[index], chosen[index], bands, drops[index], shift)
            synthesise(scaled, bands, plane)

    by_resolution = np.concatenate([cuts[:, :1], cuts[:, :1], cuts], axis=1)
    coded = openjpeg.compress(
        video_format, fill, by_resolution.reshape(len(cuts), -1, 3), guard_bits, terminate=terminate
    )
    segments = [
        codestream.size_segment(video_format),
        codestream.style_segment(video_format, len(cuts), terminate),
        *codestream.range_segments(exponents.tolist()),
        *codestream.shift_segments(len(picture.values), shift),
    ]
    header = codestream.SOC + b"".join(map(bytes, segments))
    roi_layers = 0 if empty else len(planes_left)
    return Layers(header, *codestream.split_packets(coded), planes_left, roi_layers)


def _choose(picture: Quantised, region: Cells, norms: NDArray[np.float64]) -> list[Shares]:
    """For each plane, 1 where a coefficient belongs to the region."""
    least = WHOLLY_INSIDE * _FRINGE_BITS * picture.error_per_bit / norms**2
    least[0] = 0  # LL holds the brightness itself
    if picture.lossless:
        least[:] = 0
    shares: dict[tuple[int, int], Shares] = {}
    chosen = []
    for index, subsampling in enumerate(picture.format.subsampling):
        bands = picture.bands[index]
        if subsampling not in shares:
            inside = region.samples(picture.format.plane_shapes[index], subsampling)
            shares[subsampling] = spread(inside.view(np.uint8) * np.uint8(WHOLLY_INSIDE), bands)
        chosen.append(_worthwhile(picture.values[index], shares[subsampling], bands, least))
    return chosen


@kernel
def _worthwhile(
    values: Samples, shares: Shares, bands: Bands, least: NDArray[np.float64]
) -> Shares:
    chosen = np.empty_like(shares)
    for index in range(len(bands)):
        start, end = bands[index, 0], bands[index, 0] + bands[index, 1] * bands[index, 2]
        value, share, out = values[start:end], shares[start:end], chosen[start:end]
        bar = np.float32(least[index])
        for j in range(len(value)):
            mended = np.float32(value[j]) * np.float32(value[j]) * np.float32(share[j])
            out[j] = (share[j] > WHOLLY_INSIDE // 2) | (mended > bar)
    return chosen


@kernel
def _peaks(values: Samples, chosen: Shares, bands: Bands) -> NDArray[np.int64]:
    """Each subband's largest magnitude, and the largest outside the region if there is one."""
    peaks = np.zeros((len(bands), 2), np.int64)
    for index in range(len(bands)):
        start, end = bands[index, 0], bands[index, 0] + bands[index, 1] * bands[index, 2]
        value, inside = values[start:end], chosen[start:end]
        overall = outside = i32(0)
        for j in range(len(value)):
            overall = max(overall, i32(abs(value[j])))
        for j in range(len(inside)):
            outside = max(outside, i32(i32(abs(value[j])) * (1 - inside[j])))
        peaks[index, 0], peaks[index, 1] = overall, outside
    return peaks


@kernel
def _scale(
    values: Samples, chosen: Shares, bands: Bands, drops: NDArray[np.int64], shift: int
) -> Samples:
    """The coefficients to code. With a region and no shift, the background is left out."""
    flat = np.empty_like(values)
    for index in range(len(bands)):
        start, end = bands[index, 0], bands[index, 0] + bands[index, 1] * bands[index, 2]
        value, inside, out = values[start:end], chosen[start:end], flat[start:end]
        drop, up, keep = drops[index] & 31, shift & 31, i32(shift > 0)
        if len(chosen) == 0:
            for j in range(len(value)):
                size = i32(abs(value[j])) >> drop
                out[j] = size if value[j] >= 0 else -size
        # Shifting up first keeps the midpoint bit, which whole frames decode as it stands.
        for j in range(len(inside)):
            size = i32(abs(value[j]))
            size = i32(size << up) >> drop if inside[j] else (size >> drop) * keep
            out[j] = size if value[j] >= 0 else -size
    return flat
