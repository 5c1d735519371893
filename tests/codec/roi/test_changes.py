"""Coding only around what changed: the work that is spared, and what must still get through."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from codec.jpeg2000 import maxshift
from codec.jpeg2000.transform import Transform
from codec.pictures.cells import grid_shape
from codec.pictures.picture import VideoFormat
from codec.roi import PROFILE, measures
from codec.roi.coded import CodedPicture
from codec.roi.contrast import quality_for
from codec.settings import Region, Settings
from tests.codec.roi.test_coding import changed, formats, watch
from tests.coding import encode, luma_psnr
from tests.footage import yard

LARGE = VideoFormat(960, 544)
SPOT = np.s_[400:416, 700:716]


@pytest.fixture
def work(monkeypatch):
    """The share of the chunks that is transformed, and the blocks that are coded."""
    counts, analyse, code = {"chunks": 0, "blocks": 0}, Transform.analyse, maxshift.code_blocks

    def counted_analyse(self, chunks, *others):
        counts["chunks"] += chunks.mean()
        return analyse(self, chunks, *others)

    def counted_code(layout, batch):
        counts["blocks"] += len(batch.blocks)
        return code(layout, batch)

    monkeypatch.setattr(Transform, "analyse", counted_analyse)
    monkeypatch.setattr(maxshift, "code_blocks", counted_code)
    return counts


def work_after_the_first(pictures, work, *, background):
    encoder = PROFILE.encoder(LARGE, Settings(), live=True)
    encoder.push(pictures[0])[0]()
    first, work["chunks"], work["blocks"] = work["blocks"], 0, 0
    for picture in pictures[1:]:
        encoder.push(picture, background=background)[0]()
    count = len(pictures) - 1
    return work["chunks"] / count, work["blocks"] / count / first


@pytest.mark.parametrize("background", [False, True])
def test_a_small_change_is_little_work(work, background):
    first = yard(1, LARGE)[0]
    pictures = [
        changed(first, lambda y, *_, x=x: y[40:70, x : x + 20].fill(240)) for x in range(20, 80, 6)
    ]
    chunks, blocks = work_after_the_first(pictures, work, background=background)
    assert 0 < chunks < 0.05
    assert 0 < blocks < 0.15


@pytest.mark.parametrize("noise", [0, 1, 3])
def test_noise_alone_is_next_to_no_work(work, noise):
    pictures = yard(12, LARGE, speed=0, noise=noise)
    assert max(work_after_the_first(pictures, work, background=False)) < 0.03


def test_noise_that_a_camera_s_keyframe_freezes_is_no_work(work):
    one, other = yard(2, LARGE, speed=0, noise=1.2)
    assert max(work_after_the_first([one] * 4 + [other] * 8, work, background=False)) < 0.03


@pytest.mark.parametrize(("noise", "plane", "step"), [(0, 0, 5), (2, 0, 7), (2, 2, 9)])
def test_a_small_faint_object_gets_through(noise, plane, step):
    spot = np.s_[200:208, 350:358] if plane else SPOT

    def appear(*planes):
        planes[plane][spot] += step

    pictures = yard(14, LARGE, speed=0, noise=noise)
    pictures[3:] = [changed(picture, appear) for picture in pictures[3:]]
    *_, last = watch(encode(pictures, background=False), LARGE)
    assert abs(last[plane][spot].mean() - pictures[-1].planes[plane][spot].mean()) < step / 3


def test_slow_drift_gets_through_noise():
    pictures = [
        changed(picture, lambda y, *_, n=n: np.add(y[300:], n // 4, out=y[300:]))
        for n, picture in enumerate(yard(32, LARGE, speed=0, noise=1.5))
    ]
    for planes, picture in zip(
        watch(encode(pictures, background=False), LARGE), pictures, strict=True
    ):
        assert abs(planes[0][320:].mean() - picture.planes[0][320:].mean()) < 2.5


@pytest.mark.parametrize("settings", [{}, {"ignore": (Region(0, 0, 960, 400),)}])
def test_a_whole_frame_after_many_diffs_reaches_the_quality(settings):
    encoder = PROFILE.encoder(LARGE, Settings(**settings), live=True)
    pictures = yard(8, LARGE, noise=3)
    for picture in pictures[:-1]:
        encoder.push(picture, background=False)[0]()
    (whole,) = watch([encoder.push(pictures[-1])[0]()], LARGE, whole=True)
    assert luma_psnr(whole, pictures[-1]) > 39.7


def test_jobs_may_finish_in_any_order():
    pictures, encoder = yard(6, LARGE), PROFILE.encoder(LARGE, Settings())
    jobs = [job for picture in pictures for job in encoder.push(picture)]
    backwards = [job() for job in jobs[::-1]][::-1]
    assert [len(f.data) for f in backwards] == [len(f.data) for f in encode(pictures)]


def dimmed(picture, gain, black=16):
    def dim(luma, *_):
        luma[:] = black + (luma - 40) * gain

    return changed(picture, dim)


def test_dark_and_flat_scenes_are_coded_finer_but_not_their_noise():
    day = yard(1)[0]
    night, fog = dimmed(day, 0.1), dimmed(day, 0.1, black=120)
    rng = np.random.default_rng(0)
    noisy = changed(night, lambda y, *_: np.add(y, rng.integers(0, 11, y.shape), out=y))
    assert [quality_for(picture, 40) for picture in (day, night, noisy)] == [40, 50, 40]
    assert 43 < quality_for(fog, 40) < 50
    assert quality_for(night, 55) == 55


def test_a_lit_porch_or_a_blinking_lamp_leaves_the_dark_its_quality():
    night = dimmed(yard(1)[0], 0.04)
    porch = changed(night, lambda y, *_: y[:, :40].fill(200))
    lamp = changed(night, lambda y, *_: y[:, :90].fill(200))
    assert quality_for(porch, 40) > 48 > 41 > quality_for(lamp, 40)
    coded = CodedPicture(night.format, Settings(), quick=True)
    blinking = ([night] * 20 + [lamp] * 20) * 3
    assert sum(coded.follow_contrast(picture, at_once=False) for picture in blinking) == 1


def test_the_quality_follows_nightfall():
    pictures = yard(24)
    pictures[4:] = [dimmed(picture, 0.1) for picture in pictures[4:]]
    *_, last = watch(encode(pictures))
    assert luma_psnr(last, pictures[-1]) > 48


@given(formats, st.integers(0, 1000))
@example(VideoFormat(333, 21), 0)
@example(VideoFormat(333, 21, "rgb"), 0)
def test_differences_are_summed_over_cells(video_format, seed):
    rng, (one,) = np.random.default_rng(seed), yard(1, video_format)
    other = [rng.integers(0, 256, plane.shape, np.uint8) for plane in one.planes]
    grid = rng.random(grid_shape(video_format.width, video_format.height)) < 0.4
    found = measures.differences(one, other, np.flatnonzero(grid))
    for (y, x), sums in zip(np.argwhere(grid), found.T, strict=True):
        expected = np.zeros(2)
        for a, b, (across, down) in zip(one.planes, other, video_format.subsampling, strict=True):
            cell = np.s_[8 * y >> down : 8 * y + 8 >> down, 8 * x >> across : 8 * x + 8 >> across]
            difference = a[cell].astype(int) - b[cell]
            expected += (difference**2).sum(), difference.sum() ** 2 / (64 >> across + down)
        weight = 3 if video_format.layout == "rgb" else 1
        assert sums * weight == pytest.approx(expected, rel=1e-4)
