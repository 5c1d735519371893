"""Cameras on loopback, and an observer for a Capture."""

import base64
import io
import os
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from PIL import Image

from server.capture import Capture
from server.config.sources import CameraOptions

PASSWORD = "s3cret@/#? é:+%"
SYSTEM_PYTHON = Path("/usr/bin/python3")
# By their names in the `certificates` fixture.
each_trust = pytest.mark.parametrize(
    ("shown", "trusted", "plays"),
    [
        ("own", None, True),
        ("own", "own", True),
        ("signed", "authority", True),
        ("own", "other", False),
        ("misnamed", "authority", False),
    ],
)


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


class Observer:
    def __init__(self, spec, **options):
        self.pictures, self.captured, self.states = [], [], []
        self.capture = Capture(
            spec,
            on_picture=self.on_picture,
            on_state=lambda *state: self.states.append(state),
            **options,
        )

    def on_picture(self, picture, captured_at):
        self.captured.append(captured_at)
        self.pictures.append(picture)

    def __enter__(self):
        self.capture.start()
        return self

    def __exit__(self, *exception):
        self.capture.stop()
        times = [picture.time_ticks for picture in self.pictures]
        assert times == sorted(set(times))

    def wait_pictures(self, count):
        wanted = len(self.pictures) + count
        wait_for(lambda: len(self.pictures) >= wanted)

    def wait_offline(self):
        wait_for(lambda: self.states and self.states[-1][0] == "offline")
        return self.states[-1][1]


@contextmanager
def rtsp_camera(*, port=0, size=(160, 120), codec="h264", transport="TCP"):
    if not SYSTEM_PYTHON.exists():
        pytest.skip("there is no system Python to run GStreamer's RTSP server")
    coder = {"h264": "x264enc tune=zerolatency speed-preset=ultrafast", "jpeg": "jpegenc"}[codec]
    pipeline = (
        "videotestsrc is-live=true pattern=ball "
        f"! video/x-raw,format=I420,width={size[0]},height={size[1]},framerate=25/1 "
        f"! {coder} ! rtp{codec}pay name=pay0"
    )
    script = Path(__file__).with_name("rtsp_server.py")
    command = [SYSTEM_PYTHON, "-I", script, str(port), pipeline, PASSWORD, transport]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            if not (line := process.stdout.readline()):
                assert process.wait() == os.EX_UNAVAILABLE, "the RTSP test server crashed"
                pytest.skip("GStreamer's RTSP server, python3-gi or a plug-in is not installed")
            process.port = int(line)
            yield process
        finally:
            process.kill()


def secured(listener, certificate):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    return context.wrap_socket(listener, server_side=True)


class MjpegCamera(ThreadingHTTPServer):
    """Sends flat pictures of grey level `level`, each when the test allows one more."""

    def __init__(self, port=0, frames=10**9, certificate=None):
        super().__init__(("127.0.0.1", port), _MjpegHandler)
        if certificate:
            self.socket = secured(self.socket, certificate)
        self.size, self.level, self.interval, self.lengths = (640, 480), 0, 0.02, True
        self.allowed = threading.Semaphore(frames)
        self.closing = threading.Event()
        scheme = "https" if certificate else "http"
        self.url = f"{scheme}://admin:{PASSWORD}@127.0.0.1:{self.server_port}/video?token=hidden"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *exception):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _MjpegHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        camera = self.server
        login = base64.b64encode(f"admin:{PASSWORD}".encode()).decode()
        if self.headers["Authorization"] != f"Basic {login}":
            self.send_response(401)
            self.send_header("WWW-Authenticate", 'Basic realm="camera"')
            self.end_headers()
            return
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        self.end_headers()
        with suppress(OSError):
            while not camera.closing.wait(camera.interval):
                if camera.allowed.acquire(blocking=False):
                    jpeg = io.BytesIO()
                    Image.new("RGB", camera.size, (camera.level,) * 3).save(jpeg, "JPEG")
                    length = b"Content-Length: %d\r\n" % jpeg.tell() if camera.lengths else b""
                    head = b"--frame\r\nContent-Type: image/jpeg\r\n" + length
                    self.wfile.write(head + b"\r\n" + jpeg.getvalue() + b"\r\n")

    def log_message(self, *arguments):
        pass


def outcome(url, **options):
    """The first state after "connecting": "live", or else why the camera is offline."""
    with Observer(url, options=CameraOptions(**options)) as seen:
        wait_for(lambda: len(seen.states) > 1)
    state, cause = seen.states[1]
    return cause or state
