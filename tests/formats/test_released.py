"""Files of every released format version still open, whole. Never rewrite these files."""

import zlib
from dataclasses import astuple
from fractions import Fraction
from pathlib import Path

import pytest

from client.compositor import Compositor
from codec import wire
from codec.container import Reader
from codec.reading import read_pictures

HERE = Path(__file__).parent
# CRC-32 of all planes of all pictures: from whole frames, and from diffs.
STORED = {
    "v1-camera-clip.mj2": (0x21CA9936, 0xB49B27F6),
    "v1-dated-join.mj2": (0x5F0D35EF, 0xD1F5CF18),
    "v1-dated-recording.mj2": (0x5F0D35EF, 0xD1F5CF18),
    "v1-lossless.mj2": (0xDD358915, 0xDD358915),
    "v1-pixelstate.mj2": (0x667E3B9F, 0x667E3B9F),
    "v1-roi.mj2": (0x5F0D35EF, 0xD1F5CF18),
    "v1-unfinished-recording.mj2": (0x5F0D35EF, 0xD1F5CF18),
    "v2-compact.mj2": (0x21CA9936, 0xB49B27F6),
    "v2-unfinished-recording.mj2": (0x21CA9936, 0xB49B27F6),
}


def checksum(pictures):
    return zlib.crc32(b"".join(plane.tobytes() for picture in pictures for plane in picture.planes))


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file(name):
    with Reader(HERE / name) as reader:
        assert (reader.format.width, reader.format.height) == (65, 49)
        assert reader.format.pixel_aspect == Fraction(4, 3)
        assert [reader.time_ticks(i) for i in range(len(reader))] == list(range(0, 288_000, 36_000))
        assert [cut.frame for cut in reader.cuts] == [5]
        decoded = tuple(checksum(read_pictures(reader, roi_only=only)) for only in (False, True))
    assert decoded == STORED[name]


def test_wall_times_and_endings():
    noon = 1_767_268_800_000_000
    with Reader(HERE / "v1-dated-recording.mj2") as reader:
        assert reader.wall_times.at(7) == noon + 700_000
        assert (reader.ending, reader.provenance.steady_us) == ("interrupted", 10**15)
    with Reader(HERE / "v1-dated-join.mj2") as reader:
        (gap,) = reader.wall_times.gaps()
        assert astuple(gap) == (5, noon + 500_000, noon + 600_500_000, "offline")
        assert reader.ending == "stopped"


def test_a_saved_stream():
    parser, compositor = wire.Parser(), Compositor()
    messages = list(parser.feed((HERE / "v1.rois").read_bytes()))
    parser.finish()
    assert {message.KIND for message in messages} == {b"H", b"S", b"F", b"R", b"K", b"E"}
    assert checksum(compositor.picture() for m in messages if compositor.apply(m)) == 0x1B8BD75C
