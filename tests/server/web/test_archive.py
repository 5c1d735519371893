"""A recorded camera's page: find what happened at 14:32, look closely, and send the clip."""

import re
import shutil
import socket
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import av
import cv2
import pytest

from codec.container import Reader
from codec.pictures.picture import VideoFormat
from codec.settings import Settings
from codec.video.convert import to_rgb
from server.archive.folder import recording_path
from server.config.sources import Source
from tests.coding import read_picture, store
from tests.footage import yard
from tests.server.web.harness import (
    difference,
    expect,
    frame_on_show,
    pinch,
    point,
    press,
    rgba,
    until,
)

FORMAT, FPS, SECONDS = VideoFormat(320, 240), 10, 10
BEGUN = datetime(2025, 3, 5, 13, 31, 50, tzinfo=UTC)  # 14:31:50 for the browser
# Each recording's start in seconds, and the corner where something moves from 3 s to 6 s into it.
RECORDINGS = ((0, None), (10, (20, 20)), (610, (200, 170)))


def footage(corner):
    pictures = []
    for index, picture in enumerate(yard(FPS * SECONDS, FORMAT, fps=FPS, speed=0)):
        luma = picture.planes[0].copy()
        if corner and 3 * FPS <= index < 6 * FPS:
            left, top = corner[0] + 2 * (index - 3 * FPS), corner[1]
            luma[top : top + 40, left : left + 30] = 235
        pictures.append(replace(picture, planes=(luma, *picture.planes[1:])))
    return pictures


def record(folder, **settings):
    paths = [recording_path(folder, "gate", BEGUN + timedelta(seconds=s)) for s, _ in RECORDINGS]
    paths[0].parent.mkdir(parents=True)
    for path, (_, corner) in zip(paths, RECORDINGS, strict=True):
        store(path, footage(corner), **settings)
    return paths


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    return record(tmp_path_factory.mktemp("recorded"))


@pytest.fixture
def folder(recordings, tmp_path):
    return shutil.copytree(recordings[0].parents[1], tmp_path / "recorded")


@pytest.fixture
def gate(serve, film, folder):
    """The camera is live, and being recorded."""
    return serve(Source(f"live:{film}", "gate"), record=folder)


def open_at(page, server, clock, more="&pause=1"):
    page.goto(server.player("gate", f"?at=2025-03-05T{clock}%2B01:00{more}"))
    expect(page.locator(".picture[data-frame]")).to_be_visible()


def type_time(page, text):
    press(page, "g")
    page.keyboard.type(f"{text}\n")


def expect_time(page, pattern):
    expect(page.locator("#time")).to_have_text(re.compile(pattern))


def shows(page, path, index):
    """Whether the canvas is more like that frame than like those beside it."""
    picture = rgba(page.locator(".picture"))
    with Reader(path) as reader:
        near = [to_rgb(read_picture(reader, index + off)) for off in (-1, 0, 1)]
    if picture.shape[:2] != near[0].shape[:2]:
        return False
    before, this, after = (difference(picture, each).mean() for each in near)
    return this < min(before, after, 4)


def in_address(page, name):
    return parse_qs(urlsplit(page.url).query).get(name, [None])[0]


def test_the_whole_job_from_the_keyboard(page, gate, recordings):
    page.goto(gate.player("gate"))
    expect(page.locator("#badge")).to_have_text("live")
    press(page, " ")
    type_time(page, "2025-03-05 14:32")
    expect_time(page, "14:32:00.00")
    expect(page.locator("#badge")).to_have_text("past")
    press(page, "ArrowLeft", "ArrowLeft")  # into the recording before
    expect_time(page, "14:31:59.80")
    press(page, "i")
    type_time(page, "143204")
    press(page, "ArrowRight")
    expect_time(page, "14:32:04.10")
    until(page, lambda: shows(page, recordings[1], 41))

    with page.expect_download() as still:
        press(page, "s")
    assert still.value.suggested_filename == "gate-2025-03-05-143204.jpg"
    assert cv2.imread(str(still.value.path()), cv2.IMREAD_GRAYSCALE)[25:55, 45:70].min() > 230
    with page.expect_download() as clip:
        press(page, "o", "e")
    with av.open(str(clip.value.path())) as container:
        assert len(list(container.decode(video=0))) == 44
    expect(page.locator("#clip-status")).to_be_empty()

    press(page, "z")
    until(page, lambda: in_address(page, "view") and in_address(page, "at").endswith("04.1Z"))
    page.goto(page.url)
    expect_time(page, "14:32:04.10")
    expect(page.locator("#zoom-factor")).to_contain_text("2")
    press(page, "End")
    expect(page.locator("#badge")).to_have_text("live")
    until(page, lambda: in_address(page, "at") is None)


