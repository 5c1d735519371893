import asyncio
import json
import os
import signal
import subprocess
import sys

import pytest

from codec.video.input import VideoInput
from tests.client.stage import served, stored_planes, until, write_clip
from tests.coding import same_planes

COMMAND = [sys.executable, "-m", "client"]


async def start(*arguments, **environment):
    inherited = {k: v for k, v in os.environ.items() if not k.endswith(("DISPLAY", "VIDEODRIVER"))}
    return await asyncio.create_subprocess_exec(
        *COMMAND, *map(str, arguments), env=inherited | environment, stderr=subprocess.PIPE
    )


def check_files(folder, clip):
    """The stats, after checking that the video holds exactly the pictures that they list."""
    stats, planes = json.loads((folder / "stats.json").read_text()), stored_planes(clip)
    with VideoInput(folder / "out.y4m") as video:
        for picture, entry in zip(video, stats["frames"], strict=True):
            assert same_planes(picture.planes, planes[entry["index"]])
    return stats


def files(folder):
    return "--output", folder / "out.y4m", "--stats", folder / "stats.json"


async def test_output_and_stats_hold_what_was_shown(clip, tmp_path):
    flags = ["--headless", "--no-pacing", "--mode", "roi", "--start", 5, "--frames", 9]
    async with served(clip) as (url, _):
        assert await (await start(url, *flags, *files(tmp_path))).wait() == 0
    stats = check_files(tmp_path, clip)
    assert [(f["index"], f["key"]) for f in stats["frames"]] == [(i, i == 5) for i in range(5, 14)]
    assert 0 < stats["bytes"] - sum(frame["bytes"] for frame in stats["frames"]) < 1000
    assert stats["frames"][0]["delay_ms"] == 0 < stats["first_picture_ms"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_a_signal_finishes_the_files(tmp_path, number):
    clip = write_clip(tmp_path / "long.mj2", 100, fps=4)
    async with served(clip) as (url, _):
        process = await start(url, "--headless", "--mode", "roi", *files(tmp_path))
        await until(lambda: any(tmp_path.glob(".partial*")))
        process.send_signal(number)
        _, errors = await process.communicate()
    assert (process.returncode, errors.count(b"\n")) == (128 + number, 1)
    assert 0 < len(check_files(tmp_path, clip)["frames"]) < 100


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], b"--headless"),
        (["--headless"], b"no stream named"),
        (["--headless", "--output", "out.avi"], b".y4m"),
    ],
)
async def test_a_failure_is_one_line_and_spares_old_files(clip, tmp_path, flags, cause):
    (tmp_path / "stats.json").write_text("old")
    async with served(clip) as (url, _):
        process = await start(
            url + "s", *flags, "--stats", tmp_path / "stats.json", ROISTREAM_TOKEN="hush"
        )
        _, errors = await process.communicate()
    assert (process.returncode, errors.count(b"\n")) == (1, 1)
    assert cause in errors
    assert b"hush" not in errors
    assert (tmp_path / "stats.json").read_text() == "old"


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--pull" in result.stdout
    assert not any(name in result.stderr for name in ("numpy", "aiohttp", "pygame"))
