import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import av
import numpy as np
import pytest
from PIL import Image

from codec.pictures.picture import Picture, VideoFormat
from codec.video.convert import convert, to_jpeg, to_rgb
from tests.footage import from_rgb, yard

LAYOUTS = ["gray", "yuv420", "yuv422", "yuv444", "rgb"]
ORANGE = np.full((18, 22, 3), (230, 120, 30), np.uint8)


@pytest.mark.parametrize("layout", ["yuv420", "yuv422", "yuv444"])
@pytest.mark.parametrize("size", [(64, 48), (33, 21), (1, 1)])
@pytest.mark.parametrize(("matrix", "full_range"), [(2, False), (1, False), (6, True), (9, True)])
def test_to_rgb_equals_pyav(layout, size, matrix, full_range):
    (picture,) = yard(1, VideoFormat(*size, layout, full_range, matrix))
    frame = av.VideoFrame(*size, f"{layout}p")
    for plane, ours in zip(frame.planes, picture.planes, strict=True):
        plane.update(np.pad(ours, ((0, 0), (0, plane.line_size - plane.width))))
    frame.colorspace, frame.color_range = matrix, 1 + full_range
    assert np.array_equal(to_rgb(picture), frame.to_ndarray(format="rgb24"))


@pytest.mark.parametrize("matrix", [0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 14, 200])
@pytest.mark.parametrize("full_range", [False, True])
def test_from_rgb_follows_the_standard_equations(matrix, full_range):
    target = VideoFormat(22, 18, "yuv420", full_range, matrix)
    (kr, kb), (r, g, b) = target.luma_weights, ORANGE[0, 0] / 255
    y = kr * r + (1 - kr - kb) * g + kb * b
    black, luma, chroma = (0, 255, 255) if full_range else (16, 219, 224)
    cb, cr = (b - y) / (2 - 2 * kb), (r - y) / (2 - 2 * kr)
    picture = from_rgb(ORANGE, target)
    expected = [black + luma * y, 128 + chroma * cb, 128 + chroma * cr]
    assert [plane[4, 4] for plane in picture.planes] == pytest.approx(expected, abs=1)
    assert np.abs(to_rgb(picture).astype(int) - ORANGE).max() <= 3


@pytest.mark.parametrize("source", LAYOUTS)
@pytest.mark.parametrize("target", LAYOUTS[1:])
@pytest.mark.parametrize("size", [(22, 18), (9, 31), (1, 1)])
def test_conversion_keeps_the_colour_and_the_time(source, target, size):
    picture = from_rgb(ORANGE, VideoFormat(22, 18, source, False, 1), 5, 7)
    wanted = VideoFormat(*size, target, True, 6)
    converted = convert(picture, wanted)
    assert (converted.format, converted.time_ticks, converted.duration_ticks) == (wanted, 5, 7)
    assert tuple(plane.shape for plane in converted.planes) == wanted.plane_shapes
    assert np.abs(to_rgb(converted).astype(int) - to_rgb(picture)[0, 0]).max() <= 4


def test_limited_range_becomes_full_range_grey():
    planes = (np.array([[16, 235]], np.uint8), *np.full((2, 1, 2), 128, np.uint8))
    grey = convert(Picture(VideoFormat(2, 1, "yuv444"), planes), VideoFormat(2, 1, "gray"))
    assert grey.planes[0].tolist() == [[0, 255]]


def test_rgb_is_exact_both_ways():
    rgb = np.random.default_rng(0).integers(0, 256, (7, 13, 3), np.uint8)
    picture = from_rgb(rgb, VideoFormat(13, 7, "rgb"))
    assert np.array_equal(np.dstack(picture.planes), rgb)
    assert np.array_equal(to_rgb(picture), rgb)


def test_threads_scale_side_by_side():
    jobs = [(picture, (20 + n, 90 - n)) for n, picture in enumerate(yard(40))]
    expected = [to_rgb(*job) for job in jobs]
    assert expected[3].shape == (87, 23, 3)
    with ThreadPoolExecutor(4) as pool:
        assert all(map(np.array_equal, pool.map(lambda job: to_rgb(*job), jobs), expected))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_jpeg_shows_the_same_colour(layout):
    picture = from_rgb(ORANGE, replace(VideoFormat(22, 18, layout), matrix=1))
    decoded = np.asarray(Image.open(io.BytesIO(to_jpeg(picture))).convert("RGB"), int)
    assert np.abs(decoded - to_rgb(picture)).max() <= 2
