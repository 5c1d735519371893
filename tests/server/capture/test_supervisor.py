import functools
import logging
import signal
import socket
import threading
import time
from contextlib import ExitStack
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise

import numpy as np
import pytest

from codec.encoding import encode_file
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.settings import PROFILE_NAMES, Settings
from codec.video.output import VideoOutput
from server.config.sources import CameraOptions
from tests.footage import SMALL, yard
from tests.server.capture.cameras import (
    PASSWORD,
    MjpegCamera,
    Observer,
    rtsp_camera,
    wait_for,
)


def capture_threads():
    return [t for t in threading.enumerate() if t.name in ("capture", "camera-reader")]


def steps(pictures):
    return [b.time_ticks - a.time_ticks for a, b in pairwise(pictures)]


def write_clip(path, count):
    with VideoOutput(path, SMALL) as output:
        for picture in yard(count):
            output.write(picture)


@pytest.mark.parametrize(
    ("codec", "transport"), [("h264", "TCP"), ("h264", "UDP"), ("jpeg", "TCP")]
)
def test_rtsp_gives_pictures_on_the_cameras_clock(codec, transport):
    with (
        rtsp_camera(codec=codec, transport=transport) as camera,
        Observer(f"rtsp://admin:{PASSWORD}@127.0.0.1:{camera.port}/yard") as seen,
    ):
        seen.wait_pictures(12)
    assert seen.states == [("connecting", ""), ("live", "")]
    assert seen.pictures[0].planes[0].shape == (120, 160)
    assert np.median(steps(seen.pictures)) == pytest.approx(14400, abs=8)


def test_rtsp_survives_a_stall_and_a_restart_at_another_size():
    with rtsp_camera() as camera:
        url = f"rtsp://admin:{PASSWORD}@127.0.0.1:{camera.port}/yard"
        with Observer(url, options=CameraOptions(timeout=1)) as seen:
            seen.wait_pictures(3)
            camera.send_signal(signal.SIGSTOP)
            assert seen.wait_offline() == "no answer in time"
            camera.kill()
            camera.wait()
            with rtsp_camera(port=camera.port, size=(96, 64)):
                wait_for(lambda: seen.pictures[-1].format.width == 96)
    assert seen.states.count(("live", "")) >= 2
    assert max(steps(seen.pictures)) > TICKS_PER_SECOND


def test_a_wrong_password_is_named_as_the_cause_and_shown_nowhere(caplog, capfd):
    caplog.set_level(logging.DEBUG)
    with MjpegCamera() as web, rtsp_camera() as camera:
        for place in (f"rtsp://%s:{camera.port}/yard", f"http://%s:{web.server_port}/video"):
            with Observer(place % "admin:hunter2@127.0.0.1" + "?pwd=hunter2") as seen:
                assert seen.wait_offline() == "the camera refused the user name or password"
            assert seen.capture.label == place % "127.0.0.1"
    assert "hunter2" not in caplog.text + "".join(capfd.readouterr())


def test_an_mjpeg_picture_is_delivered_before_the_next_is_sent():
    with MjpegCamera(frames=0) as camera, Observer(camera.url) as seen:
        for count in range(1, 5):
            camera.level, sent_at = 50 * count, time.time()
            camera.allowed.release()
            wait_for(lambda count=count: len(seen.pictures) == count)
            assert seen.pictures[-1].planes[0][0, 0] == camera.level
            assert sent_at - 0.01 <= seen.captured[-1] <= time.time()


def test_mjpeg_without_lengths_is_timed_by_arrival():
    with MjpegCamera() as camera:
        camera.lengths, camera.interval = False, 0.1
        with Observer(camera.url) as seen:
            seen.wait_pictures(5)
    seconds = seen.pictures[-1].time_ticks / TICKS_PER_SECOND
    assert seconds == pytest.approx(seen.captured[-1] - seen.captured[0], abs=0.1)


def test_mjpeg_that_is_absent_changes_size_and_drops():
    with MjpegCamera() as camera:
        pass
    with Observer(camera.url) as seen:
        assert seen.wait_offline() == "connection refused"
        for _ in range(2):
            with MjpegCamera(camera.server_port) as camera:
                seen.wait_pictures(2)
                camera.size = (33, 21)
                wait_for(lambda: seen.pictures[-1].planes[0].shape == (21, 33))
            seen.wait_offline()
    assert [state for state, _ in seen.states].count("live") == 2
    wait_for(lambda: not capture_threads())


