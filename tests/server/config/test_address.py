from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from server.config.address import escaped_url, is_camera, label_of


@pytest.mark.parametrize(
    ("spec", "label"),
    [
        ("RTSP://admin:p@ss/w#rd@10.0.0.2:554/live/1", "rtsp://10.0.0.2:554/live/1"),
        ("http://cam/video.cgi?user=a&pwd=b", "http://cam/video.cgi"),
        ("rtsp://10.0.0.2/h264/user=admin_password=b_channel=1.sdp", "rtsp://10.0.0.2/h264"),
        ("rtsp://a:b@[::1]:8554/x;pwd=c", "rtsp://[::1]:8554"),
        ("rtsp://admin:password", "rtsp://..."),
        ("/dev/video0", "/dev/video0"),
    ],
)
def test_labels(spec, label):
    assert label_of(spec) == label


@settings(max_examples=500)
@given(st.text("Z7@:/?#&=.;[] \n", min_size=1), st.sampled_from(["cam", "cam:81", "10.0.0.2"]))
def test_no_part_of_a_password_reaches_a_label(password, host):
    for spec in (f"rtsp://admin:{password}@{host}/a", f"http://{host}/a?pwd={password}"):
        assert not {"Z", "7"} & set(label_of(spec))


@pytest.mark.parametrize("password", ["plain", "p@ss", "a/b?c#d", "12/34", "é :+%", "p@ss/word"])
def test_a_password_may_be_typed_as_it_is(password):
    parts = urlsplit(escaped_url(f"rtsp://admin:{password}@cam:554/a?b=c"))
    assert (unquote(parts.password), parts.hostname, parts.query) == (password, "cam", "b=c")


@pytest.mark.parametrize("url", ["rtsp://a:p%40ss@cam/x", "http://10.0.0.2:81/x?user=a@b.org"])
def test_a_well_formed_url_is_left_alone(url):
    assert escaped_url(url) == url


def test_files_are_not_cameras():
    assert all(map(is_camera, ["demo:", "live:a.mp4", "/dev/video2", "rtsp://cam"]))
    assert not any(map(is_camera, ["a.mp4", "12:30.mp4", "demo", "/dev/stdin", "clips/"]))
