"""Has OpenJPEG code single blocks.

OpenJPEG codes only pictures, but a block's bytes depend only on its coefficients, its size and its
subband's orientation. So blocks go in as a carrier: a picture of many small components, each of
which one level of the wavelet turns into four of our blocks, one of each orientation.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
from numba import carray
from numpy.typing import NDArray

from codec.jpeg2000 import codestream, openjpeg
from codec.jpeg2000.blocks import BLOCK, LAYER, BlockLayout, Codewords, Table, block_layout
from codec.jpeg2000.codestream import BLOCK_SIDE
from codec.jpeg2000.packets import read_packets
from codec.jpeg2000.subbands import CHUNK_COLUMNS, Levels, Samples, level_at, subbands_of
from codec.jpeg2000.wavelet import synthesise
from codec.support.kernels import kernel, pointer_to
from codec.support.vectors import convert, load, store, where

_BITS = 16  # OpenJPEG's fixed allocation counts 16ths of the precision, so only 16 names planes
_GUARD_BITS = b"GUARD_BITS=7"  # room for the largest coefficients under the largest shift
_MAX_LAYERS = 10  # that a fixed allocation may have
_MAX_SUBSAMPLING = 255
_MAX_COMPONENTS = 24  # so that a carrier stays in the processor's cache
_LARGEST = subbands_of(((2 * BLOCK_SIDE,) * 2,), 1)
_LARGEST_SAMPLES, _LARGEST_CHUNKS = len(_LARGEST.zeros()), len(_LARGEST.chunks(True))


@dataclass(frozen=True, eq=False)
class Batch:
    """Blocks to code. Each array has a row for each of `blocks`."""

    blocks: Table
    values: NDArray[np.int16]  # coefficients, in a square of BLOCK_SIDE
    drops: Table  # low bit-planes that are left out
    cuts: Table  # for each layer, the coded bit-plane with which it ends
    shifts: Table
    region: NDArray[np.int16] | None = None  # the values that are shifted, and 0 for the others


Shape = tuple[int, int]


@dataclass
class _Group:
    """Blocks that can share a carrier."""

    planes: int = 0  # a bit for each plane that ends a layer
    rows: dict[Shape, tuple[list[int], ...]] = field(default_factory=dict)  # by orientation

    def takes(self, shape: Shape, planes: int) -> bool:
        if (self.planes | planes).bit_count() > _MAX_LAYERS:
            return False
        return shape in self.rows or all(_reference_grid((*self.rows, shape)))


def code_blocks(layout: BlockLayout, batch: Batch) -> Codewords:
    blocks, groups = batch.blocks, list[_Group]()
    homes: dict[tuple[Shape, int], tuple[list[int], ...]] = {}
    for row, (height, width, index, planes) in enumerate(
        zip(
            *(column[blocks].tolist() for column in (layout.height, layout.width, layout.band)),
            np.bitwise_or.reduce(1 << batch.cuts, axis=1).tolist(),
            strict=True,
        )
    ):
        shape = height, width
        if (shape, planes) not in homes:
            group = next((group for group in groups if group.takes(shape, planes)), None)
            if group is None:
                groups.append(group := _Group())
            group.planes |= planes
            homes[shape, planes] = group.rows.setdefault(shape, ([], [], [], []))
        ll, hl, lh, hh = homes[shape, planes]
        alike = ll if len(ll) < len(lh) else lh  # these two are coded by the same contexts
        (hh, hl, alike)[index % 3 if index else 2].append(row)
    parts = []
    for group in groups:
        planes = np.array([n for n in range(32)[::-1] if group.planes >> n & 1])
        components = [
            (shape, rows)
            for shape, by_orientation in group.rows.items()
            for rows in zip_longest(*by_orientation, fillvalue=-1)
        ]
        grid = _reference_grid(tuple(group.rows))
        for first in range(0, len(components), _MAX_COMPONENTS):
            shapes, slots = zip(*components[first : first + _MAX_COMPONENTS], strict=True)
            parts.append(_code_carrier(batch, grid, shapes, np.array(slots), planes))
    return Codewords.joined(parts)


def _reference_grid(shapes: Iterable[Shape]) -> Shape:
    heights, widths = map(frozenset, zip(*shapes, strict=True))
    return _common_side(heights), _common_side(widths)


@functools.lru_cache(maxsize=4096)
def _common_side(sides: frozenset[int]) -> int:
    """A length that subsampling can turn into twice each of these, or 0 (T.800, B.2)."""
    lengths = np.arange(2 * max(sides), 2 * min(sides) * _MAX_SUBSAMPLING + 1)
    for side in sides:
        lengths = lengths[-(-lengths // -(-lengths // (2 * side))) == 2 * side]
    return int(lengths[0]) if len(lengths) else 0


def _code_carrier(
    batch: Batch, grid: Shape, shapes: Sequence[Shape], slots: Table, planes: Table
) -> Codewords:
    """`slots` has, for each component and orientation, a row of the batch or -1."""
    region = batch.values if batch.region is None else batch.region

    def fill(addresses: Table) -> None:
        levels = np.concatenate([_levels_of(shape) for shape in shapes])
        _fill(batch.values, region, batch.drops, batch.shifts, slots, levels, addresses)

    parameters = openjpeg.encoder_defaults()
    parameters.tcp_numlayers, parameters.numresolution = len(planes), 2
    parameters.cblockw_init = parameters.cblockh_init = BLOCK_SIDE
    parameters.mode = codestream.block_style()
    matrix = np.repeat(_BITS - planes, 2 * 3).astype(np.int32)  # by layer, resolution and band
    parameters.cp_fixed_alloc, parameters.cp_matrice = 1, matrix.ctypes.data
    steps = [(-(-grid[1] // (2 * width)), -(-grid[0] // (2 * height))) for height, width in shapes]
    coded = openjpeg.compress(grid, steps, fill, parameters, [_GUARD_BITS], bits=_BITS, signed=True)
    *_, (_, end) = codestream.walk(lambda _: coded)
    packets = memoryview(coded)[end + len(codestream.SOD) : -len(codestream.EOC)]
    carrier = block_layout(((2, 2),) * len(slots), 1)  # one block a subband, whatever its size
    codewords, _ = read_packets(carrier, len(planes), packets)
    pieces = codewords.pieces
    rows = slots[carrier.component, carrier.band][pieces[:, BLOCK]]
    pieces[:, LAYER] = (batch.cuts[rows] > planes[pieces[:, LAYER], None]).sum(axis=1)
    pieces[:, BLOCK] = batch.blocks[rows]
    return codewords


@functools.lru_cache(maxsize=256)
def _levels_of(block: Shape) -> Levels:
    return subbands_of(((2 * block[0], 2 * block[1]),), 1).levels


@kernel
def _fill(
    values: Samples,
    region: Samples,
    drops: Table,
    shifts: Table,
    slots: Table,
    levels: Levels,
    addresses: Table,
) -> None:
    """Write each component's samples to its address."""
    subbands, chunks = np.empty(_LARGEST_SAMPLES, np.int32), np.ones(_LARGEST_CHUNKS, np.bool_)
    for component in range(len(slots)):
        level = level_at(levels[component], 0)
        rows, columns, stride = level.rows, level.columns, level.stride
        for orientation in range(4):
            row, start = (
                slots[component, orientation],
                level.start + orientation * level.spacing,
            )
            if row < 0:
                subbands[start : start + rows * stride] = 0
                continue
            drop, shift = drops[row] & 31, shifts[row] & 31
            for i in range(rows):
                for j in range(0, columns, CHUNK_COLUMNS):
                    at = (row * BLOCK_SIDE + i) * BLOCK_SIDE + j
                    value = convert(load(values, at, CHUNK_COLUMNS), np.int32)
                    size = max(value, 0 - value)
                    # Shifting up first keeps the midpoint bit, which whole frames decode as it is.
                    size = where(load(region, at, CHUNK_COLUMNS) != 0, size << shift, size) >> drop
                    store(subbands, start + i * stride + j, where(value < 0, 0 - size, size))
        out = carray(pointer_to(addresses[component]), (2 * rows, 2 * columns), np.int32)
        synthesise(subbands, levels[component], chunks, 0, out)
