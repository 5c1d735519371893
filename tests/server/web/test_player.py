"""The player's controls, as a user works them."""

import re

import av
import pytest

from codec import wire
from codec.container import Reader
from codec.video.convert import to_rgb
from codec.video.output import VideoOutput
from server.config.sources import Source
from tests.coding import read_picture, store
from tests.footage import SMALL, yard
from tests.server.web.harness import (
    CUT,
    FRAMES,
    Tap,
    difference,
    expect,
    expect_frame,
    frame_on_show,
    go_to,
    press,
    rgba,
    until,
)


@pytest.fixture
def paused(page, serve, film):
    """The player, paused on frame 0 with its timeline loaded."""
    tap = Tap(page)
    page.goto(serve(film).player(query="?pause=1"))
    expect_frame(page, 0)
    expect(page.locator("#duration")).to_have_text("/ 0:10.00")
    return tap


def test_keys_step_and_seek(page, paused):
    for keys, index in [
        (["ArrowRight"] * 5, 5),
        (["ArrowLeft"], 4),
        (["l"], 129),
        (["["], CUT),
        (["j", "ArrowLeft"], 0),
        (["]", ","], CUT - 1),
        (["End", "ArrowRight"], FRAMES - 1),
        (["Home"], 0),
    ]:
        press(page, *keys)
        expect_frame(page, index)
    go_to(page, 77)
    expect(page.locator("#time")).to_have_text("0:03.08")
    expect(page.get_by_role("slider", name="Frame")).to_have_attribute("aria-valuenow", "77")


def test_start_takes_a_time_and_says_when_it_cannot(page, serve, film):
    server = serve(film)
    page.goto(server.player(query="?pause=1&start=2s"))
    expect_frame(page, 50)
    page.goto(server.player(query="?pause=1&start=noon"))
    expect(page.locator("#toast")).to_contain_text("no “noon”")
    expect_frame(page, 0)


def test_it_stops_at_the_end_and_plays_again_from_the_start(page, paused):
    go_to(page, FRAMES - 5)
    press(page, " ")
    expect_frame(page, FRAMES - 1)
    page.get_by_role("button", name="Play", exact=True).click()
    until(page, lambda: 0 < frame_on_show(page) < FRAMES - 5)


def test_dragging_the_timeline_seeks_and_snaps_to_the_cut_that_it_shows(page, paused):
    box = page.locator("#timeline").bounding_box()

    def move_to(frame, pixels=0):
        page.mouse.move(box["x"] + box["width"] * frame / FRAMES + pixels, box["y"] + 30, steps=8)

    move_to(20.5)
    page.mouse.down()
    expect_frame(page, 20)
    move_to(200.5)
    expect_frame(page, 200)
    move_to(CUT, pixels=-3)
    page.mouse.up()
    expect_frame(page, CUT)
    expect(page.locator("#hint")).to_have_text("cut · 0:04.00")
    drawn = rgba(page.locator("#activity"))[..., 3] > 0
    assert drawn[0].nonzero()[0].mean() == pytest.approx(box["width"] * CUT / FRAMES, abs=2)
    bars = (rgba(page.locator("#activity"))[-26, :, :3] == (0x4B, 0x7F, 0x86)).all(axis=1)
    assert bars.mean() > 0.5  # the object moves all the time


def test_each_message_is_acknowledged_both_ways_in_order(page, paused):
    press(page, " ")
    until(page, lambda: frame_on_show(page) > 10)
    press(page, " ")

    def due():
        """A Ground, which a slow run may get, is acknowledged with the frame after it."""
        pairs = zip(paused.ends, paused.messages, strict=True)
        return [end for end, message in pairs if not isinstance(message, wire.Ground)]

    until(page, lambda: paused.said("shown") == paused.said("received") == due())


def test_arrival_is_acknowledged_while_the_decoder_is_held_up(page, serve, film):
    tap, held = Tap(page), []
    page.route("**/decode-worker.js", lambda route: held.append(route))
    page.goto(serve(film).player())
    until(page, lambda: held and tap.of_kind(wire.Frame))
    end = tap.ends[tap.messages.index(tap.of_kind(wire.Frame)[0])]
    until(page, lambda: end in tap.said("received"))
    assert end not in tap.said("shown")
    page.unroute_all()
    until(page, lambda: end in tap.said("shown"))