def test_the_whole_job_on_a_phone(phone, gate):
    phone.goto(gate.url)
    phone.locator(".tile").tap()
    expect(phone.locator("#badge")).to_have_text("live")
    phone.get_by_role("button", name="Pause").tap()
    phone.get_by_label("Day").fill("2025-03-05")
    phone.get_by_label("Go to", exact=True).fill("14.32")
    phone.get_by_role("button", name="Go", exact=True).tap()
    expect_time(phone, "14:32:00.00")
    cards = phone.locator("#event-list button")
    expect(cards.locator("b")).to_have_text([re.compile("14:42:0"), re.compile("14:32:0")])
    cards.first.tap()
    expect_time(phone, "14:42:0")
    with phone.expect_download() as clip:
        phone.get_by_role("button", name="MJ2").tap()
    with Reader(clip.value.path()) as reader:
        assert 2.5 * FPS <= len(reader) <= 7 * FPS  # the event
    phone.locator("#timeline").tap(position={"x": 40, "y": 30})
    expect(phone.locator("#toast")).to_contain_text("Nothing was recorded at")
    assert phone.evaluate("document.documentElement.scrollWidth") == 390


def test_events_are_shown_sought_in_a_box_and_jumped_to(page, serve, folder):
    page.set_viewport_size({"width": 1300, "height": 800})
    open_at(page, serve(record=folder), "14:31:50")
    expect(page.locator("#event-count")).to_have_text("2 events")
    expect(page.locator("#event-list canvas[data-drawn]")).to_have_count(2)
    thumbnail = rgba(page.locator("#event-list canvas").first)[..., :3]
    assert (thumbnail.min(axis=2) > 215).mean() > 0.005  # what moved is in it
    for key, time in (("]", "14:32:0[23]"), ("]", "14:42:0[23]"), ("[", "14:32:0[23]")):
        press(page, key)
        expect_time(page, time)

    page.get_by_role("button", name="Search an area").click()
    page.mouse.move(*point(page.locator(".frame"), 0.6, 0.7))
    page.mouse.down()
    page.mouse.move(*point(page.locator(".frame"), 0.9, 0.9), steps=3)
    page.mouse.up()
    expect(page.locator("#event-list b")).to_have_text([re.compile("14:42:0")])
    until(page, lambda: in_address(page, "region") == "192,168,96,48")
    press(page, "b", "z", "z", "b", "b")  # clear it, and search in a view of the still middle
    expect(page.locator("#no-events")).to_contain_text("Nothing moved in that area")


def test_gaps_are_drawn_explained_and_owned_up_to_in_a_clip(page, gate):
    open_at(page, gate, "14:32:09")
    timeline = page.locator("#timeline")
    page.mouse.move(*point(timeline, 0.5 + 5 / 60, 0.4))
    expect(page.locator("#time")).to_have_text("14:32:09.00")

    def hint():
        page.mouse.move(*point(timeline, 0.5 + 5 / 60, 0.5))
        return page.locator("#hint").text_content()

    until(page, lambda: re.fullmatch(r"not recorded · Wed,? 5 Mar 14:37:\d\d", hint()))
    press(page, "i")
    type_time(page, "14:37")
    expect(page.locator("#toast")).to_contain_text(re.compile("at .* 14:37:00.* from .* 14:42:00"))
    with page.expect_download() as clip:
        press(page, "o", "d")
    assert "partial" in clip.value.suggested_filename
    expect(page.locator("#clip-status")).to_contain_text("lacks 9.8 min")


def test_the_timeline_zooms_from_a_week_to_a_second(page, serve, folder):
    open_at(page, serve(record=folder), "14:32:04")
    press(page, *["Shift+T"] * 6)
    expect(page.locator("#span")).to_have_text("7 days")
    press(page, *"t" * 14)
    expect(page.locator("#span")).to_have_text("1 s")
    page.mouse.move(*point(page.locator("#playhead"), 0.5, 0.5))
    for _ in range(3):
        page.mouse.wheel(0, 300)
    expect(page.locator("#span")).to_have_text("8 s")
    x, y = point(page.locator("#playhead"), 0.5, 0.5)
    page.mouse.click(x + page.locator("#timeline").bounding_box()["width"] / 80 * 3, y)
    expect_time(page, "14:32:04.[23]")


