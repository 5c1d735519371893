import itertools
import select
import socket
from fractions import Fraction

import numpy as np
import pytest

from codec.errors import RoistreamError
from codec.settings import Settings
from server.config.sources import CameraOptions
from tests.codec.video.making import make, raw, read
from tests.server.capture.cameras import PASSWORD, MjpegCamera, Observer, each_trust, outcome
from tests.server.capture.scripted import Scripted, challenges, image

JPEG = image()
OK = "HTTP/1.0 200 OK\r\n"
MULTIPART = "Content-Type: multipart/x-mixed-replace;boundary=b\r\n"
LIVE = [("connecting", ""), ("live", "")]
H264 = ("-c:v", "libx264", "-pix_fmt", "yuv420p", "-g", "5")


def snapshot(peer):
    peer.send(OK, "\r\n", JPEG)


def serving(folder):
    def respond(peer):
        if peer.uri.startswith("/moved/"):
            return peer.send(f"HTTP/1.0 302 Found\r\nLocation: {peer.uri[6:]}\r\n\r\n")
        if not (path := folder / peer.uri[1:]).is_file():
            return peer.send("HTTP/1.0 404 Not Found\r\n\r\n")
        first, _, last = peer.headers.get("range", "bytes=0-")[6:].partition("-")
        data = path.read_bytes()[int(first) : int(last) + 1 if last else None]
        status = "HTTP/1.0 206 Part\r\n" if "range" in peer.headers else OK
        return peer.send(
            status, f"Accept-Ranges: bytes\r\nContent-Length: {len(data)}\r\n\r\n", data
        )

    return respond


@pytest.mark.parametrize(
    ("head", "part"),
    [
        (MULTIPART, b"Content-Type: image/jpeg\r\n\r\n%b\r\n--b\r\n"),
        (MULTIPART, b"--b\r\n\r\n%b"),
        (MULTIPART, b"--other\nContent-type:image/jpg\nContent-Length: 7\n%b\0\0\n"),
        (MULTIPART + "Content-Length: 0\r\n", b"--b\r\nContent-Type: text/plain\r\n\r\nhi--b%b"),
        ("Content-Type: text/html\r\n", b"\r\n--b\r\nX-Timestamp: 1\r\n\r\n%b"),
        ("", b"%b"),
    ],
)
def test_mjpeg_plays_however_it_is_wrapped(head, part):
    def respond(peer):
        peer.send(OK, head, "\r\n")
        while not peer.server.closing.wait(0.02):
            peer.send(part % JPEG)

    with Scripted(respond) as camera, Observer(f"http://{camera.place}/a b é") as seen:
        seen.wait_pictures(3)
    assert seen.states == LIVE
    assert [uri for _, uri, _ in camera.requests] == ["/a%20b%20%C3%A9"]
    assert all((picture.planes[0] == 100).all() for picture in seen.pictures)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "BMP", "WEBP"])
def test_a_single_picture_is_polled_even_if_some_requests_fail(kind):
    answers = itertools.cycle([True, True, False])

    def respond(peer):
        peer.send(*(OK, "\r\n", image(kind=kind)) if next(answers) else "HTTP/1.0 503 Busy\r\n\r\n")

    with Scripted(respond) as camera, Observer(f"http://{camera.place}/") as seen:
        seen.wait_pictures(4)
    assert seen.states == LIVE


@pytest.mark.parametrize(
    ("head", "body", "stays_open"),
    [
        (OK, JPEG, True),
        ("\r\n" + OK, JPEG, False),
        (f"{OK}Content-Length: {len(JPEG) + 5}\r\n", JPEG, True),
        (f"{OK}Content-Length: {len(JPEG) - 2}\r\n", JPEG, False),
        (f"{OK}Content-Length: {2 * len(JPEG)}\r\n", JPEG + image(30), False),
        (f"{OK}Transfer-Encoding: chunked\r\n", b"%x\r\n%b" % (len(JPEG), JPEG), False),
    ],
    ids=["no end", "empty line", "long", "short", "preview", "no last chunk"],
)
def test_a_single_picture_is_polled_however_its_answer_ends(head, body, stays_open):
    def respond(peer):
        peer.send(head, "Content-Type: image/jpeg\r\n\r\n", body)
        return stays_open

    options = CameraOptions(timeout=1)
    with Scripted(respond) as camera, Observer(f"http://{camera.place}/", options=options) as seen:
        seen.wait_pictures(3)
    assert seen.states == LIVE
    assert all((picture.planes[0] == 100).all() for picture in seen.pictures)


