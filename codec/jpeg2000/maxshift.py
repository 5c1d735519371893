"""Maxshift (ITU-T T.800, annex H) for a region of any shape, coding only the blocks that need it.

A block that holds both region and background is coded with the region's coefficients shifted above
all others. Any other block is coded as it stands and merely declared as shifted, in the layers
of its own kind. So its bytes suit any frame, and are kept until its coefficients change. FFmpeg
before 7.1 also needs this: it rejects a block that lies wholly under the shift.
"""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from codec.jpeg2000 import codestream
from codec.jpeg2000.blocks import BLOCK, LAYER, LENGTH, OFFSET, Codewords, Table
from codec.jpeg2000.carrier import Batch, code_blocks
from codec.jpeg2000.codestream import Layers
from codec.jpeg2000.coefficients import Coefficients, Flags, peaks
from codec.jpeg2000.packets import write_packets
from codec.jpeg2000.quantiser import Step, planes_to_drop
from codec.jpeg2000.subbands import Samples
from codec.jpeg2000.wavelet import band_norms
from codec.pictures.cells import Cells

# How many bit-planes each layer of a region leaves for the later ones.
_LOSSY_LAYERS = (4, 2, 1, 0)
_LOSSLESS_LAYERS = (8, 6, 4, 0)
_LAYERS = len(_LOSSY_LAYERS)
# OpenJPEG only estimates where a codeword may be cut. With these bytes more it is always enough.
_EXACT_CUT_BYTES = 3


class _Kept:
    """The bytes of the unshifted blocks as of one frame. Whichever thread needs them makes them."""

    def __init__(self, make: Callable[[], Codewords]) -> None:
        self._made: Callable[[], Codewords] | Codewords = make
        self._lock = threading.Lock()

    def get(self) -> Codewords:
        with self._lock:
            if not isinstance(self._made, Codewords):
                self._made = self._made()
            return self._made


def planes_left_by(step: Step) -> tuple[int, ...]:
    return _LOSSLESS_LAYERS if step.lossless else _LOSSY_LAYERS


