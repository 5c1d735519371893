"""Real files, encoded, served and played, against what the FFmpeg command shows."""

import io
import shutil
import subprocess
from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image

import client
import codec
from benchmarks.common import MEDIA, mse, psnr
from codec.pictures.picture import VideoFormat
from codec.settings import PROFILE_NAMES
from codec.video.output import VideoOutput
from tests.footage import yard
from tests.server.running import site

FRAMES = 3
CLIPS = sorted(p for kind in ("fixed", "cuts", "awkward") for p in (MEDIA / kind).glob("*"))
ABSENT = pytest.param(None, marks=pytest.mark.skip("no real footage; set ROISTREAM_MEDIA"))

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")


def as_ffmpeg_shows(path, count):
    """The RGB pictures, their times from the first, and the shape of their pixels."""
    command = ["ffmpeg", "-i", path, "-an", "-frames:v", str(count), "-vsync", "passthrough"]
    command += ["-vf", "showinfo", "-c:v", "bmp", "-pix_fmt", "bgr24"]
    done = subprocess.run([*command, "-f", "image2pipe", "-"], check=True, capture_output=True)
    lines = [line for line in done.stderr.decode().splitlines() if " pts_time:" in line][:count]
    times = np.array([float(line.split("pts_time:")[1].split()[0]) for line in lines])
    across, down = map(int, lines[0].split(" sar:")[1].split()[0].split("/"))
    size = len(done.stdout) // count
    files = (io.BytesIO(done.stdout[at : at + size]) for at in range(0, len(done.stdout), size))
    return [np.asarray(Image.open(file)) for file in files], times - times[0], across / down or 1


async def check_both_profiles(source, folder, count):
    pictures, times, aspect = as_ffmpeg_shows(source, count)
    stored = [folder / f"{profile}.mj2" for profile in PROFILE_NAMES]
    for path in stored:
        codec.encode(source, path, codec.Settings(profile=path.stem), frames=count)
    async with site(*stored) as server:
        for profile in PROFILE_NAMES:
            async with client.watch(f"{server.url}/streams/{profile}", pacing=False) as viewer:
                played = [shown async for shown in viewer]
            assert [shown.time for shown in played] == pytest.approx(times, abs=1e-3)
            for shown, expected in zip(played, pictures, strict=True):
                assert shown.rgb.shape == expected.shape
                assert float(shown.picture.format.pixel_aspect) == pytest.approx(aspect)
                assert psnr(mse(shown.rgb, expected)) > 30, profile
                # A cast can hide in the PSNR. One level of Cb is two of blue.
                assert cv2.mean(shown.rgb) == pytest.approx(cv2.mean(expected), abs=3), profile


@pytest.mark.parametrize("clip", CLIPS or [ABSENT], ids=lambda clip: clip and clip.name)
async def test_a_real_file_plays_as_ffmpeg_shows_it(clip, tmp_path):
    await check_both_profiles(clip, tmp_path, FRAMES)


async def test_4k_plays_as_ffmpeg_shows_it(tmp_path):
    large, source = VideoFormat(3840, 2160), tmp_path / "4k.y4m"
    with VideoOutput(source, large) as video:
        for small in yard(2):
            sizes = zip(small.planes, large.plane_shapes, strict=True)
            planes = tuple(cv2.resize(plane, shape[::-1]) for plane, shape in sizes)
            video.write(replace(small, format=large, planes=planes))
    await check_both_profiles(source, tmp_path, 2)