def test_it_plays_fast_across_files_and_gaps_until_it_is_live(page, gate):
    open_at(page, gate, "14:31:50")
    press(page, ">", ">", ">", " ")
    expect(page.get_by_label("Speed")).to_have_value("8")
    expect_time(page, "14:42:0")
    expect(page.locator("#badge")).to_have_text("live")
    expect(page.get_by_label("Speed")).to_have_value("1")
    press(page, "j")
    expect(page.locator("#badge")).to_have_text("past")


def test_a_paused_camera_steps_back_and_plays_on_from_there(page, gate):
    page.goto(gate.player("gate"))
    until(page, lambda: frame_on_show(page) > 25)
    with page.expect_download():
        press(page, " ", "s")
    until(page, lambda: in_address(page, "pause"))
    paused_at = datetime.fromisoformat(in_address(page, "at"))
    press(page, *["ArrowLeft"] * 10)
    expect(page.locator("#badge")).to_have_text("past")
    until(page, lambda: datetime.fromisoformat(in_address(page, "at")) < paused_at)
    press(page, " ")
    until(page, lambda: datetime.fromisoformat(in_address(page, "at")) > paused_at)


def test_two_fingers_zoom_the_timeline_and_do_not_seek(phone, serve, folder):
    open_at(phone, serve(record=folder), "14:32:04")
    expect(phone.locator("#span")).to_have_text("1 h")
    pinch(phone.locator("#timeline"))
    expect(phone.locator("#span")).to_have_text("15 min")
    expect_time(phone, "14:32:04.00")


def test_it_keeps_its_place_in_the_past_when_the_server_comes_back(page, serve, folder, recordings):
    server = serve(record=folder)
    open_at(page, server, "14:32:04")
    server.stop()
    expect(page.locator(".notice")).to_contain_text("The server is gone")
    press(page, "ArrowRight", "ArrowRight")
    serve(record=folder, port=server.port)
    expect_time(page, "14:32:04.20")
    until(page, lambda: shows(page, recordings[1], 42))


def test_the_past_of_a_camera_that_is_away_plays(page, serve, folder):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        camera = Source(f"rtsp://127.0.0.1:{refusing.getsockname()[1]}/", "gate")
        page.goto(serve(camera, record=folder).player("gate"))
        expect(page.locator(".notice")).to_contain_text("The camera is offline")
        expect(page.locator("#no-events")).to_contain_text("Nothing moved")
        press(page, "[")
        expect_time(page, "14:42:0")
        expect(page.locator(".notice")).to_be_hidden()
        press(page, "End")
        expect(page.locator(".notice")).to_contain_text("The camera is offline")
        press(page, "Home")
        expect_time(page, "14:31:5")
        expect(page.locator(".notice")).to_be_hidden()


def test_a_pixel_state_cameras_past_comes_as_jpegs(page, serve, film, tmp_path):
    paths = record(tmp_path, profile="pixelstate")
    source = Source(f"live:{film}", "gate", Settings(profile="pixelstate"))
    open_at(page, serve(source, record=tmp_path), "14:32:04")
    press(page, "ArrowRight")
    until(page, lambda: shows(page, paths[1], 41))
    press(page, " ")
    expect_time(page, "14:32:0[6-9]")
    press(page, "End")
    until(page, lambda: rgba(page.locator(".picture")).shape[1] == 160)


def test_the_grid_gives_days_and_kept_files_and_no_recording_of_its_own(page, serve, folder):
    newest = max(folder.glob("gate/*.mj2"))
    shutil.copy(newest, recording_path(folder, "gate", BEGUN + timedelta(days=1)))
    shutil.copy(newest, folder / "gate" / "burglar.mj2")
    page.goto(serve(record=folder).url)
    expect(page.locator(".notice")).to_contain_text("Only its recordings are left")
    links = page.locator("#recordings a")
    expect(links).to_have_text([re.compile("6 Mar"), re.compile("5 Mar"), re.compile("burglar")])
    links.nth(1).click()
    expect_time(page, "14:31:5")


def test_a_recording_opened_by_its_name_shows_the_time_of_day(page, serve, folder, recordings):
    page.goto(serve(record=folder).player(recordings[1].stem, "?pause=1&start=40"))
    expect(page.locator("#duration")).to_contain_text("5 Mar 14:32:04")
    expect(page.locator("#event-count")).to_have_text("1 event")


def test_both_pages_say_when_recording_is_failing(page, serve, film, tmp_path):
    server = serve(Source(f"live:{film}", "gate"), record=tmp_path, segment_length=1)
    (tmp_path / "gate").rename(tmp_path / "moved")
    (tmp_path / "gate").touch()  # where its folder should be
    for url, warning in ((server.url, ".warning"), (server.player("gate"), "#warning")):
        page.goto(url)
        expect(page.locator(warning)).to_contain_text(re.compile("Recording is failing: .+"))
