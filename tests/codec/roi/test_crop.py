"""Cropped frames against OpenJPEG's decoding of the frames that they come from."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codec.errors import DamagedError
from codec.jpeg2000 import openjpeg
from codec.pictures.cells import Cells, grid_shape
from codec.pictures.picture import VideoFormat
from codec.roi import frame
from codec.roi.crop import ParsedFrame
from tests.coding import encode
from tests.footage import yard

FORMATS = [VideoFormat(563, 275), VideoFormat(300, 140, "rgb"), VideoFormat(277, 530, "yuv422")]


@functools.cache
def stored(video_format, lossless):
    pictures = yard(2, video_format, speed=9)
    return [f.data for f in encode(pictures, lossless=lossless, quality=48)]


def described(data):
    return frame.describe(lambda _: data)


def decoded(data, halvings=0):
    return next([p.copy() for p in ps] for ps in openjpeg.decompress(data, halvings=halvings))


@settings(max_examples=40, deadline=None)
@given(st.sampled_from(FORMATS), st.booleans(), st.integers(0, 3), st.integers(0, 10**6))
def test_the_chosen_cells_decode_as_they_did(video_format, lossless, halvings, seed):
    rng = np.random.default_rng(seed)
    data = stored(video_format, lossless)[rng.integers(2)]
    info = described(data)
    rungs = int(rng.choice([info.diff_rungs, len(info.rung_bytes)]))
    cells = np.zeros(grid_shape(video_format.width, video_format.height), bool)
    # A cell on either side of a code-block's edge is where a reach that is too short would show.
    cells[tuple(rng.choice([0, 14, 15, 16, 17, n - 1]) for n in cells.shape)] = True
    parsed = ParsedFrame.parse(video_format, data[: info.rung_bytes[rungs - 1]], info)
    cropped = parsed.cropped(cells, halvings, info.mask)
    frame.verify(cropped, described(cropped))
    expected = decoded(frame.truncate(data, info, rungs), halvings)
    for got, wanted, step in zip(
        decoded(cropped, halvings), expected, video_format.subsampling, strict=True
    ):
        inside = Cells(cells).samples(got.shape, (step[0] + halvings, step[1] + halvings))
        assert np.array_equal(got[inside], wanted[inside])


def test_a_corner_takes_few_bytes_and_fewer_when_it_is_halved():
    video_format, data = FORMATS[0], stored(FORMATS[0], True)[0]
    parsed = ParsedFrame.parse(video_format, data, described(data))
    cells = np.zeros(grid_shape(video_format.width, video_format.height), bool)
    cells[:8, :8] = True
    full, half = (len(parsed.cropped(cells, halvings, b"")) for halvings in (0, 1))
    assert half < 0.8 * full < 0.8 * 0.45 * len(data)


def test_a_damaged_frame_is_not_given_a_good_checksum():
    data = stored(FORMATS[0], False)[0]
    with pytest.raises(DamagedError, match="checksum"):
        ParsedFrame.parse(FORMATS[0], data[:-9] + b"\1" + data[-8:], described(data))


def test_a_truncated_frame_takes_another_mask():
    data = stored(FORMATS[0], False)[1]
    info, mask = described(data), bytes(Cells(np.ones((35, 71), bool)))
    payload = frame.truncate(data, info, 6)
    masked = frame.with_mask(payload, info, mask)
    assert described(masked).mask == mask != info.mask
    assert all(map(np.array_equal, decoded(masked), decoded(payload)))
