"""From pictures to events: what is worth an alert, and that stored frames keep it."""

import json
import signal

import numpy as np
import pytest

import codec
from benchmarks.disturbances import DISTURBANCES, faint_animal
from codec.__main__ import main
from codec.container import Reader
from codec.events import EventDetector, find_events
from codec.events.watcher import Watcher
from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat
from codec.profile import FrameInfo, describe, get_profile
from codec.roi.stripping import without_background
from codec.settings import Region
from codec.video.input import VideoInput
from tests.coding import encode, store
from tests.footage import real_clip, texture, yard

VIDEO = VideoFormat(320, 240, "gray")
TICKS = TICKS_PER_SECOND // 10
GROUND = texture(np.random.default_rng(3), (240, 320))


def scene(disturb=None, walking=range(0), count=120):
    random = np.random.default_rng(0)
    for at in range(count):
        plane = GROUND.copy()
        if at in walking:
            left = 20 + 4 * (at - walking.start)
            plane[100:150, left : left + 20] = 25
        yield Picture(
            VIDEO, (disturb(plane, at / 10, random) if disturb else plane,), at * TICKS, TICKS
        )


def watched(pictures, video=VIDEO, ignore=()):
    watcher, detector, told = Watcher(video, ignore), EventDetector(video.width, video.height), []
    for picture in pictures:
        info = FrameInfo(
            1, 0, True, (1,), (0,), 1, 1, 0, motion=watcher.note(picture, active=False)
        )
        told += detector.feed(info, picture.time_ticks, picture.duration_ticks)
    return [event for event in told + detector.flush() if event.ended]


@pytest.mark.parametrize("name", DISTURBANCES)
def test_a_disturbance_is_no_event_and_hides_none(name):
    assert watched(scene(DISTURBANCES[name])) == []
    (event,) = watched(scene(DISTURBANCES[name], range(15, 75)))
    assert event.start_ticks / TICKS == pytest.approx(15, abs=5)
    assert event.end_ticks / TICKS == pytest.approx(75, abs=8)


def test_a_faint_animal_is_an_event():
    found = watched(scene(faint_animal))
    assert sum(event.end_ticks - event.start_ticks for event in found) > 100 * TICKS


def test_the_man_in_the_dark_is_one_event():
    with VideoInput(real_clip("fixed/night_yard_1080p.mp4")) as video:
        (event,) = watched((p for _, p in zip(range(190), video, strict=False)), video.format)
    assert event.start_ticks < TICKS_PER_SECOND and event.end_ticks > 6 * TICKS_PER_SECOND


def test_an_ignored_region_has_no_events():
    assert watched(scene(walking=range(60), count=60), ignore=(Region(0, 100, 320, 50),)) == []


@pytest.mark.parametrize("size", [(1, 1), (3, 500), (700, 2), (9, 9)])
def test_a_picture_of_any_shape_is_watched(size):
    video, random = VideoFormat(*size, "gray"), np.random.default_rng(0)
    planes = random.integers(0, 256, (9, *size[::-1]), np.uint8)
    pictures = [Picture(video, (plane,), at * 2 * TICKS) for at, plane in enumerate(planes)]
    for event in watched(pictures, video):
        assert event.box[0] + event.box[2] <= size[0] and event.box[1] + event.box[3] <= size[1]


def test_still_frames_have_no_notes_and_active_ones_are_vouched_for():
    roi = get_profile("roi")
    assert not any(describe(roi, f.data).motion for f in encode(yard(20, speed=0, noise=2)))
    infos = [describe(roi, frame.data) for frame in encode(yard(20))]
    assert [at for at, info in enumerate(infos) if info.motion] == [1, 5, 10, 15]


def test_a_note_survives_a_restart_and_the_loss_of_the_background():
    roi, pictures = get_profile("roi"), yard(6)
    note = describe(roi, (whole := encode(pictures)[5].data)).motion
    assert len(note) >= 5 and describe(roi, without_background(whole)).motion == note
    run = [frame.data for frame in encode(pictures, background=False)]
    assert describe(roi, roi.restart(pictures[0].format, run)).motion == note


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    pictures = list(scene(walking=range(10, 50), count=60))
    return store(tmp_path_factory.mktemp("events") / "walk.mj2", pictures, background=False)


@pytest.fixture
def run(path, monkeypatch, capsys):
    monkeypatch.chdir(path.parent)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_a_cut_of_a_compact_file_has_its_part_of_the_event(path, tmp_path):
    codec.cut(path, tmp_path / "part.mj2", start=25)
    with Reader(path) as whole, Reader(tmp_path / "part.mj2") as part:
        (event,), (rest,) = find_events(whole), find_events(part)
    assert (rest.start_ticks, rest.end_ticks) == (0, event.end_ticks - 25 * TICKS)
    assert rest.box[0] > event.box[0] + 40


def test_the_command_lists_events_by_area(run):
    listed = json.loads(run("events walk.mj2 --json")[1])
    (event,) = listed["events"]
    assert (event["start"], event["end"]) == pytest.approx((1, 5), abs=0.2)
    assert event["box"] == pytest.approx([20, 100, 176, 50], abs=10)
    assert listed["recorded"] == [{"start": 0, "end": 6}]
    line, total = run("events walk.mj2 --region 90,110,5,5")[1].splitlines()
    assert line.endswith("box " + ",".join(map(str, event["box"]))) and total == "1 event"
    assert run("events walk.mj2 --region 0,0,320,50")[:2] == (0, "no events\n")
    for region, cause in (("320,0,5,5", "outside the 320x240"), ("1,2,3", "X,Y,WIDTH,HEIGHT")):
        status, _, error = run(f"events walk.mj2 --region {region}")
        assert status == 1 and cause in error


def test_a_summary_of_a_region_keeps_the_time_spent_there(run):
    assert run("summary walk.mj2 there.mj2 --margin 0 --region 100,0,20,240")[0] == 0
    with Reader("there.mj2") as reader:
        assert 10 <= len(reader) <= 16
    status, _, error = run("summary walk.mj2 none.mj2 --region 0,0,320,50")
    assert status == 1 and "no event in that region" in error


def test_a_file_too_short_for_an_event_is_summarised_by_its_activity(run):
    store("brief.mj2", yard(5))
    assert run("events brief.mj2")[1] == "no events\n"
    assert "kept 4 of 5" in run("summary brief.mj2 kept.mj2 --margin 0")[1]
