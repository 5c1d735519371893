import numpy as np
import pytest

from codec.scenes import Cut, create_detector
from codec.scenes.blocks import Search, split
from codec.scenes.history import LOOK_AHEAD
from codec.video.input import VideoInput
from tests.codec.scenes.shots import WIDTH, cuts_in, dissolve, flat, pictures, shot, watch
from tests.footage import real_clip, yard


def flashed(frames, first, glares):
    frames = list(frames)
    for index, glare in enumerate(glares, first):
        frames[index] = frames[index] * (1 + glare) + 120 * glare
    return frames


def test_block_search_agrees_with_trying_every_shift():
    old, new = np.random.default_rng(0).normal(size=(2, 48, 64)).astype(np.float32)
    padded = np.pad(old, ((6, 6), (8, 8)), "edge")
    shifted = (padded[y : y + 48, x : x + 64] for y in range(13) for x in range(17))
    expected = np.min([np.square(split(one - new)).sum(axis=2) for one in shifted], axis=0)
    assert Search(old).least_errors(split(new)) == pytest.approx(expected, rel=1e-4)


def test_a_hard_cut_is_confirmed_after_the_look_ahead():
    detector = create_detector()
    verdicts = [detector.push(picture) for picture in pictures(shot(1, 20) + shot(2, 20))]
    assert [i for i, verdict in enumerate(verdicts) if verdict.cuts] == [20 + LOOK_AHEAD]


@pytest.mark.parametrize("length", [2, 3, 5])
def test_shots_of_a_few_frames(length):
    frames = shot(0, 10) + [f for seed in range(1, 7) for f in shot(seed, length, pan=1)]
    assert cuts_in(frames + shot(9, 10)) == [Cut(10 + length * i) for i in range(7)]


def test_a_short_insert_is_two_cuts_but_a_glitch_is_none():
    brighter = [frame + 30 for frame in shot(2, 4)]
    assert cuts_in(shot(1, 10) + brighter + shot(1, 10)) == [Cut(10), Cut(14)]
    assert cuts_in(shot(1, 10) + shot(2, 1) + shot(1, 10)) == []
    assert cuts_in(shot(1, 10) + flat(0, 2) + shot(1, 10)) == []


@pytest.mark.parametrize("pan", [0, 3])
@pytest.mark.parametrize("glares", [[0.5], [3], [3, 3], [3] * 4, [2, 1, 0.5, 0.2], [0.4, 1.5]])
def test_a_flash_is_no_cut(glares, pan):
    assert cuts_in(flashed(shot(1, 40, pan), 15, glares)) == []


@pytest.mark.parametrize("first", range(16, 23))
def test_a_cut_next_to_a_flash(first):
    assert cuts_in(flashed(shot(1, 20) + shot(2, 20), first, [0.8, 0.4])) == [Cut(20)]


@pytest.mark.parametrize("gain", [0.3, 2])
def test_a_step_in_exposure_is_no_cut(gain):
    assert cuts_in(shot(1, 20) + [frame * gain for frame in shot(1, 20)]) == []


@pytest.mark.parametrize("pan", [1, 6, 14, 40])
def test_a_pan_that_starts_and_stops_is_no_cut(pan):
    moving = shot(1, 30, pan)
    assert cuts_in(moving[:1] * 15 + moving + moving[-1:] * 15) == []


def test_a_noisy_fixed_camera_is_never_abrupt():
    assert watch(yard(120, noise=12)) == ([], [])


def test_a_cut_in_the_dark_between_bars_and_under_a_logo():
    frames = [frame * 0.12 + 10 for frame in shot(1, 20, pan=2) + shot(2, 20, pan=2)]
    for frame in frames:
        frame[:14] = frame[-14:] = 0
        frame[20:28, 100:120] = 255
    assert cuts_in(frames) == [Cut(20)]


def test_a_caption_is_no_cut():
    frames = shot(1, 40)
    for frame in frames[15:30]:
        frame[60:92] = shot(2, 1)[0][60:92]
    assert cuts_in(frames) == []


def test_repeated_frames_in_a_pan_are_no_cuts():
    frames = [frame for frame in shot(1, 12, pan=10) + shot(2, 12, pan=10) for _ in range(3)]
    assert cuts_in(frames) == [Cut(36)]


def test_a_blended_frame_at_a_cut_gives_one_cut():
    (cut,) = cuts_in(dissolve(shot(1, 21), shot(2, 21), 1))
    assert cut.frame in (20, 21)