class MaxshiftCoder:
    """`plan` runs in order, and copies what it needs. Any thread may then run what it returns."""

    def __init__(self, coefficients: Coefficients) -> None:
        self._coefficients, self._layout = coefficients, coefficients.layout
        self._norms = band_norms(self._layout.levels)
        self._kept = _Kept(lambda: Codewords.joined([]))
        self._kept_planes = np.zeros(len(self._layout), np.int64)
        self._drops = np.zeros(len(self._layout), np.int64)
        self._cuts = np.zeros((len(self._layout), _LAYERS), np.int64)
        self._step: Step | None = None

    def plan(self, step: Step, region: Cells | None, *, background: bool) -> Callable[[], Layers]:
        """Code `region` ahead of the rest. None is the whole picture, which needs no shift."""
        layout = self._layout
        self._adopt(step)
        planes_left = planes_left_by(step)
        has_region = region is not None and bool(region.grid.any())
        roi_layers = _LAYERS if has_region or region is None else 0
        layers = 2 * _LAYERS if has_region and background else _LAYERS
        planes, background_planes = np.zeros((2, len(layout)), np.int64)
        shift, in_region, batch = 0, planes > 0, None
        if region and has_region:
            blocks, chosen = self._coefficients.of_region(region, self._bit_worth(step))
            values = self._coefficients.of_blocks(blocks) if background else chosen
            within, outside = _bit_lengths(peaks(values, chosen))
            if background:
                shift = int(outside.max(initial=0)) + 1  # decoders need a spare plane
            batch = self._batch(blocks, values, shift * (outside > 0), chosen)
            in_region[blocks], planes[blocks], background_planes[blocks] = True, within, outside
        kept = self._keep(~in_region) if background else None
        if kept:
            planes = np.where(in_region, planes, self._kept_planes)
        allowed = np.ones(len(self._norms), np.int64)
        np.maximum.at(allowed, layout.band, np.maximum(planes, background_planes))
        segments = [
            codestream.size_segment(self._coefficients.format),
            codestream.style_segment(self._coefficients.format, layers),
            codestream.range_segment(allowed.tolist()),
            *codestream.shift_segments(layout.components if shift else 0, shift),
        ]

        def code() -> Layers:
            parts = [code_blocks(layout, batch)] if batch else []
            if parts and background and step.lossless:
                parts[0] = _cut_exactly(parts[0])
            if kept:
                parts.append(kept.get().of(~in_region).delayed(layers - _LAYERS))
            zero_planes = allowed[layout.band] - planes
            packets = write_packets(layout, layers, Codewords.joined(parts), zero_planes)
            header = codestream.SOC + b"".join(map(bytes, segments))
            return Layers(header, *packets, planes_left, roi_layers)

        return code

    def _adopt(self, step: Step) -> None:
        """Blocks whose dropped planes or layers differ at this step must be coded again."""
        if step is self._step:
            return
        left = planes_left_by(step)
        cuts = np.array([planes_to_drop(step.size * 2**n, self._norms) for n in left])
        cuts -= step.drops[0]
        cuts[-1] = 0
        cuts[0, 0] = cuts[1, 0]  # a coarser LL would turn the first layer into grey patches
        drops, cuts = (
            step.drops[self._layout.component, self._layout.band],
            cuts.T[self._layout.band],
        )
        self._coefficients.changed |= (drops != self._drops) | (cuts != self._cuts).any(axis=1)
        self._step, self._drops, self._cuts = step, drops, cuts

    def _bit_worth(self, step: Step) -> NDArray[np.float64]:
        worth = step.error_per_bit * (not step.lossless) / self._norms**2
        worth[0] = 0  # LL holds the brightness itself
        return worth

    def _batch(
        self, blocks: Table, values: Samples, shifts: Table, region: Samples | None = None
    ) -> Batch:
        cuts, shift = self._cuts[blocks], shifts[:, None]
        cuts = np.hstack([cuts + shift, np.minimum(cuts, shift)])
        return Batch(blocks, values, self._drops[blocks], cuts, shifts, region)

    def _keep(self, needed: Flags) -> _Kept:
        """Bring the kept bytes of these blocks up to date."""
        stale = self._coefficients.changed & needed
        if stale.any():
            self._coefficients.changed &= ~stale
            blocks = np.flatnonzero(stale)
            values = self._coefficients.of_blocks(blocks)
            self._kept_planes[blocks] = planes = _bit_lengths(peaks(values, values))[0]
            if not planes.all():
                blocks, values = blocks[planes > 0], values[planes > 0]
            batch, before = self._batch(blocks, values, np.zeros_like(blocks)), self._kept

            def make() -> Codewords:
                fresh = code_blocks(self._layout, batch)
                return Codewords.joined([before.get().of(~stale), fresh]).trimmed()

            self._kept = _Kept(make)
        return self._kept


def _bit_lengths(magnitudes: Table) -> Table:
    return np.frexp(magnitudes)[1].astype(np.int64)


def _cut_exactly(codewords: Codewords) -> Codewords:
    """Moves the first bytes of each block's background to the end of its region."""
    pieces = codewords.pieces
    if not len(pieces):  # a region of mid-grey has no coefficients
        return codewords
    exact = Codewords(pieces[np.argsort(pieces[:, BLOCK], kind="stable")], codewords.data).trimmed()
    pieces, ends = exact.pieces, exact.pieces[:, OFFSET] + exact.pieces[:, LENGTH]
    block_ends = np.zeros(pieces[:, BLOCK].max(initial=0) + 1, np.int64)
    block_ends[pieces[:, BLOCK]] = ends
    cuts = np.zeros_like(block_ends)
    in_region = pieces[:, LAYER] < _LAYERS
    cuts[pieces[in_region, BLOCK]] = ends[in_region]
    wanted = np.minimum(cuts + _EXACT_CUT_BYTES, block_ends)
    wanted += (wanted < block_ends) & (exact.data[wanted - 1] == 0xFF)  # B.10.7.1 forbids that end
    moved = np.where(
        ends >= cuts[pieces[:, BLOCK]], np.maximum(ends, wanted[pieces[:, BLOCK]]), ends
    )
    pieces[:, LENGTH] = np.diff(moved, prepend=0)
    pieces[:, OFFSET] = moved - pieces[:, LENGTH]
    return exact
