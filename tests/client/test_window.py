import asyncio
import os
import shutil
import subprocess
from contextlib import asynccontextmanager
from dataclasses import replace
from fractions import Fraction
from functools import partial

import cv2
import numpy as np
import pytest
from PIL import ImageGrab

from client.window import screen
from client.window.zoom import Zoom
from codec.pictures.picture import Picture, VideoFormat
from codec.settings import Region
from codec.video.convert import to_rgb
from tests.client.relay import relaying
from tests.client.stage import served, stored_planes, until, write_clip
from tests.client.test_main import check_files, files, start

WIDE = VideoFormat(640, 64)  # shown at its own size


@pytest.fixture
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("Xvfb or xdotool is absent")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1000x600x24", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


def run_xdotool(display, *words):
    subprocess.run(["xdotool", *map(str, words)], env=os.environ | {"DISPLAY": display}, check=True)


@asynccontextmanager
async def window(display, *arguments):
    """The client's window, which must quit cleanly on Q afterwards."""
    process = await start(*arguments, DISPLAY=display)
    try:
        yield
        run_xdotool(display, "key", "q")
        assert await process.wait() == 0
    finally:
        if process.returncode is None:
            process.kill()
            await asyncio.shield(process.wait())


def test_a_zoom_keeps_its_point_and_stays_inside_the_picture():
    zoom = Zoom(None, fits_window=True)
    zoom.fit(VideoFormat(800, 600), Region(0, 0, 800, 600))
    zoom.magnify(4, (0.75, 0.5))
    assert zoom.region == Region(450, 225, 200, 150)
    zoom.pan((9, -0.5))
    assert zoom.region == Region(600, 150, 200, 150)
    zoom.magnify(1e6)
    assert (zoom.region.width, zoom.region.height) == (32, 24)
    zoom.magnify(1e-6)
    assert zoom.region is None


async def test_the_mouse_and_keys_zoom_and_pan(tmp_path, display):
    video_format, size = VideoFormat(600, 300), (600, 300 + screen.PANEL_HEIGHT)
    clip = write_clip(tmp_path / "still.mj2", 1, video_format=video_format)
    rgb = to_rgb(Picture(video_format, stored_planes(clip)[0]))
    left, top = (1000 - size[0]) // 2, (600 - size[1]) // 2
    xdotool, small_map = partial(run_xdotool, display), screen.map_area(size, video_format)

    def shows(x, y, width, height):
        pixels = np.asarray(ImageGrab.grab((left, top, left + 600, top + 300), xdisplay=display))
        wanted = cv2.resize(rgb[y : y + height, x : x + width], (600, 300))
        return cv2.absdiff(pixels, wanted)[: small_map.top - 4].mean() < 1.5

    centre, corner = (left + 300, top + 150), (left + small_map.left, top + small_map.top)
    async with served(clip) as (url, _), window(display, url):
        for action, view in [
            (("mousemove", *centre), (0, 0, 600, 300)),
            (("click", "--repeat", 2, "--delay", 60, 1), (200, 100, 200, 100)),
            (("key", "shift+Right"), (220, 100, 200, 100)),
            (("mousedown", 1, "mousemove_relative", 60, 30, "mouseup", 1), (200, 90, 200, 100)),
            (("mousemove", *corner, "click", 1), (0, 0, 200, 100)),
            (("key", "0"), (0, 0, 600, 300)),
            (("mousemove", left, top, "click", 4), (0, 0, 480, 240)),
            (("key", "minus"), (0, 0, 600, 300)),
        ]:
            xdotool(*action)
            await until(partial(shows, *view))


def test_the_picture_keeps_its_shape():
    squeezed = replace(VideoFormat(720, 576), pixel_aspect=Fraction(64, 45))
    height = 900 + screen.PANEL_HEIGHT
    assert screen.picture_area((2000, height), squeezed) == (200, 0, 1600, 900)
    assert screen.picture_area((800, height), squeezed) == (0, 225, 800, 450)


async def test_keys_and_the_bar_steer_it_and_it_answers_with_no_link(tmp_path, display):
    clip = write_clip(tmp_path / "clip.mj2", 41, fps=1, video_format=WIDE)
    pictures = [to_rgb(Picture(WIDE, planes)) for planes in stored_planes(clip)]
    size = 640, 240
    left, top = (1000 - size[0]) // 2, (600 - size[1]) // 2
    area, bar = screen.picture_area(size, WIDE).move(left, top), screen.bar_area(size)

    xdotool = partial(run_xdotool, display)

    def on_screen():
        box = (*area.topleft, *area.bottomright)
        pixels = np.asarray(ImageGrab.grab(box, xdisplay=display))
        return next((i for i, rgb in enumerate(pictures) if np.array_equal(rgb, pixels)), None)

    async with (
        served(clip) as (url, _),
        relaying(url) as relay,
        window(display, relay.url, "--mode", "roi", *files(tmp_path)),
    ):
        await until(lambda: on_screen() is not None)
        xdotool("mousemove", left + bar.centerx, top + bar.centery, "sleep", 0.2)
        xdotool("key", "space")
        xdotool("click", 1)
        await until(lambda: on_screen() == 20)
        for key, index in [("period", 21), ("Right", 26), ("comma", 25), ("m", None)]:
            xdotool("key", key)
            await until(lambda index=index: on_screen() == index)
        relay.freeze()
        xdotool("key", "m")
        await until(lambda: on_screen() == 25)
    assert [frame["index"] for frame in check_files(tmp_path, clip)["frames"]][-4:] == [
        *(20, 21, 26, 25)
    ]
