"""Our packet headers, against OpenJPEG's and FFmpeg's."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.container import Reader
from codec.errors import DamagedError
from codec.jpeg2000 import codestream, openjpeg
from codec.jpeg2000.blocks import BLOCK, LAYER, LENGTH, OFFSET, PASSES, Codewords, block_layout
from codec.jpeg2000.packets import read_packets, write_packets
from codec.roi import frame
from tests.coding import same_planes

FORMATS = Path(__file__).parents[2] / "formats"


def contents(codewords):
    """Each block's passes and bytes in each layer."""
    found = {}
    for piece in codewords.pieces:
        passes, data = found.get((piece[BLOCK], piece[LAYER]), (0, b""))
        data += codewords.data[piece[OFFSET] :][: piece[LENGTH]].tobytes()
        found[piece[BLOCK], piece[LAYER]] = passes + piece[PASSES], data
    return found


def random_blocks(layout, layers, rng, terminated):
    density, rows = rng.choice([0.02, 0.3, 1]), []
    for block, layer in np.argwhere(rng.random((len(layout), layers)) < density):
        passes = rng.integers(1, 112 // layers + 1)
        for count in [1] * min(passes, 5) if terminated else [passes]:
            rows.append((block, layer, count, rng.integers(99), rng.choice([0, 1, 7, 255, 900])))
    words = Codewords(np.array(rows, np.int64).reshape(-1, 5), rng.integers(0, 256, 999, np.uint8))
    return words, rng.integers(0, 30, len(layout))


@given(st.integers(8, 700), st.integers(8, 500), st.integers(1, 8), st.booleans(), st.integers(0))
def test_what_is_written_is_read(width, height, layers, terminated, seed):
    layout = block_layout(((height, width),) * (1 + seed % 2 * 2), seed % 4)
    words, zero_planes = random_blocks(layout, layers, np.random.default_rng(seed), terminated)
    data, lengths = write_packets(layout, layers, words, zero_planes, terminated=terminated)
    read, read_planes = read_packets(layout, layers, data, terminated=terminated)
    assert (sum(lengths), len(lengths)) == (len(data), layers * len(layout.grids) * (seed % 4 + 1))
    assert contents(read) == contents(words) == contents(read.trimmed())
    included = words.pieces[:, BLOCK]
    assert np.array_equal(read_planes[included], zero_planes[included])


@pytest.mark.parametrize("name", ["v1-roi.mj2", "v1-lossless.mj2"])
def test_packets_that_openjpeg_wrote_decode_the_same_when_written_again(name):
    with Reader(FORMATS / name) as reader:
        layout = block_layout(reader.format.plane_shapes, codestream.level_count(reader.format))
        for data in map(reader.read, range(len(reader))):
            info = frame.describe(lambda _, data=data: data)
            layers = len(info.rung_bytes) // info.resolutions
            blocks = read_packets(layout, layers, data[info.header_bytes : -2])
            body, _ = write_packets(layout, layers, *blocks)
            head = data[: info.header_bytes - codestream.TILE_HEADER_BYTES]
            again = head + codestream.tile_header(len(body)) + body + codestream.EOC
            ours, theirs = (
                next([p.copy() for p in planes] for planes in openjpeg.decompress(stream))
                for stream in (again, data)
            )
            assert same_planes(ours, theirs)


@pytest.mark.parametrize("terminated", [False, True])
def test_fuzzed_packets_are_refused_or_stay_within_their_bytes(terminated):
    rng, layout = np.random.default_rng(0), block_layout(((200, 300), (100, 150), (100, 150)), 3)
    refused = 0
    for trial in range(3000):
        if trial % 50 == 0:
            words, zero_planes = random_blocks(layout, 4, rng, terminated)
            words.pieces[:, LENGTH] %= 5
            intact, _ = write_packets(layout, 4, words, zero_planes, terminated=terminated)
        data = bytearray(intact[: rng.integers(1, len(intact))] if trial % 5 == 0 else intact)
        at = rng.integers(len(data))
        data[at : at + 1] = (bytes(40), b"\xff" * 40, rng.bytes(1), rng.bytes(1))[trial % 4]
        try:
            read, _ = read_packets(layout, 4, data, terminated=terminated)
        except DamagedError:
            refused += 1
        else:
            assert (read.pieces[:, OFFSET] + read.pieces[:, LENGTH] <= len(data)).all()
            assert (read.pieces[:, BLOCK] < len(layout)).all()
    assert 1000 < refused < 2900