def test_a_jpeg_keeps_the_shape_of_its_pixels():
    wide = image(dpi=(12, 11))
    with (
        Scripted(lambda peer: peer.send(OK, "\r\n", wide)) as camera,
        Observer(f"http://{camera.place}/") as seen,
    ):
        seen.wait_pictures(1)
    assert seen.pictures[0].format.pixel_aspect == Fraction(12, 11)


@pytest.mark.parametrize("name", ["a.ts", "a.flv", "a.h264"])
def test_an_endless_stream_plays_and_its_silence_is_noticed(tmp_path, name):
    data = make(tmp_path / name, *H264, size="320x240", frames=50).read_bytes()

    def respond(peer):
        peer.send(
            "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", f"{len(data):x}\r\n", data
        )
        peer.server.closing.wait()

    options = CameraOptions(timeout=1)
    with Scripted(respond) as camera, Observer(f"http://{camera.place}/", options=options) as seen:
        assert seen.wait_offline() == "no answer in time"
    assert seen.states[:2] == LIVE


def test_polling_follows_max_fps_and_ends_when_the_camera_stays_away():
    options = {"settings": Settings(max_fps=2), "options": CameraOptions(timeout=0.3)}
    with Scripted(snapshot) as camera, Observer(f"http://{camera.place}/", **options) as seen:
        seen.wait_pictures(4)
        assert seen.states[-1] == ("live", "")
        assert len(camera.requests) <= 5
        camera.respond = lambda peer: peer.send("HTTP/1.0 500 Oops\r\n\r\n")
        assert seen.wait_offline() == "the camera answers 500 Internal Server Error"
    assert np.median(np.diff(seen.captured)) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("offers", [["Basic"], ["MD5"], ["SHA-256"], ["NTLM", "SHA-256", "MD5"]])
def test_a_long_login_is_given_in_any_kind_and_asked_for_once(offers):
    def respond(peer):
        if peer.is_logged_in("admin", PASSWORD * 20):
            return snapshot(peer)
        return peer.send("HTTP/1.0 401 No\r\n", challenges(*offers), "\r\n")

    with (
        Scripted(respond) as camera,
        Observer(f"http://admin:{PASSWORD * 20}@{camera.place}/a?b") as seen,
    ):
        seen.wait_pictures(2)
    assert sum("authorization" not in headers for *_, headers in camera.requests) == 1


def test_the_login_does_not_follow_a_redirection_to_another_host():
    def respond(peer):
        if not peer.is_logged_in("a", "b"):
            return peer.send("HTTP/1.0 401 No\r\n", challenges("Basic"), "\r\n")
        return peer.send(f"HTTP/1.0 302 Found\r\nLocation: http://localhost:{port}/\r\n\r\n")

    with Scripted(snapshot) as other, Scripted(respond) as camera:
        port = other.server_address[1]
        assert outcome(f"http://a:b@{camera.place}/") == "live"
    assert "authorization" not in other.requests[0][2]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("HTTP/1.0 404 secret\r\n\r\n", "the camera answers 404 Not Found"),
        ("HTTP/1.0 401 No\r\n" + challenges("NTLM") + "\r\n", "asks for NTLM logins"),
        ("HTTP/1.0 302 Found\r\nLocation: /\r\n\r\n", "redirects without end"),
        ("HTTP/1.0 302 Found\r\nLocation: file:a.jpg\r\n\r\n", "not http or https"),
        (OK + "\r\n<html>Log in</html>", "a web page"),
        (OK + "\r\nsome words", "not video"),
        (OK + "\r\n", "empty"),
        ("RTSP/1.0 400 Bad\r\n\r\n", "not HTTP"),
        ("", "closed the connection"),
    ],
)
def test_a_bad_answer_has_its_true_cause(answer, cause):
    with Scripted(lambda peer: peer.send(answer)) as camera:
        assert cause in outcome(f"http://a:b@{camera.place}/")


