import asyncio
import os
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from PIL import ImageGrab

from client.window import screen
from codec.pictures.picture import Picture, VideoFormat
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

    def xdotool(*words):
        environment = os.environ | {"DISPLAY": display}
        subprocess.run(["xdotool", *map(str, words)], env=environment, check=True)

    def on_screen():
        box = (*area.topleft, *area.bottomright)
        pixels = np.asarray(ImageGrab.grab(box, xdisplay=display))
        return next((i for i, rgb in enumerate(pictures) if np.array_equal(rgb, pixels)), None)

    async with served(clip) as (url, _), relaying(url) as relay:
        process = await start(relay.url, "--mode", "roi", *files(tmp_path), DISPLAY=display)
        try:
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
            xdotool("key", "q")
            assert await process.wait() == 0
        finally:
            if process.returncode is None:
                process.kill()
                await asyncio.shield(process.wait())
    assert [frame["index"] for frame in check_files(tmp_path, clip)["frames"]][-4:] == [
        *(20, 21, 26, 25)
    ]
