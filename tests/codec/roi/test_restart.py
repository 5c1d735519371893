"""Frames that are made from pictures give exactly those pictures."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from codec.pictures.picture import Picture, VideoFormat
from codec.profile import NO_BASE, FrameInfo, describe
from codec.roi import PROFILE
from codec.roi.decoder import RoiDecoder
from codec.roi.restart import exact_diff, exact_key
from tests.codec.roi.test_coding import formats
from tests.coding import same_planes

LIKE = FrameInfo(77, 76, False, (0,), (0,), 0, 0, 0)


@given(formats, st.integers(0, 99))
@example(VideoFormat(901, 603), 0)  # its changes lie in several boxes
def test_a_key_and_a_diff_are_exact(video, seed):
    random = np.random.default_rng(seed)
    before = tuple(random.integers(0, 256, shape, np.uint8) for shape in video.plane_shapes)
    after = tuple(plane.copy() for plane in before)
    for plane in after:
        plane[random.integers(len(plane)), random.integers(plane.shape[1])] ^= 0x55
    decoder, key = RoiDecoder(video), exact_key(Picture(video, before), LIKE)
    info = describe(PROFILE, key)
    assert (info.id, info.base, info.standalone) == (77, NO_BASE, True)
    decoder.apply(key, key=True)
    assert same_planes(decoder.planes(), before)
    decoder.apply(exact_diff(Picture(video, before), 5, Picture(video, after), LIKE), key=False)
    assert same_planes(decoder.planes(), after)
