"""Making and inspecting files with the ffmpeg command, which shares no code with the product."""

import json
import shutil
import subprocess

import pytest

from codec.video.input import VideoInput


def run(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    command = [program, "-v", "error", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def make(path, *options, size="64x48", frames=10):
    source = f"testsrc=size={size}:rate=25"
    run("ffmpeg", "-f", "lavfi", "-i", source, *options, "-frames:v", frames, f"file:{path}")
    return path


def shown(path, pixel_format):
    """All frames as FFmpeg shows them."""
    raw = ("-fps_mode", "passthrough", "-pix_fmt", pixel_format, "-f", "rawvideo", "-")
    return run("ffmpeg", "-i", f"file:{path}", *raw)


def probe(path):
    return json.loads(run("ffprobe", "-show_streams", "-of", "json", path))["streams"][0]


def read(path, **options):
    with VideoInput(path, **options) as video:
        return list(video)


def raw(pictures):
    return b"".join(plane.tobytes() for picture in pictures for plane in picture.planes)
