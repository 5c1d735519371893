"""The front page."""

import shutil
import socket
import subprocess

import pytest

from server.config.sources import Source
from tests.coding import store
from tests.footage import yard
from tests.server.web.harness import Tap, expect, frame_on_show, until

NAMES = ["<img src=x onerror=alert(1)>", '50% "off" #1?&\'', "%2F%41", "門 كاميرا 🎥", "a:b {c}"]
NGINX = """
daemon off; master_process off; pid pid; events {}
http {
    access_log off; client_body_temp_path t; proxy_temp_path t;
    fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
    server {
        listen 127.0.0.1:PORT;
        location /some/prefix/ {
            proxy_pass UPSTREAM/; proxy_http_version 1.1; proxy_set_header Host $http_host;
            proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $http_connection;
        }
    }
}
"""


def plays(scope):
    until(getattr(scope, "page", scope), lambda: frame_on_show(scope) > 0)


def test_names_stay_text_and_lead_to_their_players(page, serve, film):
    page.goto(serve(*(Source(str(film), name) for name in NAMES)).url)
    expect(page.locator(".tile h2")).to_have_text(NAMES)
    links = page.locator(".tile").evaluate_all("tiles => tiles.map(tile => tile.href)")
    for name, link in zip(NAMES, links, strict=True):
        page.goto(link)
        expect(page.get_by_role("heading", level=1)).to_have_text(name)
        plays(page)


def test_eight_streams_play_capped_on_a_few_workers(page, serve, film):
    tap = Tap(page)
    page.add_init_script("Object.defineProperty(navigator, 'hardwareConcurrency', {value: 3})")
    page.set_viewport_size({"width": 1440, "height": 700})
    page.goto(serve(*(Source(str(film), f"camera {n}") for n in range(8))).url)
    expect(page.locator(".tile")).to_have_count(8)
    for tile in page.locator(".tile").all():
        plays(tile)
    assert len(page.workers) <= 3
    assert all("rate=1500000" in url for url in tap.urls)
    page.keyboard.type("/ra 5")
    expect(page.locator(".tile h2")).to_have_text(["camera 5"])


def test_only_tiles_on_screen_play(page, serve, film):
    server = serve(*(Source(str(film), str(n)) for n in range(6)))
    page.set_viewport_size({"width": 360, "height": 500})
    page.goto(server.url)
    until(page, lambda: server.viewers() == {"0": 1, "1": 1})
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    until(page, lambda: server.viewers() == {"4": 1, "5": 1})


def test_mjpeg_tiles_leave_connections_for_everything_else(page, serve, tmp_path):
    path = store(tmp_path / "slow.mj2", yard(30, fps=0.5), profile="pixelstate")
    streams = []
    page.on("request", lambda request: "/mjpeg" in request.url and streams.append(request))
    page.set_viewport_size({"width": 1440, "height": 700})
    page.goto(serve(*(Source(str(path), str(n)) for n in range(8))).url)
    expect(page.locator(".picture[data-frame]")).to_have_count(8)
    assert len(streams) == 3
    assert page.evaluate("fetch('streams').then(response => response.ok)")


def test_a_file_loops_in_its_tile(page, serve, tmp_path):
    tap = Tap(page)
    page.goto(serve(store(tmp_path / "yard.mj2", yard(4))).url)
    until(page, lambda: tap.said("seek")[:2] == [0, 0])


def test_the_grid_says_when_the_server_is_gone_and_recovers(page, serve, film):
    server = serve(film)
    page.goto(server.url)
    plays(page)
    server.stop()
    expect(page.get_by_role("alert")).to_contain_text("The server is gone")
    serve(film, Source(str(film), "new"), port=server.port)
    expect(page.locator(".tile")).to_have_count(2)
    expect(page.locator("#trouble")).to_be_empty()


def test_everything_stays_under_a_proxy_prefix(page, serve, film, tmp_path):
    if not shutil.which("nginx"):
        pytest.skip("nginx is not on PATH")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    settings = NGINX.replace("PORT", str(port)).replace("UPSTREAM", serve(film).url)
    (tmp_path / "nginx.conf").write_text(settings)
    root, urls = f"http://127.0.0.1:{port}/some/prefix/", []
    page.context.on("request", lambda request: urls.append(request.url))

    def listening():
        with socket.socket() as probe:
            return not probe.connect_ex(("127.0.0.1", port))

    with subprocess.Popen(["nginx", "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as nginx:
        try:
            until(page, listening)
            page.goto(root)
            page.locator(".tile").click()
            expect(page.locator("#duration")).to_have_text("/ 0:10.00")
            plays(page)
            page.get_by_role("link", name="All streams").click()
            expect(page).to_have_url(root)
        finally:
            nginx.terminate()
    assert [url for url in urls if not url.startswith(root)] == []
