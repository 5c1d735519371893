"""Reads and writes packets (ITU-T T.800, B.9 and B.10): LRCP order, one precinct a resolution.

One routine codes a header in both directions. Each field is offered the value to write, and gives
back the value that was written or read.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError
from codec.jpeg2000.blocks import (
    BLOCK,
    LAYER,
    LENGTH,
    OFFSET,
    PASSES,
    BlockLayout,
    Bytes,
    Codewords,
    Table,
    copy_bytes,
)
from codec.support.kernels import kernel

MAX_LAYERS = 16
_NEVER = 255  # a tag tree's value for a block that no layer includes
_MAX_ZERO_PLANES = 64
_MAX_PASSES = 3 * 38 - 2  # B.10.5: a block has at most 38 bit-planes
_MAX_LENGTH_BITS = 24
_FIRST_LENGTH_BITS = 3
_MAX_HEADER_BYTES = 24  # for each block and layer, and each piece
# A cursor: the next byte, the byte in hand, how many of its bits are left, and two flags.
_AT, _BYTE, _LEFT, _WRITING, _FAILED = range(5)
# A tag tree's node: its value, the least that it is known to be, and whether that is the value.
_VALUE, _LEAST, _KNOWN = range(3)


def read_packets(
    layout: BlockLayout, layers: int, data: bytes | memoryview, *, terminated: bool = False
) -> tuple[Codewords, Table]:
    """The blocks' bytes, and each block's count of zero bit-planes. `data` must end with a layer.

    With `terminated`, every coding pass has a length of its own.
    """
    if not 0 < layers <= MAX_LAYERS:
        raise DamagedError(f"a frame has 1 to {MAX_LAYERS} layers, not {layers}")
    stream = np.frombuffer(bytearray(data), np.uint8)
    # Every piece takes some bits of a header.
    most = min(len(layout) * (_MAX_PASSES if terminated else layers), 3 * len(stream))
    pieces, zero_planes = np.empty((most, 5), np.int64), np.zeros(len(layout), np.int64)
    count, ends = _code(
        layout.subbands, layers, terminated, False, stream, pieces, zero_planes, stream
    )
    if count < 0 or ends[-1] != len(stream):
        raise DamagedError("the frame's packets are malformed")
    return Codewords(pieces[:count], stream), zero_planes


def write_packets(
    layout: BlockLayout,
    layers: int,
    codewords: Codewords,
    zero_planes: Table,
    *,
    terminated: bool = False,
) -> tuple[bytes, list[int]]:
    """The packets of the first `layers` layers, and their lengths."""
    pieces = codewords.pieces[codewords.pieces[:, LAYER] < layers]
    if not len(pieces):
        count = layers * layout.components * (layout.levels + 1)
        return bytes(count), [1] * count
    pieces = pieces[np.argsort(pieces[:, LAYER] * len(layout) + pieces[:, BLOCK], kind="stable")]
    headers = _MAX_HEADER_BYTES * (len(pieces) + len(layout) + len(layout.subbands) * layers)
    stream = np.empty(int(pieces[:, LENGTH].sum()) + headers, np.uint8)
    count, ends = _code(
        layout.subbands, layers, terminated, True, stream, pieces, zero_planes, codewords.data
    )
    if count != len(pieces):
        raise DamagedError("the frame's blocks do not fit in packets")
    return stream[: ends[-1]].tobytes(), [b - a for a, b in pairwise([0, *ends.tolist()])]


@kernel
def _bit(stream: Bytes, cursor: Table, value: int) -> int:
    """B.10.1: a byte after 0xFF holds only seven bits."""
    if cursor[_LEFT] == 0:
        if cursor[_AT] >= len(stream):
            cursor[_FAILED] = 1
            return 0
        cursor[_LEFT] = 7 if cursor[_BYTE] == 0xFF else 8
        cursor[_BYTE] = 0 if cursor[_WRITING] else stream[cursor[_AT]]
        cursor[_AT] += 1
    cursor[_LEFT] -= 1
    if cursor[_WRITING]:
        cursor[_BYTE] |= value << cursor[_LEFT]
        stream[cursor[_AT] - 1] = cursor[_BYTE]
    return cursor[_BYTE] >> cursor[_LEFT] & 1


@kernel
def _number(stream: Bytes, cursor: Table, bits: int, value: int) -> int:
    number = 0
    for place in range(bits - 1, -1, -1):
        number = 2 * number + _bit(stream, cursor, value >> place & 1)
    return number


@kernel
def _bit_length(value: int) -> int:
    bits = 0
    while value >> bits:
        bits += 1
    return bits


@kernel
def _pass_count(stream: Bytes, cursor: Table, passes: int) -> int:
    """Table B.4: each field that is all ones leads on to a wider one."""
    least = 1
    for bits in (1, 1, 2, 5):
        escape = (1 << bits) - 1
        field = _number(stream, cursor, bits, min(passes - least, escape))
        if field < escape:
            return least + field
        least += escape
    return least + _number(stream, cursor, 7, passes - least)


@kernel
def _tree_shape(subbands: Table) -> tuple[Table, Table]:
    """Each node's parent, or -1, and each subband's depth. A leaf has its block's number."""
    blocks = subbands[-1, 1] + subbands[-1, 2] * subbands[-1, 3]
    parents = np.full(2 * blocks + 16 * len(subbands), -1, np.int64)
    depths, free = np.zeros(len(subbands), np.int64), blocks
    for index in range(len(subbands)):
        first, rows, columns = subbands[index, 1], subbands[index, 2], subbands[index, 3]
        while rows * columns > 1:
            across = (columns + 1) >> 1
            for row in range(rows):
                for column in range(columns):
                    parents[first + row * columns + column] = free + row // 2 * across + column // 2
            first, rows, columns = free, (rows + 1) >> 1, across
            free += rows * columns
            depths[index] += 1
    return parents, depths


