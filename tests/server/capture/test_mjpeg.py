import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.errors import RoistreamError
from server.capture.mjpeg import MAX_PICTURE_BYTES, split_jpegs
from tests.server.capture.scripted import image

PLAIN = image()
PICTURES = [
    PLAIN,
    image(progressive=True),
    image(restart_marker_blocks=1),
    image(exif=b"Exif\0\0" + PLAIN),  # a thumbnail
]
between = st.binary(max_size=40).filter(lambda junk: b"\xff\xd8" not in junk)


@given(st.lists(st.tuples(between, st.sampled_from(PICTURES))), st.integers(1, 2000))
def test_pictures_are_found_whatever_parts_them_and_however_they_arrive(parts, size):
    data = b"".join(junk + picture for junk, picture in parts)
    chunks = (data[at : at + size] for at in range(0, len(data), size))
    assert list(split_jpegs(chunks)) == [picture for _, picture in parts]


def test_a_picture_cut_short_is_dropped_unless_none_has_an_end():
    assert list(split_jpegs([PLAIN, PLAIN[:-5], PLAIN])) == [PLAIN, PLAIN]
    assert list(split_jpegs([PLAIN[:-2]] * 3)) == [PLAIN[:-2]] * 2


def test_an_endless_picture_is_refused():
    with pytest.raises(RoistreamError, match="limit"):
        list(split_jpegs([PLAIN[:-2], bytes(MAX_PICTURE_BYTES)]))