def test_an_oversize_picture_names_the_limit():
    huge = JPEG.replace(b"\x08\x00\x30\x00\x40", b"\x08\x20\x00\x20\x00")
    with Scripted(lambda peer: peer.send(OK, "\r\n", huge)) as camera:
        assert "8192x8192 picture is outside the limits" in outcome(f"http://{camera.place}/")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", ()),  # its index is at the end
        ("a.ts", ()),
        ("a.m3u8", ()),
        ("a.m3u8", ("-hls_segment_type", "fmp4")),
        ("a.m3u8", ("-hls_flags", "single_file")),
        ("a.m3u8", ("-hls_key_info_file", "key.txt")),
    ],
)
def test_videos_and_playlists_play_from_a_self_signed_server(
    tmp_path, monkeypatch, certificates, name, options
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "key").write_bytes(bytes(range(16)))
    (tmp_path / "key.txt").write_text("key\nkey\n")
    segments = ("-hls_time", "0.2", "-hls_list_size", "0") * name.endswith("m3u8")
    make(tmp_path / name, *H264, *segments, *options, frames=20)
    expected = {raw([picture]) for picture in read(make(tmp_path / "b.mkv", *H264, frames=20))}
    with (
        Scripted(serving(tmp_path), certificates.own) as camera,
        Observer(f"https://{camera.place}/moved/{name}") as seen,
    ):
        seen.wait_pictures(12)
    assert seen.states[:2] == LIVE
    assert len({raw([picture]) for picture in seen.pictures} & expected) >= 12


def test_a_redirected_rendition_finds_its_segments(tmp_path):
    (tmp_path / "in").mkdir()
    make(tmp_path / "in/a.m3u8", *H264)
    (tmp_path / "all.m3u8").write_text("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nmoved/in/a.m3u8\n")
    with Scripted(serving(tmp_path)) as camera:
        assert outcome(f"http://{camera.place}/all.m3u8") == "live"
    assert "/moved/in/a0.ts" not in [uri for _, uri, _ in camera.requests]


@pytest.mark.parametrize(("scheme", "cause"), [("https", "certificate"), ("http", "not https")])
def test_a_playlists_segments_are_checked_too(tmp_path, certificates, scheme, cause):
    with (
        Scripted(serving(tmp_path), certificates.own) as camera,
        Scripted(serving(tmp_path), certificates.other) as other,
    ):
        make(tmp_path / "a.m3u8", *H264, "-hls_base_url", f"{scheme}://{other.place}/")
        assert cause in outcome(f"https://{camera.place}/a.m3u8", certificate=certificates.own)
    assert not other.requests


@each_trust
def test_https_is_checked_against_a_certificate(certificates, shown, trusted, plays):
    with MjpegCamera(certificate=getattr(certificates, shown)) as camera:
        found = outcome(camera.url, certificate=vars(certificates).get(trusted))
    assert found == "live" if plays else "certificate" in found


def test_a_bad_certificate_file_is_refused_at_once(tmp_path):
    (tmp_path / "empty").touch()
    for name, cause in (("empty", "no PEM certificate"), ("absent", "No such file")):
        with pytest.raises(RoistreamError, match=cause):
            Observer("https://127.0.0.1/", options=CameraOptions(certificate=tmp_path / name))


def test_each_scheme_has_its_own_proxy_which_is_named_in_a_failure(certificates, monkeypatch):
    with (
        Scripted(lambda peer: peer.send("HTTP/1.0 403 No\r\n\r\n")) as proxy,
        Scripted(snapshot) as plain,
        Scripted(snapshot, certificates.own) as secure,
    ):
        monkeypatch.setenv("http_proxy", f"http://{proxy.place}")
        assert outcome(f"https://{secure.place}/") == "live"
        assert outcome(f"http://{plain.place}/").endswith("through the proxy in http_proxy")
        monkeypatch.setenv("https_proxy", f"http://{proxy.place}")
        refusal = "the proxy answers 403, through the proxy in https_proxy"
        assert outcome(f"https://{secure.place}/") == refusal
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert outcome(f"http://{plain.place}/") == outcome(f"https://{secure.place}/") == "live"


def test_https_plays_through_a_proxy(certificates, monkeypatch):
    def tunnel(peer):
        with socket.create_connection(camera.server_address) as far:
            peer.send(OK, "\r\n")
            ends = {far: peer.request, peer.request: far}
            while ready := select.select(ends, [], [], 5)[0]:
                if not (data := ready[0].recv(2**16)):
                    return
                ends[ready[0]].sendall(data)

    with Scripted(snapshot, certificates.signed) as camera, Scripted(tunnel) as proxy:
        monkeypatch.setenv("https_proxy", f"http://{proxy.place}")
        assert outcome(f"https://{camera.place}/", certificate=certificates.authority) == "live"
    assert proxy.requests[0][:2] == ("CONNECT", camera.place)
