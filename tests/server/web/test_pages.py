"""The routes that serve the pages, with no browser."""

import gzip
from http.client import HTTPConnection
from pathlib import Path

import pytest

import server
from codec import wire

WEB = Path(server.__file__).parent / "web"
BROWSER = "text/html,application/xhtml+xml,*/*;q=0.8"


@pytest.fixture
def get(serve, film):
    port = serve(film).port

    def get(path, **headers):
        connection = HTTPConnection("127.0.0.1", port, timeout=30)
        connection.request("GET", path, headers={k.replace("_", "-"): headers[k] for k in headers})
        with connection.getresponse() as response:
            response.body = response.read()
        connection.close()
        return response

    return get


def test_only_a_browser_gets_the_player(get):
    player = get("/streams/yard", Accept=BROWSER)
    assert player.body == (WEB / "player.html").read_bytes()
    assert "Accept" in player.headers["Vary"].split(", ")
    assert get("/streams/yard?frames=1", Accept="*/*").body.startswith(wire.PREAMBLE)
    assert get("/streams/nowhere", Accept=BROWSER).status == 404


@pytest.mark.parametrize("path", ["/", "/streams/yard", "/static/decoding/decode-worker.js"])
def test_the_policy_allows_no_other_host_and_no_inline_code(get, path):
    policy = get(path, Accept=BROWSER).headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none';")
    sources = {source for rule in policy.split(";") for source in rule.split()[1:]}
    assert sources == {"'none'", "'self'"}


@pytest.mark.parametrize("path", ["../app.py", "%2e%2e/app.py", "ui", "player.html", "grid.js/"])
def test_only_files_in_the_table_are_served(get, path):
    assert get(f"/static/{path}").status == 404


def test_files_are_compressed_and_revalidated(get):
    path = "stream/feed.js"
    first = get(f"/static/{path}", Accept_Encoding="gzip, br")
    assert first.headers["Content-Type"] == "text/javascript; charset=utf-8"
    assert gzip.decompress(first.body) == (WEB / path).read_bytes() == get(f"/static/{path}").body
    assert get(f"/static/{path}", If_None_Match=first.headers["ETag"]).status == 304
    assert get("/static/grid.js", If_None_Match=first.headers["ETag"]).status == 200


@pytest.mark.parametrize(
    ("accepted", "coding"),
    [
        ("gzip;q=0, identity", None),
        ("*, GZIP; q=0.000", None),
        ("*;q=0, identity", None),
        ("br, gzip;q=0.001", "gzip"),
        ("*", "gzip"),
    ],
)
def test_gzip_follows_its_weight(get, accepted, coding):
    assert get("/", Accept_Encoding=accepted).headers["Content-Encoding"] == coding


@pytest.mark.parametrize("path", ["/", "/streams/yard/frames/0.j2k", "/streams/yard/manifest.json"])
def test_a_star_matches_any_etag(get, path):
    assert get(path, If_None_Match="*").status == 304


def test_an_unknown_websocket_version_is_refused_with_the_known_one(get):
    reply = get(
        "/streams/yard", Upgrade="websocket", Connection="Upgrade", Sec_WebSocket_Version="14"
    )
    assert (reply.status, reply.headers["Sec-WebSocket-Version"]) == (426, "13")
