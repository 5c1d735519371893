"""What the pages do when a camera, the server or the token is gone."""

from urllib.parse import parse_qs, urlsplit

import pytest

from codec import wire
from codec.settings import Settings
from server.config.sources import Source
from tests.coding import store
from tests.footage import yard
from tests.server.web.harness import (
    Tap,
    expect,
    expect_frame,
    frame_on_show,
    set_hidden,
    until,
)


def test_it_resumes_with_a_diff_when_the_server_comes_back(page, serve, film):
    tap, server = Tap(page), serve(film)
    page.goto(server.player())
    page.get_by_label("Changes").check()
    until(page, lambda: frame_on_show(page) > 5)
    server.stop()
    expect(page.locator(".notice")).to_contain_text("The server is gone")
    before = tap.of_kind(wire.Frame)
    serve(film, port=server.port)
    until(page, lambda: frame_on_show(page) > before[-1].index)
    expect(page.locator(".notice")).to_be_hidden()
    resumed = tap.of_kind(wire.Frame)[len(before)]
    assert (resumed.index, resumed.key) == (before[-1].index + 1, False)
    assert parse_qs(urlsplit(tap.urls[-1]).query)["mode"] == ["roi"]


def test_a_seek_made_while_the_server_is_gone_is_kept(page, serve, film):
    server = serve(film)
    page.goto(server.player(query="?pause=1&start=30"))
    expect_frame(page, 30)
    server.stop()
    expect(page.locator(".notice")).to_contain_text("The server is gone")
    page.keyboard.press("ArrowRight")
    serve(film, port=server.port)
    expect_frame(page, 31)


def test_it_starts_over_when_a_shorter_file_takes_the_name(page, serve, film, tmp_path):
    server = serve(film)
    page.goto(server.player(query="?pause=1&start=200"))
    expect_frame(page, 200)
    server.stop()
    serve(store(tmp_path / "yard.mj2", yard(5)), port=server.port)
    expect_frame(page, 0)
    expect(page.locator("#duration")).to_have_text("/ 0:00.20")


def test_a_camera_that_drops_out_is_shown_as_offline_with_the_cause(page, serve, film):
    server = serve(f"live:{film}")
    camera = server.catalog.running["yard"]
    for url in (server.player(), server.url):
        page.goto(url)
        until(page, lambda: frame_on_show(page) >= 0)
        camera.on_state("offline", "<b>no route</b>")
        expect(page.locator(".notice")).to_have_text("The camera is offline<b>no route</b>")
        expect(page.locator(".badge")).to_have_text("offline")
        camera.on_state("live", "")
        expect(page.locator(".notice")).to_be_hidden()


@pytest.mark.parametrize("profile", ["roi", "pixelstate"])
def test_a_camera_that_comes_back_plays_again(page, serve, film, profile):
    camera = serve(film)
    source = Source(camera.player() + "/mjpeg", "gate", Settings(profile=profile))
    page.goto(serve(source).player("gate"))
    until(page, lambda: frame_on_show(page) > 0)
    camera.stop()
    expect(page.locator(".notice")).to_contain_text("The camera is offline")
    stopped = frame_on_show(page)
    serve(film, port=camera.port)
    until(page, lambda: frame_on_show(page) > stopped + 10)
    expect(page.locator(".notice")).to_be_hidden()


def test_it_recovers_once_the_decoder_loads(page, serve, film):
    page.context.route("**/decode-worker.js", lambda route: route.abort())
    page.goto(serve(film).player())
    expect(page.locator(".notice")).to_contain_text("the decoder did not load")
    page.context.unroute_all()
    until(page, lambda: frame_on_show(page) >= 0)


def test_a_hidden_tab_lets_go_of_its_stream(page, serve, film):
    server = serve(film)
    page.goto(server.player())
    until(page, lambda: frame_on_show(page) > 0)
    set_hidden(page, True)
    until(page, lambda: not server.viewers())
    stopped = frame_on_show(page)
    set_hidden(page, False)
    until(page, lambda: frame_on_show(page) > stopped + 5)


def test_the_token_leaves_the_address_and_is_asked_for_when_it_changes(page, serve, film):
    server = serve(film, token="the-first-long-secret")
    page.goto(server.player(query="?start=7&token=the-first-long-secret"))
    until(page, lambda: frame_on_show(page) > 7)
    assert page.url.startswith(server.player(query="?start="))
    assert "token" not in page.url
    server.stop()
    stopped = frame_on_show(page)
    serve(film, port=server.port, token="the-second-long-secret")
    page.get_by_label("Token").fill("a guess")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("That is not the token")
    page.get_by_label("Token").fill("the-second-long-secret")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_be_hidden()
    until(page, lambda: frame_on_show(page) > stopped + 5)
