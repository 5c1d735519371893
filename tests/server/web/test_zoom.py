"""Zooming into the picture: the gestures, the address, and what the server is asked for."""

from urllib.parse import parse_qs, urlsplit

import pytest

from codec import wire
from codec.container import Reader
from codec.pictures.picture import VideoFormat
from codec.video.convert import to_rgb
from tests.coding import read_picture, store
from tests.footage import yard
from tests.server.web.harness import (
    Tap,
    difference,
    expect,
    expect_frame,
    keep_pictures,
    pinch,
    point,
    rgba,
    until,
)
from tests.server.web.test_pictures import LEVELS, assert_as_the_client_shows

WIDTH, HEIGHT = 1280, 720
WHOLE = [0, 0, WIDTH, HEIGHT]


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    pictures = yard(8, VideoFormat(WIDTH, HEIGHT), speed=90)
    return store(tmp_path_factory.mktemp("large") / "yard.mj2", pictures)


def expect_view(page, view, slack=0):
    def in_address():
        text = parse_qs(urlsplit(page.url).query).get("view")
        return [int(number) for number in text[0].split(",")] if text else WHOLE

    until(page, lambda: in_address() == pytest.approx(view, abs=slack))


def test_the_mouse_the_map_and_the_keys_move_the_view(page, serve, large):
    page.goto(serve(large).player(query="?pause=1"))
    expect_frame(page, 0)
    frame, minimap = page.locator(".frame"), page.get_by_role("img", name="Map")
    expect(minimap).to_be_hidden()
    page.mouse.dblclick(*point(frame, 0.25, 0.5))
    expect_view(page, [160, 180, 640, 360], slack=2)
    page.mouse.wheel(0, -300)
    expect_view(page, [240, 270, 320, 180], slack=2)
    expect(minimap).to_have_text("4\N{MULTIPLICATION SIGN}")
    page.mouse.down()
    page.mouse.move(*point(frame, 0.75, 0.25), steps=4)
    page.mouse.up()
    expect_view(page, [80, 315, 320, 180], slack=3)
    page.mouse.click(*point(minimap, 0.98, 0.98))
    expect_view(page, [960, 540, 320, 180])
    for key, view in [
        ("Shift+ArrowLeft", [880, 540, 320, 180]),
        ("Shift+ArrowUp", [880, 495, 320, 180]),
        ("Shift+Z", [640, 360, 640, 360]),
        ("0", WHOLE),
        ("z", [320, 180, 640, 360]),
    ]:
        page.keyboard.press(key)
        expect_view(page, view)


def test_two_fingers_zoom(phone, serve, large):
    phone.goto(serve(large).player(query="?pause=1"))
    expect_frame(phone, 0)
    pinch(phone.locator(".frame"))
    expect_view(phone, [480, 270, 320, 180], slack=8)


def test_a_view_in_the_address_gets_only_its_area_and_that_exactly(page, serve, large):
    tap = Tap(page)
    page.goto(serve(large).player(query="?pause=1&start=6&view=545,530,300,150"))
    with Reader(large) as reader:
        stored, size = to_rgb(read_picture(reader, 6))[528:688, 544:848], reader.size(6)
    expect_frame(page, 6)
    until(page, lambda: difference(rgba(page.locator(".picture")), stored).max() <= LEVELS)
    assert tap.ends[-1] < size / 2
    frame, picture = (page.locator(name).bounding_box() for name in (".frame", ".picture"))
    assert frame["width"] / frame["height"] == pytest.approx(2, rel=0.01)
    assert picture["width"] / frame["width"] == pytest.approx(304 / 300, rel=0.005)
    until(page, lambda: rgba(page.locator("#map canvas"))[..., 3].min() == 255)


def test_changing_views_match_the_python_client(page, serve, large):
    tap, drawn = Tap(page), keep_pictures(page)
    page.set_viewport_size({"width": 500, "height": 700})
    page.goto(serve(large).player(query="?pause=1"))
    expect_frame(page, 0)
    for keys in (["z", "z"], ["ArrowRight", "Shift+ArrowRight"], ["0"], ["k", "z"]):
        told = len(tap.of_kind(wire.Hello))
        for key in keys:
            page.keyboard.press(key)
        until(page, lambda told=told: len(tap.of_kind(wire.Hello)) > told)
    expect_frame(page, 7)
    until(page, lambda: tap.said("shown")[-1] == tap.ends[-1])
    assert {hello.view.halvings for hello in tap.of_kind(wire.Hello)} == {0, 1}
    assert_as_the_client_shows(drawn(), tap.messages)


def test_what_has_not_arrived_is_grey(page, serve, large):
    server = serve(large)
    page.goto(server.player(query="?pause=1&view=0,0,320,176"))
    expect_frame(page, 0)
    server.stop()
    page.keyboard.press("Shift+ArrowRight")
    frame, picture = (page.locator(name).bounding_box() for name in (".frame", ".picture"))
    covered = picture["x"] + picture["width"] - frame["x"]
    assert covered == pytest.approx(0.75 * frame["width"], abs=1)
    assert "grayscale(1)" in page.locator(".backdrop").evaluate("e => getComputedStyle(e).filter")


def test_a_view_outside_the_picture_gives_the_whole(page, serve, large):
    page.goto(serve(large).player(query="?pause=1&start=3&view=5000,0,10,10"))
    expect_frame(page, 3)
    expect_view(page, WHOLE)
