import asyncio
import base64
import re
import shutil
import ssl
import subprocess

import aiohttp
import pytest

from codec.errors import RoistreamError
from server.app import create_app
from server.config.options import Options
from tests.coding import store
from tests.footage import yard
from tests.server.running import site

TOKEN = "s3same+/="
BEARER = {"Authorization": f"Bearer {TOKEN}"}
_SAMPLES = {"name": "yard", "path": "icon.svg", "suffix": "mj2", "first": "0", "last": "0"}


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    return store(tmp_path_factory.mktemp("access") / "yard.mj2", yard(4))


def every_path(server, **more):
    app = create_app(server.catalog, Options(sources=()))
    patterns = {resource.canonical for resource in app.router.resources()} - {"/healthz"}
    patterns = {pattern.replace("{frame}.{suffix}", "{frame}.j2k") for pattern in patterns}
    fill = _SAMPLES | more
    return sorted(re.sub(r"{(\w+)}", lambda m: fill.get(m[1], "1"), p) for p in patterns)


async def handshake(server, **headers):
    try:
        async with server.session.ws_connect(f"{server.url}/streams/yard", headers=headers):
            return 101
    except aiohttp.WSServerHandshakeError as error:
        return error.status


async def test_the_token_guards_everything_but_health(film):
    async with site(film, token=TOKEN) as server:
        for path in [*every_path(server), "/nothing", "/healthz/x", "/streams/absent"]:
            for method in ("GET", "HEAD", "POST", "OPTIONS"):
                assert (await server.get(path, method)).status == 401, path
        assert (await server.get("/healthz")).status == 200
        assert (await handshake(server), await handshake(server, **BEARER)) == (401, 101)


async def test_guarded_replies_are_not_for_shared_caches(film):
    async with site(film, token=TOKEN) as server:
        manifest = await server.get("/streams/yard/manifest.json", headers=BEARER)
        for path in every_path(server, edition=(await manifest.json())["edition"]):
            async with server.open(path, headers=BEARER) as reply:
                caching = reply.headers["Cache-Control"]
                assert reply.status == 200, path
                assert re.match("private|no-store", caching) and "public" not in caching
                assert reply.headers["Cross-Origin-Resource-Policy"] == "same-origin"
                assert reply.headers["X-Content-Type-Options"] == "nosniff"


def basic(text):
    return {"Authorization": "Basic " + base64.b64encode(text.encode()).decode()}


async def test_ways_to_give_the_token_and_to_get_it_wrong(film, caplog):
    async with site(film, token=TOKEN) as server:
        for query, headers, status in (
            ("", BEARER, 200),
            ("", basic(f"anyone:{TOKEN}"), 200),
            (f"?token={TOKEN}", {}, 200),
            ("?token=s3same%2B%2F%3D", basic("proxy:other"), 200),
            (f"?token={TOKEN[:-1]}", {}, 401),
            ("?token=", {}, 401),
            ("?token=%ff%00é", {}, 401),
            ("", basic(f"{TOKEN}:"), 401),
            ("", {"Authorization": "Basic é!"}, 401),
            ("", {"Authorization": "Bearer"}, 401),
            ("", {"Cookie": 'a="; =;;é'}, 401),
        ):
            assert (await server.get(f"/streams{query}", headers=headers)).status == status
    assert caplog.text.count("wrong token") == 1 and "s3same" not in caplog.text


async def test_the_query_sets_a_cookie_that_stands_in_for_it(film):
    async with site(film, token=TOKEN) as server:
        assert not (await server.get("/?token=wrong")).cookies
        (cookie,) = (await server.get("/", params={"token": TOKEN})).cookies.values()
        assert (cookie["httponly"], cookie["samesite"], cookie["path"]) == (True, "Lax", "/")
        assert not cookie["secure"] and "s3same" not in cookie.OutputString()
        assert await handshake(server, Cookie=f"{cookie.key}={cookie.value}") == 101
        assert await handshake(server, Cookie=f"{cookie.key}={cookie.value[:-1]}") == 401
        for prefix, path in (("/video/", "/video"), ("/x; Domain=example.org", "/")):
            proxied = {"X-Forwarded-Prefix": prefix, "X-Forwarded-Proto": "https"}
            reply = await server.get("/", params={"token": TOKEN}, headers=proxied)
            (cookie,) = reply.cookies.values()
            assert (cookie["path"], cookie["secure"], cookie["domain"]) == (path, True, "")


async def test_a_browser_gets_a_form_and_other_programs_a_basic_challenge(film):
    async with site(film, token=TOKEN) as server:
        page = await server.get('/?start="><script>', headers={"Accept": "text/html"})
        plain = await server.get("/")
    assert b'name="token"' in page.body and b"&quot;&gt;&lt;script&gt;" in page.body
    assert page.headers["WWW-Authenticate"].startswith("Bearer")
    assert plain.headers["WWW-Authenticate"].startswith("Basic")