def test_the_cap_reaches_the_server_and_the_chart_shows_both_rates(page, paused, film):
    press(page, *"-" * 7, " ")
    expect(page.locator("#cap-text")).to_have_text("100 kbit/s")
    until(page, lambda: frame_on_show(page) > 75)
    shown = page.locator(".rates").inner_text()
    received, whole = (int(number) for number in re.findall(r"(\d+) kbit/s", shown))
    with Reader(film) as reader:
        assert whole == pytest.approx(reader.size(60) * 8 * 25 / 1000, rel=0.2)
    assert paused.said("rate")[-1] == 100_000
    assert 0 < received < 150 < whole


def test_the_marks_download_their_frames(page, paused, film):
    go_to(page, 95)
    press(page, "i")
    go_to(page, 104)
    press(page, "o")
    expect(page.locator("#clip-length")).to_have_text("10 frames · 0:00.40")
    with page.expect_download() as stored:
        page.get_by_role("button", name="MJ2").click()
    assert stored.value.suggested_filename == "yard-95-105.mj2"
    with Reader(stored.value.path()) as clip, Reader(film) as reader:
        assert [clip.read(i) for i in range(len(clip))] == [reader.read(i) for i in range(95, 105)]
    with page.expect_download() as ordinary:
        press(page, "e")
    with av.open(str(ordinary.value.path())) as container:
        assert len(list(container.decode(video=0))) == 10


def test_a_refused_download_says_why(page, serve, film):
    page.goto(serve(film, max_exports=0).player(query="?pause=1"))
    expect(page.locator("#clip-length")).to_have_text("250 frames · 0:10.00")
    press(page, "d")
    expect(page.locator("#clip-status")).to_contain_text("No clip: the limit on exports, 0,")


def test_tab_reaches_every_control_with_a_visible_ring(page, paused):
    reached = set()
    for _ in range(36):
        press(page, "Tab")
        focused = page.locator(":focus")
        if focused.count():
            expect(focused).to_have_css("outline-style", "solid")
            reached.add(focused.evaluate("e => e.id || e.dataset.action || e.name"))
    assert reached >= {"timeline", "play", "next", "place", "mask", "cap", "mode", "markIn", "mp4"}
    press(page, "?")
    expect(page.get_by_role("dialog", name="Keys")).to_contain_text("Play or pause")


def test_it_fits_a_small_phone(page, serve, film):
    page.set_viewport_size({"width": 320, "height": 568})
    server = serve(Source(str(film), "a-very-long-name" * 10))
    for url in (server.url, server.player("a-very-long-name" * 10)):
        page.goto(url)
        until(page, lambda: frame_on_show(page) >= 0)
        edges = "[...document.querySelectorAll('body *')].filter(e => e.localName !== 'bdi')"
        assert (
            page.evaluate(f"Math.max(...{edges}.map(e => e.getBoundingClientRect().right))") <= 320
        )


def test_the_pixel_state_profile_plays_and_steps_as_jpegs(page, serve, tmp_path):
    path = store(tmp_path / "yard.mj2", yard(20, speed=6), profile="pixelstate")
    page.goto(serve(path).player())
    expect_frame(page, 19)
    expect(page.get_by_role("button", name="Play", exact=True)).to_be_visible()
    expect(page.get_by_role("button", name="Mask")).to_be_disabled()
    go_to(page, 9)
    press(page, "ArrowRight")
    expect_frame(page, 10)
    picture = rgba(page.locator(".picture"))
    with Reader(path) as reader:
        errors = [difference(picture, to_rgb(read_picture(reader, i))).mean() for i in (9, 10, 11)]
    assert errors[1] == min(errors) < 5
    press(page, " ")
    expect_frame(page, 19)


def test_an_ordinary_video_plays_while_it_is_encoded(page, serve, tmp_path):
    with VideoOutput(tmp_path / "yard.y4m", SMALL) as video:
        for picture in yard(50):
            video.write(picture)
    page.goto(serve(tmp_path / "yard.y4m").player())
    expect_frame(page, 49)
    expect(page.locator("#duration")).to_have_text("/ 0:02.00")
    go_to(page, 12)


def test_a_camera_can_be_rewound_and_goes_live_again(page, serve, film):
    page.goto(serve(f"live:{film}").player())
    expect(page.locator("#badge")).to_have_text("live")
    until(page, lambda: frame_on_show(page) > 20)
    press(page, " ")
    newest = frame_on_show(page)
    go_to(page, newest - 10)
    press(page, "ArrowLeft")
    expect_frame(page, newest - 11)
    page.get_by_role("button", name="Go live").click()
    until(page, lambda: frame_on_show(page) > newest + 10)