@pytest.mark.parametrize("pan", [0, 1])
@pytest.mark.parametrize("length", [5, 10, 25, 60])
def test_a_dissolve_is_reported_once_with_its_range(length, pan):
    new = [frame * 0.7 + 70 for frame in shot(2, 30 + length)]
    (cut,) = cuts_in(dissolve(shot(1, 30 + length, pan), new, length))
    assert cut.kind == "dissolve"
    expected = (30, 30 + length / 2, 30 + length)
    assert (cut.start, cut.frame, cut.end) == pytest.approx(expected, abs=1 + length / 8)


def test_a_wipe_is_reported_once():
    old, new = shot(1, 1)[0], shot(2, 1)[0]
    edges = np.clip(np.arange(-20, 40) * WIDTH // 20, 0, WIDTH)
    (cut,) = cuts_in(np.hstack((new[:, :edge], old[:, edge:])) for edge in edges)
    assert (cut.start, cut.frame, cut.end) == pytest.approx((21, 30, 40), abs=3)


def test_one_thing_leaving_and_another_arriving_is_no_wipe():
    room, left, right = (shot(seed, 1)[0] for seed in (1, 2, 3))
    widths = np.clip(np.arange(-20, 33) * 8, 0, WIDTH // 2)
    leaving = [np.hstack((left[:, w : WIDTH // 2], room[:, WIDTH // 2 - w :])) for w in widths]
    coming = [np.hstack((room[:, : WIDTH - w], right[:, :w])) for w in widths[20:30]]
    assert cuts_in(leaving + coming + coming[-1:] * 30) == []


def test_a_hard_cut_straight_after_a_dissolve_is_kept():
    mix, cut = cuts_in(dissolve(shot(1, 40), shot(2, 22), 20) + shot(3, 20))
    assert (mix.kind, cut) == ("dissolve", Cut(42))


@pytest.mark.parametrize("level", [0, 255])
@pytest.mark.parametrize(("length", "hold"), [(6, 1), (15, 5), (40, 300)])
def test_a_fade_is_reported_once_where_the_new_shot_begins(level, length, hold):
    down = dissolve(shot(1, 20 + length, pan=1), flat(level, 2 * length + hold), length)
    (cut,) = cuts_in(dissolve(down, shot(2, 20 + length), length))
    first = 20 + length + hold
    assert cut.kind == "fade"
    assert cut.frame == pytest.approx(first, abs=1)
    assert (cut.start, cut.end) == pytest.approx((20, first + length), abs=3)


def test_fading_in_at_the_start_and_out_at_the_end_parts_no_shots():
    assert cuts_in(dissolve(dissolve(flat(0, 20), shot(1, 60), 15), flat(0, 20), 15)) == []


def test_a_fade_out_that_ends_in_a_hard_cut_is_one_fade():
    (cut,) = cuts_in(dissolve(shot(1, 30), flat(0, 15), 10) + shot(2, 20))
    assert (cut.kind, cut.frame, cut.end) == ("fade", 35, 35)


def test_cuts_to_and_from_black_are_hard():
    assert cuts_in(shot(1, 20, pan=3) + flat(0, 20) + shot(2, 20, pan=3)) == [Cut(20), Cut(40)]


def watch_clip(name):
    with VideoInput(real_clip(name), quiet=True) as video:
        return watch(video)


@pytest.mark.parametrize(
    ("name", "frames"),
    [
        ("cuts/bikes.mp4", [30, 76, 137, 187, 242]),
        ("cuts/Megamind.avi", [1, 98, 154, 200]),
        ("fixed/brightness_change.avi", []),
        ("fixed/cars_overhead.mp4", []),
        ("fixed/vtest.avi", []),
        ("awkward/interlaced_dv_pal.mov", []),
    ],
)
def test_real_hard_cuts_and_nothing_else(name, frames):
    assert watch_clip(name) == ([Cut(frame) for frame in frames], frames)


def test_real_fades_and_a_dissolve():
    cuts, abrupt = watch_clip("cuts/testvideo.mp4")
    assert [cut.kind for cut in cuts] == ["cut", "cut", "fade", "fade", "dissolve"]
    assert [cut.frame for cut in cuts[:2]] == abrupt == [30, 180]
    assert [cut.frame for cut in cuts[2:]] == pytest.approx([213, 395, 542], abs=3)
    first, second = watch_clip("cuts/fades.mp4")[0]
    assert 79 <= first.frame <= 88 and 163 <= second.frame <= 172
