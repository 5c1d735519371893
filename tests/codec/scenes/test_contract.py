"""What every method promises."""

import pickle
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codec.errors import RoistreamError
from codec.pictures.picture import Picture, VideoFormat
from codec.scenes import METHODS, Cut, create_detector
from tests.codec.scenes.shots import dissolve, flat, pictures, shot, watch
from tests.footage import from_rgb, texture

every_method = pytest.mark.parametrize("method", METHODS)


def tinted(seed, gains, video_format):
    grey = texture(np.random.default_rng(seed), (video_format.height, video_format.width))
    return from_rgb(np.clip(grey[..., None] * gains, 0, 255).astype(np.uint8), video_format)


@every_method
@pytest.mark.parametrize("layout", ["yuv420", "yuv422", "yuv444", "rgb"])
@pytest.mark.parametrize("size", [(1, 1), (3, 200), (161, 121)])
def test_a_plain_cut_is_found_at_once(method, layout, size):
    video_format = VideoFormat(*size, layout, full_range=layout in ("rgb", "yuv444"))
    old, new = tinted(1, (0.6, 0.2, 0.1), video_format), tinted(2, (1.5, 1.6, 1.7), video_format)
    assert watch([old] * 25 + [new] * 3, method) == ([Cut(25)], [25])


@every_method
@pytest.mark.parametrize("count", [0, 1, 2, 40])
def test_a_still_picture_has_no_cuts(method, count):
    assert watch(pictures(shot(1, count)), method) == ([], [])


@every_method
def test_memory_does_not_grow(method):
    video = pictures(shot(1, 30, pan=2) + shot(2, 30))
    detector, sizes = create_detector(method), []
    for _ in range(2):
        for picture in video * 5:
            detector.push(picture)
        sizes.append(len(pickle.dumps(detector)))
    assert sizes[1] < 1.02 * sizes[0]


PIECES = st.tuples(st.integers(0, 6), st.integers(1, 20), st.integers(0, 12))


@every_method
@settings(max_examples=25)
@given(st.lists(PIECES, min_size=1, max_size=8))
def test_any_splice_gives_ordered_cuts_that_were_abrupt(method, pieces):
    frames = []
    for look, count, overlap in pieces:
        piece = flat(255 * look, count) if look < 2 else shot(look, count, pan=look % 3)
        overlap = min(overlap, count, len(frames))
        frames = dissolve(frames, piece, overlap) if overlap % 2 else frames + piece
    cuts, abrupt = watch(pictures(frames), method)
    assert all(0 < cut.start <= cut.frame <= cut.end < len(frames) for cut in cuts)
    assert all(a.end < b.start for a, b in pairwise(cuts))
    assert {cut.frame for cut in cuts if cut.kind == "cut"} <= set(abrupt)


@every_method
def test_pictures_are_left_as_they_were(method):
    plane = texture(np.random.default_rng(0), (120, 160))
    picture = Picture(VideoFormat(160, 120, "gray"), (plane.copy(),))
    watch([picture] * 2, method)
    assert np.array_equal(picture.planes[0], plane)


@pytest.mark.parametrize("risk", [0, 1, -0.1, 5, float("nan")])
def test_a_risk_that_is_no_share_is_refused(risk):
    with pytest.raises(RoistreamError, match="between 0 and 1"):
        create_detector("threshold", risk)


def test_an_unknown_method_is_refused():
    with pytest.raises(RoistreamError, match="choose from combined"):
        create_detector("magic")


def test_importing_loads_no_numerical_library():
    code = "import sys, codec.commands.scenes; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
