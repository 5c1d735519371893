import socket
import time
from contextlib import closing

import pytest

from codec.errors import RoistreamError
from server.capture.attempts import Attempts
from server.capture.causes import SilenceError, UnreachableError
from server.capture.login import Login
from server.capture.relay import Relay
from server.config.sources import CameraOptions
from tests.server.capture.cameras import (
    PASSWORD,
    Observer,
    each_trust,
    outcome,
    rtsp_camera,
    secured,
    wait_for,
)
from tests.server.capture.scripted import RtspCamera, Scripted

QUICK = CameraOptions(timeout=0.5)


@pytest.mark.parametrize("habit", [461, 406, 400, 404, 500, "other", "hangs up"])
def test_any_refusal_of_tcp_leads_to_udp_with_no_time_offline(habit):
    with RtspCamera(tcp=habit) as camera:
        assert outcome(f"rtsp://{camera.place}/a") == "live"
    assert camera.tried == ["tcp", "udp"]


@pytest.mark.parametrize(
    ("status", "cause"), [(404, "answers 404 Not Found"), (453, "too many"), (461, "transport")]
)
def test_a_refusal_of_both_transports_has_its_true_cause(status, cause):
    with RtspCamera(tcp=status, udp=status) as camera:
        assert cause in outcome(f"rtsp://{camera.place}/a")


@pytest.mark.parametrize("habit", ["mute", "silent"])
def test_silence_over_tcp_is_named_and_leads_to_udp(habit):
    with (
        RtspCamera(tcp=habit) as camera,
        Observer(f"rtsp://{camera.place}/a", options=QUICK) as seen,
    ):
        seen.wait_pictures(2)
    assert seen.states[1] == ("offline", "no answer in time")
    assert camera.tried[-1] == "udp"


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_a_forced_transport_is_the_only_one_tried(transport):
    options = CameraOptions(rtsp_transport=transport)
    with (
        RtspCamera(**{transport: 461}) as camera,
        Observer(f"rtsp://{camera.place}/a", options=options) as seen,
    ):
        wait_for(lambda: len(camera.tried) > 2)
    assert set(camera.tried) == {transport}
    assert [state for state, _ in seen.states] == ["connecting", "offline"]


def test_a_camera_that_is_slow_to_wake_plays_over_tcp():
    with (
        RtspCamera(wake=1.5) as camera,
        Observer(f"rtsp://{camera.place}/a", options=QUICK) as seen,
    ):
        seen.wait_pictures(2)
    assert camera.tried == ["tcp", "udp", "tcp"]


def test_waits_grow_only_while_the_camera_is_there_and_silent():
    attempts, tried = Attempts(CameraOptions(), "rtsp"), []
    for _ in range(8):
        tried.append((attempts.next.transport, attempts.next.wait_seconds))
        attempts.failed(SilenceError("quiet"))
    assert tried == [(way, wait) for wait in (5, 30, 60, 60) for way in ("tcp", "udp")]
    attempts.played(17)
    assert attempts.next.wait_seconds == 30
    attempts.failed(UnreachableError("gone"))
    assert (attempts.next.transport, attempts.next.wait_seconds) == ("tcp", 5)


@pytest.mark.parametrize("scheme", ["rtsp", "rtsps", "http", "https", "rtmp", "tcp"])
def test_a_camera_that_never_speaks_is_not_blamed_for_what_it_sends(scheme):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"
        assert outcome(url, timeout=0.2) == "no answer in time"


@pytest.mark.parametrize(
    "offers", [["SHA-256"], ["MD5", "SHA-256"], ["SHA-512-256"], ["SHA-1", "MD5"], ["Basic"]]
)
def test_every_kind_of_login_plays(offers):
    with RtspCamera(login=("admin", PASSWORD), offers=offers) as camera:
        assert outcome(f"rtsp://admin:{PASSWORD}@{camera.place}/a?b=c") == "live"
    assert all(uri.startswith(f"rtsp://{camera.place}/a?b=c") for _, uri, _ in camera.requests)