@kernel
def _plant(tree: Table, parents: Table, leaf: int, value: int) -> None:
    """Give a leaf its value. Every node above holds the least of its leaves."""
    while leaf >= 0 and tree[leaf, _VALUE] > value:
        tree[leaf, _VALUE] = value
        leaf = parents[leaf]


@kernel
def _tag(stream: Bytes, cursor: Table, tree: Table, path: Table, depth: int, limit: int) -> int:
    """B.10.2: the value of the leaf at `path[0]`, or `limit` if it is no less than that."""
    least = 0
    for step in range(depth, -1, -1):
        node = path[step]
        least = max(least, tree[node, _LEAST])
        while not tree[node, _KNOWN] and least < limit:
            tree[node, _KNOWN] = _bit(stream, cursor, int(tree[node, _VALUE] == least))
            least += 1 - tree[node, _KNOWN]
        tree[node, _LEAST] = least
    return least


@kernel
def _code(
    subbands: Table,
    layers: int,
    terminated: bool,
    writing: bool,
    stream: Bytes,
    pieces: Table,
    zero_planes: Table,
    data: Bytes,
) -> tuple[int, NDArray[np.int64]]:
    """Write `pieces` of `data` into `stream`, or read `stream` into `pieces` and `zero_planes`.

    Gives the number of pieces, or -1 after a fault, and where each packet ends.
    """
    parents, depths = _tree_shape(subbands)
    inclusion, zeros = np.zeros((len(parents), 3), np.int64), np.zeros((len(parents), 3), np.int64)
    for node in range(len(parents)):
        inclusion[node, _VALUE] = zeros[node, _VALUE] = _NEVER
    for i in range(len(pieces) if writing else 0):
        _plant(inclusion, parents, pieces[i, BLOCK], pieces[i, LAYER])
        _plant(zeros, parents, pieces[i, BLOCK], zero_planes[pieces[i, BLOCK]])
    length_bits, passes_so_far = np.zeros(len(zero_planes), np.int64), np.zeros_like(zero_planes)
    cursor, path = np.zeros(5, np.int64), np.zeros(32, np.int64)
    cursor[_WRITING] = writing
    per_layer = subbands[-1, 0] + 1
    ends, done = np.zeros(layers * per_layer, np.int64), 0

    for layer in range(layers):
        band_end = 0
        for packet in range(per_layer):
            band_start, opening = band_end, done
            while band_end < len(subbands) and subbands[band_end, 0] == packet:
                band_end += 1
            block_end = subbands[band_end, 1] if band_end < len(subbands) else len(zero_planes)
            due = writing and done < len(pieces) and pieces[done, LAYER] == layer
            filled = _bit(stream, cursor, int(due and pieces[done, BLOCK] < block_end))
            for band in range(band_start, band_end if filled else 0):
                first, depth = subbands[band, 1], depths[band]
                for block in range(first, first + subbands[band, 2] * subbands[band, 3]):
                    stop, passes, longest = done, 0, 0
                    while writing and stop < len(pieces):
                        if pieces[stop, LAYER] != layer or pieces[stop, BLOCK] != block:
                            break
                        passes += pieces[stop, PASSES]
                        length = pieces[stop, LENGTH]
                        longest = max(longest, length) if terminated else longest + length
                        stop += 1

                    if length_bits[block]:
                        if not _bit(stream, cursor, int(passes > 0)):
                            continue
                    else:
                        path[0] = block
                        for step in range(depth):
                            path[step + 1] = parents[path[step]]
                        if _tag(stream, cursor, inclusion, path, depth, layer + 1) > layer:
                            continue
                        planes = _tag(stream, cursor, zeros, path, depth, _MAX_ZERO_PLANES)
                        if planes == _MAX_ZERO_PLANES:
                            return -1, ends
                        zero_planes[block] = planes
                        length_bits[block] = _FIRST_LENGTH_BITS

                    passes = _pass_count(stream, cursor, passes)
                    passes_so_far[block] += passes
                    bits = length_bits[block] + (0 if terminated else _bit_length(passes) - 1)
                    while _bit(stream, cursor, int(longest >> bits > 0)):
                        length_bits[block] += 1
                        bits += 1
                        if bits > _MAX_LENGTH_BITS:
                            return -1, ends
                    lengths = passes if terminated else 1
                    if passes_so_far[block] > _MAX_PASSES or done + lengths > len(pieces):
                        return -1, ends
                    for i in range(done, done + lengths):
                        length = pieces[i, LENGTH] if writing and terminated else longest
                        length = _number(stream, cursor, bits, length)
                        if not writing:
                            pieces[i, BLOCK], pieces[i, LAYER] = block, layer
                            pieces[i, PASSES], pieces[i, LENGTH] = passes // lengths, length
                    done = stop if writing else done + lengths

            cursor[_LEFT] = 0
            if cursor[_BYTE] == 0xFF:  # a header may not end with it
                _bit(stream, cursor, 0)
            cursor[_LEFT] = cursor[_BYTE] = 0
            for i in range(opening, done):
                at, length = cursor[_AT], pieces[i, LENGTH]
                if at + length > len(stream):
                    return -1, ends
                if writing:
                    copy_bytes(data, pieces[i, OFFSET], stream, at, length)
                else:
                    pieces[i, OFFSET] = at
                cursor[_AT] += length
            if cursor[_FAILED]:
                return -1, ends
            ends[layer * per_layer + packet] = cursor[_AT]
    return done, ends