def test_a_held_up_consumer_gets_the_newest_picture_and_no_backlog():
    resume = threading.Event()

    class Slow(Observer):
        def on_picture(self, picture, captured_at):
            super().on_picture(picture, captured_at)
            resume.wait(30)

    with MjpegCamera(frames=1) as camera, Slow(camera.url) as seen:
        wait_for(lambda: seen.pictures)
        camera.allowed.release(20)
        wait_for(lambda: not camera.allowed._value)
        camera.level = 200
        camera.allowed.release()
        time.sleep(0.2)
        resume.set()
        wait_for(lambda: seen.pictures[-1].planes[0][0, 0] == 200)
    assert len(seen.pictures) < 10


@pytest.mark.parametrize("scheme", ["rtsp", "http"])
def test_stop_does_not_wait_for_a_silent_camera(scheme):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"{scheme}://127.0.0.1:{listener.getsockname()[1]}/"
        with Observer(url, options=CameraOptions(timeout=600)) as seen:
            connection, _ = listener.accept()
        assert capture_threads()
        connection.close()
    wait_for(lambda: not capture_threads())
    assert seen.states == [("connecting", "")]


def test_retries_back_off():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        attempts = []
        with Observer(f"http://127.0.0.1:{listener.getsockname()[1]}/"):
            while len(attempts) < 4:
                connection, _ = listener.accept()
                attempts.append(time.monotonic())
                connection.close()
    assert all(np.diff(attempts) >= [0.25, 0.5, 1])


def test_a_file_on_a_web_server_plays_in_real_time(tmp_path):
    write_clip(tmp_path / "a.mp4", 20)
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        started = time.time()
        with Observer(f"http://127.0.0.1:{server.server_port}/a.mp4") as seen:
            seen.wait_pictures(11)
        server.shutdown()
    assert seen.captured[10] - started >= 0.39


def test_a_source_is_opened_only_once_it_is_prepared():
    prepared = threading.Event()
    with MjpegCamera() as camera, Observer(camera.url, prepare=prepared.wait) as seen:
        time.sleep(0.3)
        assert seen.states == [("connecting", "")]
        prepared.set()
        seen.wait_pictures(1)


def test_a_file_loops_without_a_seam(tmp_path):
    with Observer(f"live:{tmp_path}/a.mkv") as seen:
        assert "no such file" in seen.wait_offline()
        started = time.time()
        write_clip(tmp_path / "a.mkv", 3)
        seen.wait_pictures(8)
    assert set(steps(seen.pictures[:8])) == {14400}
    assert seen.captured[7] - started >= 0.27
    for index, picture in enumerate(seen.pictures):
        assert np.array_equal(picture.planes[0], yard(3)[index % 3].planes[0])


@pytest.mark.parametrize("profile", PROFILE_NAMES)
def test_a_stored_file_loops(tmp_path, profile):
    write_clip(tmp_path / "a.mkv", 3)
    encode_file(tmp_path / "a.mkv", tmp_path / "a.mj2", Settings(profile=profile))
    with Observer(f"live:{tmp_path}/a.mj2") as seen:
        seen.wait_pictures(5)
    first, second, _, fourth = (picture.planes[0] for picture in seen.pictures[:4])
    assert np.array_equal(first, fourth)
    assert not np.array_equal(first, second)


def test_the_demo_plays():
    with Observer("demo:") as seen:
        seen.wait_pictures(2)
    assert (seen.capture.label, seen.pictures[0].format.width) == ("demo:", 640)


def test_an_absent_device_is_offline():
    with Observer("/dev/video987") as seen:
        assert seen.wait_offline() == "no such file or directory"


@pytest.mark.parametrize(
    "spec", ["ftp://a:hunter2@127.0.0.1/x", "live:rtsp://a:hunter2@127.0.0.1/", "live:", "a.mp4"]
)
def test_other_sources_are_refused(spec):
    with pytest.raises(RoistreamError) as refusal:
        Observer(spec)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("kind", ["h264", "jpeg", "a.mkv", "a.mj2", "demo:"])
def test_every_source_is_held_to_a_rate_and_a_width(kind, tmp_path):
    write_clip(tmp_path / "a.mkv", 3)
    with ExitStack() as stack:
        spec = kind if kind == "demo:" else f"live:{tmp_path / kind}"
        if kind == "a.mj2":
            encode_file(tmp_path / "a.mkv", tmp_path / kind)
        elif kind in ("h264", "jpeg"):
            port = stack.enter_context(rtsp_camera(codec=kind)).port
            spec = f"rtsp://admin:{PASSWORD}@127.0.0.1:{port}/yard"
        with Observer(spec, settings=Settings(max_fps=12.5, max_width=40)) as seen:
            seen.wait_pictures(8)
    assert {picture.planes[0].shape[1] for picture in seen.pictures} == {40}
    assert np.median(steps(seen.pictures)) == pytest.approx(28800, abs=16)
