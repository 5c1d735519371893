"""What happens in front of a fixed camera."""

import itertools
import tracemalloc

import numpy as np
import pytest

from benchmarks.common import mse, psnr
from codec.errors import RoistreamError
from codec.pictures.picture import VideoFormat
from codec.pixelstate import PROFILE
from codec.profile import NO_BASE
from codec.settings import Region, Settings
from codec.video.convert import to_rgb
from codec.video.input import VideoInput
from tests.codec.pixelstate.clips import (
    BACKGROUND,
    MOVING,
    SIMILAR,
    STATIONARY,
    decode,
    describe,
    encode,
    errors,
    format_of,
    ground,
    noisy,
    with_box,
)
from tests.footage import SMALL, real_clip, yard

GROUND = ground()


def code(clip, **options):
    frames = encode(clip, **options)
    return frames, *decode(frames, format_of(clip))


def ghost(rgb, picture):
    """The largest mean error of any 4x4 quad."""
    return np.abs((rgb.astype(int) - picture).reshape(16, 4, 24, 4, 3).mean(axis=(1, 3, 4))).max()


def test_a_still_scene_costs_little_more_than_headers():
    frames, _, overlays = code(noisy([GROUND] * 30, 1.5))
    assert max(map(len, frames[1:])) <= 30
    assert (overlays == BACKGROUND).all()


def test_a_sliding_object_is_mostly_similar_pixels():
    _, _, overlays = code([with_box(GROUND, left) for left in range(0, 70, 5)])
    inside = overlays[-1, 20:40, 68:84]  # the quads that hold no ground
    assert (inside == SIMILAR).mean() > 0.5
    assert (inside == MOVING).mean() < 0.2
    assert (overlays[-1, :, 24:56] == BACKGROUND).mean() > 0.9


def test_an_object_parks_and_leaves():
    lefts = [*range(0, 40, 8), *[40] * 10, *range(48, 96, 8)]
    clip = [GROUND, *(with_box(GROUND, left) for left in lefts), GROUND, GROUND, GROUND]
    frames, pictures, overlays = code(clip, tolerance=0)
    assert (overlays[12, 20:40, 40:60] == STATIONARY).all()
    assert errors(clip, pictures)[12, 20:40, 40:60].max() == 0
    assert len(frames[12]) <= 30
    assert ghost(GROUND, pictures[-1]) < 3


def test_someone_in_the_first_frame_leaves_no_ghost_and_then_leaves_the_background():
    clip = [with_box(GROUND, left) for left in range(8, 96, 8)] + [GROUND] * 71
    _, pictures, overlays = code(clip)
    assert (overlays[20, 20:40, 8:28] == STATIONARY).all()
    assert ghost(GROUND, pictures[20]) < 4
    assert (overlays[81] == BACKGROUND).all()


def test_the_background_leaves_out_what_is_passing():
    clip = [GROUND] * 77 + [with_box(GROUND, left) for left in range(0, 96, 8)] + [GROUND] * 2
    _, _, overlays = code(clip)
    assert (overlays[-1] == BACKGROUND).mean() > 0.95


@pytest.mark.parametrize("gains", [np.linspace(1, 0.5, 60), [1] * 5 + [0.6] * 10])
def test_a_change_of_light_is_followed_for_a_few_bytes(gains):
    clip = [(GROUND * gain).round().astype("u1") for gain in gains]
    frames, pictures, _ = code(clip)
    assert max(map(ghost, clip, pictures)) < 5
    assert max(map(len, frames[1:])) < len(frames[0]) / 3


def test_a_shadow_too_slow_to_trigger_is_repainted():
    clip = [GROUND.copy() for _ in range(30)]
    for depth, rgb in enumerate(clip):
        rgb[16:48, 16:48] -= depth
    _, pictures, overlays = code(clip)
    assert not np.isin(overlays, (MOVING, SIMILAR)).any()
    assert max(map(ghost, clip, pictures)) < 8