def test_a_relayed_camera_may_send_over_udp():
    with RtspCamera(tcp=406, login=("a", "b"), offers=["SHA-256"]) as camera:
        assert outcome(f"rtsp://a:b@{camera.place}/") == "live"


@pytest.mark.parametrize("length", [125, 126, 600])
def test_a_long_login_arrives_whole(length):
    with RtspCamera(login=("a", "p" * length), offers=["MD5"]) as camera:
        assert outcome(f"rtsp://a:{'p' * length}@{camera.place}/") == "live"


@pytest.mark.parametrize("transport", ["TCP", "UDP"])
def test_a_real_server_plays_through_the_relay(transport, monkeypatch):
    monkeypatch.setattr("server.capture.protocols._MAX_RTSP_LOGIN_BYTES", 0)
    with (
        rtsp_camera(transport=transport) as camera,
        Observer(f"rtsp://admin:{PASSWORD}@127.0.0.1:{camera.port}/yard") as seen,
    ):
        seen.wait_pictures(12)
    assert seen.states == [("connecting", ""), ("live", "")]


@pytest.mark.parametrize(
    ("login", "offer", "cause"),
    [
        ("a:wrong@", "SHA-256", "the camera refused the user name or password"),
        ("", "MD5", "the camera needs a user name and password"),
        ("a:b@", "SHA-1", "the camera asks for SHA-1 digest logins, which are not supported"),
    ],
)
def test_a_failed_login_has_its_true_cause(login, offer, cause):
    with RtspCamera(login=("a", "b"), offers=[offer]) as camera:
        assert outcome(f"rtsp://{login}{camera.place}/") == cause


@pytest.mark.parametrize(
    "url", [f"rtmp://a:{'p' * 50}@127.0.0.1/", f"rtsp://127.0.0.1/{'p' * 999}"]
)
def test_what_ffmpeg_would_cut_short_is_refused(url):
    with pytest.raises(RoistreamError, match="limit"):
        Observer(url)


def test_the_relay_serves_nobody_who_lacks_its_secret():
    with Scripted(lambda peer: True) as camera:
        upstream = socket.create_connection(camera.server_address, 5)
        with closing(Relay(upstream, f"rtsp://{camera.place}/a", Login(b"a", b"b"))) as relay:
            port = int(relay.url.split(":")[2].partition("/")[0])
            with socket.create_connection(("127.0.0.1", port), 5) as stranger:
                stranger.sendall(f"DESCRIBE rtsp://{camera.place}/a RTSP/1.0\r\n\r\n".encode())
                assert stranger.recv(1) == b""
        time.sleep(0.1)
    assert not camera.requests


@each_trust
def test_rtsps_is_checked_against_a_certificate_and_takes_no_proxy(
    certificates, monkeypatch, shown, trusted, plays
):
    with RtspCamera(certificate=getattr(certificates, shown)) as camera, Scripted(None) as proxy:
        monkeypatch.setenv("http_proxy", f"http://{proxy.place}")
        found = outcome(f"rtsps://{camera.place}/a", certificate=vars(certificates).get(trusted))
    assert found == "live" if plays else "certificate" in found
    assert bool(camera.requests) == plays
    assert not proxy.requests


@pytest.mark.parametrize(
    ("shown", "trusted", "spoken_to"),
    [
        ("own", None, True),
        ("signed", "authority", True),
        ("own", "other", False),
        ("own", "own", False),
    ],
)
def test_rtmps_is_checked_against_a_certificate_and_takes_no_proxy(
    certificates, monkeypatch, shown, trusted, spoken_to
):
    listener = secured(socket.create_server(("127.0.0.1", 0)), getattr(certificates, shown))
    listener.settimeout(30)
    options = CameraOptions(certificate=vars(certificates).get(trusted))
    with listener, Scripted(None) as proxy:
        monkeypatch.setenv("http_proxy", f"http://{proxy.place}")
        with Observer(f"rtmps://127.0.0.1:{listener.getsockname()[1]}/live/a", options=options):
            try:
                with listener.accept()[0] as connection:
                    heard = connection.recv(1)
            except OSError:
                heard = b""
    assert bool(heard) == spoken_to
    assert not proxy.requests