async def test_only_our_own_pages_open_websockets(film):
    async with site(film, allow_hosts=("video.example",)) as server:
        for origin, host, status in (
            (server.url, None, 101),
            ("https://video.example", "video.example:443", 101),
            ("http://video.example:8000", "video.example:8000", 101),
            ("http://video.example:8001", "video.example:8000", 403),
            ("http://other.example", None, 403),
            ("null", None, 403),
        ):
            headers = {"Origin": origin} | ({"Host": host} if host else {})
            assert await handshake(server, **headers) == status, origin
        reply = await server.get("/streams", headers={"Origin": "http://other.example"})
        assert not any(name.startswith("Access-Control") for name in reply.headers)


async def test_a_strange_host_needs_a_token_or_leave(film):
    async def status(host, **headers):
        return (await server.get("/streams", headers={"Host": host} | headers)).status

    async with site(film, allow_hosts=("video.example",)) as server:
        for host in ("localhost:1", "192.0.2.1", "[::1]:80", "pi", "pi.local", "Video.Example."):
            assert await status(host) == 200, host
        for host in ("other.example", "127.0.0.1.other.example:80", "localhost.other.example"):
            assert await status(host) == 403, host
    async with site(film, token=TOKEN) as server:
        assert await status("other.example", **BEARER) == 200


async def test_sites_can_be_let_in(film):
    friend, stranger = {"Origin": "https://friend.example"}, {"Origin": "https://other.example"}
    allowed = {"allow_origins": (friend["Origin"],), "allow_embedding": True}
    async with site(film, token=TOKEN, **allowed) as server:
        assert await handshake(server, **friend, **BEARER) == 101
        assert await handshake(server, **friend) == 401
        assert await handshake(server, **stranger, **BEARER) == 403
        assert (await server.get("/streams", "OPTIONS", headers=friend)).status == 204
        headers = (await server.get("/", headers=friend | BEARER)).headers
        refused = (await server.get("/", headers=stranger | BEARER)).headers
    assert headers["Access-Control-Allow-Origin"] == friend["Origin"]
    assert "Access-Control-Allow-Origin" not in refused and "Origin" in refused["Vary"]
    assert headers["Cross-Origin-Resource-Policy"] == "cross-origin"
    assert "frame-ancestors https://friend.example" in headers["Content-Security-Policy"]


async def raw(server, request):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    writer.write(request)
    status = int((await reader.readline()).split()[1])
    writer.close()
    return status


async def test_no_url_reaches_a_file_that_was_not_offered(film, tmp_path):
    offered, private = tmp_path / "offered", shutil.copy(film, tmp_path / "private.mj2")
    offered.mkdir()
    shutil.copy(film, offered)
    (offered / "link.mj2").symlink_to(private)
    async with site(offered) as server:
        escaped = str(private).replace("/", "%2F")
        for name in ("link", "..%2Fprivate", "../private.mj2", escaped, f"live:{escaped}", "%00"):
            request = f"GET /streams/{name}/clip.mj2 HTTP/1.1\r\nHost: localhost\r\n\r\n"
            assert await raw(server, request.encode()) == 404, name
        assert (await server.get("/streams/yard/clip.mj2")).status == 200
        (offered / "link.mj2").replace(offered / "yard.mj2")
        assert (await server.get("/streams/yard/clip.mj2")).status == 404


async def test_a_malformed_request_is_one_line_without_its_token(film, caplog):
    async with site(film, token=TOKEN) as server:
        for request in (f"GET /?token={TOKEN} HTTP/9\r\n\r\n", f"GET /?token={TOKEN * 2000} "):
            assert await raw(server, request.encode()) == 400
    (record,) = caplog.records
    assert "malformed" in record.message and not record.exc_info and TOKEN not in caplog.text


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not on PATH")
async def test_tls(film, tmp_path):
    for command in (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert "
        "-subj /CN=test -addext subjectAltName=IP:127.0.0.1",
        "pkey -in key -aes128 -passout pass:word -out locked",
        "genpkey -algorithm ec -pkeyopt ec_paramgen_curve:P-256 -out other",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    cert = tmp_path / "cert"
    async with site(film, tls_cert=cert, tls_key=tmp_path / "key") as server:
        trust = ssl.create_default_context(cafile=cert)
        assert (await server.get("/streams/yard?pacing=0", ssl=trust)).body.startswith(b"ROIS")
        assert (await server.get("/streams/yard/mjpeg?start=3", ssl=trust)).status == 200
    for key, cause in (
        ("locked", "encrypted"),
        ("other", "mismatch"),
        ("cert", "do not load"),
        ("absent", "absent: No such file"),
    ):
        with pytest.raises(RoistreamError, match=cause):
            async with site(film, tls_cert=cert, tls_key=tmp_path / key):
                pass
