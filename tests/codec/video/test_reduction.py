import random
from itertools import pairwise

import numpy as np
import pytest
from PIL import Image

import codec
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.settings import PROFILE_NAMES, Settings
from codec.video.input import VideoInput
from codec.video.reduction import RateLimit, narrowed
from tests.codec.video.making import make, raw, read


def kept(seconds, max_fps):
    limit = RateLimit(max_fps)
    return [n for n, at in enumerate(seconds) if limit.keeps(round(at * TICKS_PER_SECOND))]


def jittered(fps, count, jitter=0.2):
    noise = random.Random(0)
    return [(n + noise.uniform(-jitter, jitter)) / fps for n in range(count)]


@pytest.mark.parametrize(
    ("fps", "max_fps", "strides"),
    [
        (30, 10, {3}),
        (29.97, 10, {3}),
        (30.05, 10, {3}),
        (25, 10, {2, 3}),
        (50, 25, {2}),
        (30, 25, {1, 2}),
        (25, 25, {1}),
        (5, 10, {1}),
    ],
)
def test_the_cadence_is_even_under_jitter_and_drift(fps, max_fps, strides):
    chosen = kept(jittered(fps, 20_000), max_fps)
    assert {b - a for a, b in pairwise(chosen)} == strides
    assert len(chosen) == pytest.approx(20_000 * min(1, max_fps / fps), rel=0.006)


def test_no_burst_makes_up_for_a_slow_stretch_or_a_gap():
    seconds = [*np.arange(0, 3, 0.25), *np.arange(3, 5, 1 / 30), *np.arange(9.05, 11, 1 / 60)]
    times = [seconds[n] for n in kept(seconds, 10)]
    assert times[:12] == seconds[:12]
    assert min(np.diff(times)) > 0.06
    assert len(times) == pytest.approx(12 + 20 + 20, abs=1)


def test_kept_pictures_keep_their_times_and_fill_the_video(tmp_path):
    path = make(tmp_path / "a.mp4", frames=24)
    every = {picture.time_ticks: picture for picture in read(path)}
    with VideoInput(path, max_fps=10) as video:
        pictures = list(video)
    assert len(pictures) == video.frame_count == 10
    assert raw(pictures) == raw(every[picture.time_ticks] for picture in pictures)
    ends = [picture.time_ticks + picture.duration_ticks for picture in pictures]
    assert ends == [picture.time_ticks for picture in pictures[1:]] + [24 * 14400]


@pytest.mark.parametrize(
    ("size", "max_width", "expected"),
    [((1920, 1080), 640, (640, 360)), ((320, 240), 640, (320, 240)), ((4000, 2), 99, (99, 1))],
)
def test_scaling_keeps_the_shape_and_never_enlarges(size, max_width, expected):
    scaled = narrowed(VideoFormat(*size), max_width)
    assert (scaled.width, scaled.height) == expected


@pytest.mark.parametrize("max_width", [100, 213, 320])
def test_stripes_too_fine_for_the_new_size_become_grey(tmp_path, max_width):
    stripes = np.zeros((64, 640), np.uint8)
    stripes[:, ::2] = 200
    Image.fromarray(stripes).save(tmp_path / "a.png")
    (picture,) = read(tmp_path / "a.png", max_width=max_width)
    assert np.abs(picture.planes[0][:, 3:-3].astype(int) - 100).max() <= 3


@pytest.mark.parametrize("pixels", ["gray", "yuv420p", "yuvj422p", "yuv444p", "bgr0"])
@pytest.mark.parametrize("max_width", [33, 64, 128])
def test_planes_keep_their_levels_and_are_contiguous_and_writable(tmp_path, pixels, max_width):
    coder = ("-c:v", "mjpeg" if "j" in pixels else "ffv1", "-pix_fmt", pixels)
    path = make(tmp_path / "a.mkv", *coder, size="128x96", frames=1)
    (whole,), (scaled,) = read(path), read(path, max_width=max_width)
    assert tuple(plane.shape for plane in scaled.planes) == scaled.format.plane_shapes
    for before, after in zip(whole.planes, scaled.planes, strict=True):
        assert after.flags.c_contiguous and after.flags.writeable
        assert after.mean() == pytest.approx(before.mean(), abs=1.5)


def test_the_width_is_that_of_the_upright_picture(tmp_path):
    exif = Image.Exif()
    exif[0x112] = 6  # a quarter turn
    Image.new("RGB", (128, 64)).save(tmp_path / "a.jpg", exif=exif)
    assert read(tmp_path / "a.jpg", max_width=32)[0].planes[0].shape == (64, 32)


@pytest.mark.parametrize("profile", PROFILE_NAMES)
def test_both_profiles_store_the_reduced_video(tmp_path, profile):
    settings = Settings(profile=profile, max_fps=5, max_width=32)
    codec.encode(make(tmp_path / "a.mp4"), tmp_path / "a.mj2", settings)
    with codec.Video(tmp_path / "a.mj2") as video:
        assert (len(video), video.width, video.height, video.duration) == (2, 32, 24, 0.4)


def test_lossless_keeps_the_scaled_pictures_and_says_so(tmp_path, caplog):
    path = make(tmp_path / "a.mp4", frames=3)
    codec.encode(path, tmp_path / "a.mj2", Settings(lossless=True, max_width=32))
    assert "scaled to 32x24" in caplog.text
    with codec.Video(tmp_path / "a.mj2") as video:
        assert raw(video) == raw(read(path, max_width=32))


@pytest.mark.parametrize("name", ["max_fps", "max_width", "source_fps"])
@pytest.mark.parametrize("value", [0, -1, 10**6, float("nan")])
def test_absurd_limits_are_refused(name, value):
    with pytest.raises(RoistreamError, match=f"{name} must be from"):
        Settings(**{name: value})