@pytest.mark.parametrize("keys", [(), (3,)])
def test_a_scene_cut_leaves_nothing_of_the_old_scene(keys):
    other = 255 - ground(seed=5)
    frames, pictures, overlays = code([GROUND] * 3 + [other] * 4, keys=keys)
    assert errors([other], pictures[3]).max() <= 6
    assert describe(frames[3]).standalone == bool(keys)
    assert ((overlays[-1] == BACKGROUND).mean() > 0.9) == bool(keys)
    assert len(frames[-1]) <= 30


def test_a_frame_stands_alone_every_eight_seconds_and_on_request():
    infos = [describe(frame) for frame in encode([GROUND] * 22, fps=1, keys={11})]
    assert [index for index, info in enumerate(infos) if info.standalone] == [0, 8, 11, 19]
    for before, info in itertools.pairwise(infos):
        assert info.base == (NO_BASE if info.standalone else before.id)
    assert all(info.activity == 0 and info.diff_rungs == 1 for info in infos)


def test_always_keeps_a_region_within_the_tolerance():
    clip = noisy([GROUND] * 4, 2)
    _, pictures, overlays = code(clip, tolerance=1, always=(Region(10, 10, 21, 7),))
    assert errors(clip, pictures)[:, 10:17, 10:31].max() <= 1
    assert (overlays[:, 20:] == BACKGROUND).all()


def test_ignore_hides_motion_inside_its_region_only():
    clip = [GROUND] + [with_box(GROUND, left) for left in range(0, 70, 7)]
    _, pictures, overlays = code(clip, ignore=(Region(0, 0, 50, 500),))
    assert (overlays[:, :, :48] == BACKGROUND).all()
    assert errors(clip, pictures)[:, :, 50:].max() <= 26


@pytest.mark.parametrize("layout", ["gray", "yuv420", "yuv422", "yuv444", "rgb"])
@pytest.mark.parametrize("size", [(1, 1), (33, 17)])
def test_any_layout_and_size_is_exact_at_tolerance_zero(layout, size):
    source = VideoFormat(*size, layout)
    settings = Settings(tolerance=0, always=(Region(0, 0, *size),))
    encoder = PROFILE.encoder(source, settings, live=True)
    decoder = PROFILE.decoder(PROFILE.stored_format(source))
    for picture in yard(3, source):
        (job,) = encoder.push(picture)
        frame = job()
        decoder.apply(frame.data, key=False)
        assert (frame.time_ticks, frame.duration_ticks) == (
            picture.time_ticks,
            picture.duration_ticks,
        )
        assert np.array_equal(np.dstack(decoder.planes()), to_rgb(picture))
    assert encoder.flush() == []


def test_snow_too_large_for_an_optimised_jpeg_is_coded(capfd):
    clip = list(255 * np.random.default_rng(0).integers(0, 2, (2, 240, 320, 3), "u1"))
    _, pictures, _ = code(clip, tolerance=1)
    assert errors(clip, pictures).max() <= 21
    assert capfd.readouterr().err == ""


def test_a_picture_of_another_size_is_refused():
    encoder = PROFILE.encoder(SMALL, Settings())
    with pytest.raises(RoistreamError, match="size differs"):
        encoder.push(yard(1, VideoFormat(16, 16))[0])


def test_memory_does_not_grow_with_the_video():
    pictures = yard(20)
    encoder, decoder = PROFILE.encoder(SMALL, Settings()), PROFILE.decoder(SMALL)

    def play(rounds):
        for picture in pictures * rounds:
            decoder.apply(encoder.push(picture)[0]().data, key=False)
        return tracemalloc.get_traced_memory()[0]

    play(1)
    tracemalloc.start()
    try:
        assert -play(1) + play(10) < SMALL.width * SMALL.height * 3
    finally:
        tracemalloc.stop()


def test_real_footage_keeps_its_size_and_quality():
    with VideoInput(real_clip("fixed/vtest.avi")) as video:
        clip = [to_rgb(picture, (320, 240)) for picture in itertools.islice(video, 40)]
    frames, pictures, _ = code(clip)
    assert np.mean([len(frame) for frame in frames[1:]]) < 2400
    assert psnr(np.mean(list(map(mse, clip, pictures)))) > 37
    assert len(PROFILE.restart(format_of(clip), frames)) < 2.5 * len(frames[0])
