"""What a viewer of diffs, and of whole frames, gets to see."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from benchmarks.common import mse, psnr
from codec.jpeg2000 import coefficients
from codec.pictures.cells import Cells
from codec.pictures.picture import Picture, VideoFormat
from codec.roi import PROFILE
from codec.roi.coded import CodedPicture
from codec.roi.motion import ShiftLevelRule
from codec.settings import Region
from tests.coding import encode, luma_psnr, same_planes
from tests.footage import SMALL, texture, yard

LAYOUTS = ["gray", "yuv420", "yuv422", "yuv444", "rgb"]
formats = st.builds(VideoFormat, st.integers(1, 90), st.integers(1, 70), st.sampled_from(LAYOUTS))


def infos(frames):
    return [PROFILE.describe(lambda _, frame=frame: frame.data) for frame in frames]


def watch(frames, video_format=SMALL, *, whole=False):
    decoder = PROFILE.decoder(video_format)
    for frame, info in zip(frames, infos(frames), strict=True):
        key = whole or not info.base
        rungs = len(info.rung_bytes) if key else info.diff_rungs
        decoder.apply(PROFILE.payload(frame.data, info, rungs), key=key)
        yield decoder.planes()


def changed(picture, change):
    planes = [plane.astype(int) for plane in picture.planes]
    change(*planes)
    return replace(picture, planes=tuple(p.clip(0, 255).astype(np.uint8) for p in planes))


def region_of(info):
    return Cells.parse(info.mask, SMALL.width, SMALL.height).samples((SMALL.height, SMALL.width))


def assert_lossless(pictures):
    frames = encode(pictures, lossless=True)
    for whole in (True, False):
        for planes, picture in zip(
            watch(frames, pictures[0].format, whole=whole), pictures, strict=True
        ):
            assert same_planes(planes, picture.planes)


@given(formats, st.integers(0, 1000))
@example(VideoFormat(1, 1), 0)
@example(VideoFormat(1, 70, "yuv422"), 0)
@example(VideoFormat(333, 251, "rgb"), 0)
def test_lossless_is_exact_in_whole_frames_and_in_diffs(video_format, seed):
    rng = np.random.default_rng(seed)
    extremes = np.array([0, 255] if seed % 2 else range(256), np.uint8)
    pictures = [
        Picture(video_format, tuple(rng.choice(extremes, s) for s in video_format.plane_shapes))
    ]

    def poke(*planes):
        plane = planes[rng.integers(len(planes))]
        plane[rng.integers(len(plane)), rng.integers(plane.shape[1])] ^= rng.choice([1, 255])

    for _ in range(3):
        pictures.append(changed(pictures[-1], poke))
    assert_lossless(pictures)


@pytest.mark.parametrize("layout", ["yuv420", "rgb"])
def test_lossless_stays_exact_when_only_parts_are_coded_again(layout):
    rng, video_format = np.random.default_rng(1), VideoFormat(1001, 603, layout)

    def patches(*planes):
        for plane in planes[rng.integers(3) :]:
            y, x = (rng.choice([0, side - 3, rng.integers(side)]) for side in plane.shape)
            plane[y : y + rng.integers(1, 40), x : x + rng.integers(1, 40)] ^= rng.integers(1, 256)

    pictures = yard(1, video_format)
    for _ in range(12):
        pictures.append(changed(pictures[-1], patches))
    assert_lossless(pictures)


@given(formats)
def test_lossy_coding_takes_any_size(video_format):
    pictures = yard(3, video_format)
    assert luma_psnr(list(watch(encode(pictures), video_format))[-1], pictures[-1]) > 30


@pytest.mark.parametrize("layout", ["yuv420", "rgb"])
@pytest.mark.parametrize("quality", [28, 34, 40, 46, 52])
def test_quality_is_the_psnr_of_whole_frames(layout, quality):
    pictures = yard(4, VideoFormat(200, 150, layout), noise=1.2 * 255 / 10 ** (quality / 20))
    frames = encode(pictures, quality=quality)
    for planes, picture in zip(
        watch(frames, pictures[0].format, whole=True), pictures, strict=True
    ):
        judged = zip(planes, picture.planes[: 3 if layout == "rgb" else 1], strict=False)
        # Where the PSNR jumps from one step to the next, the finer one is taken.
        assert -0.5 < psnr(np.mean([mse(*pair) for pair in judged])) - quality < 1.2


def test_the_highest_quality_is_reached_even_if_only_by_being_exact():
    pictures = yard(2, noise=3)
    assert luma_psnr(list(watch(encode(pictures, quality=60), whole=True))[-1], pictures[-1]) >= 59


def test_diffs_are_small_and_leave_no_ghost():
    pictures = yard(40, noise=1)
    frames = encode(pictures)
    last = list(watch(frames))[-1]
    error = last[0].astype(int) - pictures[-1].planes[0]
    assert luma_psnr(last, pictures[-1]) > 38.5
    assert np.abs(error.reshape(15, 8, 20, 8).mean(axis=(1, 3))).max() < 3
    assert all(0 < info.diff_bytes < info.rung_bytes[-1] / 3 for info in infos(frames)[1:])
    assert all(info.activity > 0 for info in infos(frames)[1:])


@pytest.mark.parametrize("settings", [{}, {"lossless": True}])
def test_a_flat_background_needs_less_shift_than_it_has_layers(settings):
    def square(luma, *_):
        luma[40:56, 40:56] = 200

    flat = Picture(SMALL, tuple(np.full(shape, 128, np.uint8) for shape in SMALL.plane_shapes))
    pictures = [flat, changed(flat, square)]
    assert luma_psnr(list(watch(encode(pictures, **settings)))[-1], pictures[-1]) > 40


def test_a_lossless_diff_may_restore_mid_grey():
    flat = Picture(SMALL, tuple(np.full(shape, 128, np.uint8) for shape in SMALL.plane_shapes))
    frames = encode([changed(flat, lambda y, *_: y[40:56, 40:56].fill(200)), flat], lossless=True)
    assert same_planes(list(watch(frames))[-1], flat.planes)


def test_a_still_scene_makes_empty_diffs():
    for info in infos(encode(yard(6, speed=0, noise=1)))[1:]:
        assert (info.diff_bytes, info.area, info.activity, info.standalone) == (0, 0, 0, True)


@pytest.mark.parametrize("level", [121, 122, 123, 131])
def test_a_flat_colour_does_not_flicker(level):
    pictures = [changed(p, lambda _, blue, red: blue.fill(level)) for p in yard(8, noise=1)]
    blues = np.unique([planes[1] for planes in watch(encode(pictures), whole=True)])
    assert len(blues) == 1
    assert abs(int(blues[0]) - level) <= 1


def test_light_that_creeps_below_the_shift_level_does_not_drift():
    first = yard(1)[0]
    pictures = [changed(first, lambda y, *_, n=n: np.add(y, n // 3, out=y)) for n in range(45)]
    for planes, picture in zip(watch(encode(pictures, shift_level=15)), pictures, strict=True):
        assert luma_psnr(planes, picture) > 35.5


def test_a_change_of_colour_alone_is_sent():
    def tint(_, blue, red):
        blue[20:36, 40:56] += 20
        red[20:36, 40:56] -= 34

    first = yard(1)[0]
    second = changed(first, tint)
    planes = list(watch(encode([first, second], shift_level=15)))[-1]
    assert np.abs(planes[2].astype(int) - second.planes[2])[20:36, 40:56].mean() < 4


def test_a_diff_that_would_not_pay_becomes_a_plain_frame():
    wide = texture(np.random.default_rng(0), (120, 200))
    gray = VideoFormat(160, 120, "gray")
    pan = [Picture(gray, (wide[:, x : x + 160].copy(),)) for x in (0, 5, 10)]
    assert [(info.base, info.area) for info in infos(encode(pan))] == [(0, 1)] * 3


def test_a_step_in_brightness_hides_no_moving_object():
    pictures = yard(6)
    pictures[3:] = [changed(p, lambda y, *_: np.add(y, 14, out=y)) for p in pictures[3:]]
    frames = encode(pictures)
    assert all(luma_psnr(*pair) > 38 for pair in zip(watch(frames), pictures, strict=True))
    assert all(info.area < 0.2 for info in infos(frames)[4:])


def test_a_lower_shift_level_marks_more():
    pictures = yard(3, noise=1.5)
    areas = [infos(encode(pictures, shift_level=level))[2].area for level in (0, 12)]
    assert areas[0] > 4 * areas[1] > 0


def test_the_bare_rule_marks_exactly_the_published_pixels():
    pictures = yard(2, VideoFormat(160, 120, "rgb"), noise=1)
    before, after = (np.dstack(p.planes).astype(int).sum(2) * 256 // 3 >> 12 for p in pictures)
    info = infos(encode(pictures, mask="published"))[1]
    assert np.array_equal(region_of(info), before != after)


@pytest.mark.parametrize("layout", LAYOUTS[:4])
def test_brightness_is_the_mean_of_red_green_and_blue(layout):
    # Limited-range BT.601 for (200, 80, 20), and the grey of the same luma
    values, mean = (110, 82, 186), 109.5 if layout == "gray" else 100
    video_format = VideoFormat(21, 3, layout)
    shapes = video_format.plane_shapes
    planes = tuple(np.full(shape, v, np.uint8) for shape, v in zip(shapes, values, strict=False))
    rule = ShiftLevelRule(video_format, 0)
    rule.moved(Picture(video_format, planes), np.ones((1, 3), bool))
    assert rule.levels / 256 == pytest.approx(mean, abs=1)


def test_named_regions_are_always_sent_or_never():
    settings = {"always": (Region(130, 100, 10, 10),), "ignore": (Region(0, 32, 16, 40),)}
    region = region_of(infos(encode(yard(3), **settings))[2])
    assert region[100:110, 130:140].all()
    assert not region[32:72, :16].any()
    assert region[40:64, 24:30].all()


def test_without_the_background_the_diffs_are_as_good():
    pictures = yard(5)
    frames = encode(pictures, background=False)
    assert [info.standalone for info in infos(frames)] == [True] + [False] * 4
    assert all(info.diff_bytes == info.rung_bytes[-1] for info in infos(frames))
    assert luma_psnr(list(watch(frames))[-1], pictures[-1]) > 39


def test_boxes_decode_as_the_whole_picture_does(monkeypatch):
    video_format = VideoFormat(643, 481)
    first = yard(1, video_format)[0]

    def spots(luma, *_):
        luma[:9, :9] = luma[200:230, 301:333] = luma[-20:, -20:] = 250

    frames = encode([first, changed(first, spots)])
    monkeypatch.setattr("codec.roi.decoder._BOX_OVERHEAD_PIXELS", 0)
    boxed = list(watch(frames, video_format))[-1]
    monkeypatch.setattr("codec.roi.decoder._BOX_PIXEL_COST", 1e9)
    assert same_planes(boxed, list(watch(frames, video_format))[-1])


def test_the_fringe_that_stays_in_the_background_leaves_no_seam(monkeypatch):
    pictures = yard(12)
    trimmed = encode(pictures)
    monkeypatch.setattr(coefficients, "_FRINGE_BITS", 0)
    full = encode(pictures)
    assert infos(trimmed)[-1].diff_bytes < infos(full)[-1].diff_bytes
    a, b = (list(watch(frames))[-1][0].astype(int) for frames in (trimmed, full))
    assert np.abs(a - b).max() <= 8


def test_cutting_the_roi_layers_off_garbles_nothing(monkeypatch):
    monkeypatch.setattr(CodedPicture, "top_up", CodedPicture.update)  # the same coefficients
    pictures = yard(25, VideoFormat(320, 240), noise=1.5)
    cut, uncut = (watch(encode(pictures, background=b), pictures[0].format) for b in (True, False))
    assert sum(not same_planes(*pair) for pair in zip(cut, uncut, strict=True)) == 0


def test_recordings_share_no_ids():
    one, other = (infos(encode(yard(3))) for _ in range(2))
    assert [info.base for info in one] == [0, one[0].id, one[1].id]
    assert not {info.id for info in one} & {info.id for info in other}
