import json
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from PIL import Image

from codec.__main__ import main
from codec.scenes.cut import Cut
from codec.video.input import VideoInput
from codec.video.output import VideoOutput
from tests.codec.container.stored import (
    TINY,
    clip,
    cuts_of,
    encode,
    frames_of,
    pixels,
    spoil,
    store,
)
from tests.footage import real_clip, yard

COMMANDS = ["encode", "decode", "info", "cut", "join", "split", "summary", "scenes"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a scratch folder that holds a.mj2."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    store(tmp_path / "a.mj2", clip(), cuts=[Cut(5)])
    return lambda line: (main(line.split()), *capsys.readouterr())


def write_y4m(path, pictures):
    with VideoOutput(path, pictures[0].format) as video:
        for picture in pictures:
            video.write(picture)


def video_pixels(path):
    with VideoInput(path) as video:
        return pixels(video)


def test_lossless_through_every_edit(run, tmp_path):
    write_y4m(tmp_path / "in.y4m", pictures := yard(10, TINY))
    for line in (
        "encode in.y4m b.mj2 --lossless --frames 8 --threads 2",
        "cut b.mj2 c.mj2 --start 0.08s --end 7",
        "split c.mj2 parts --at 2",
        "join parts/c-002.mj2 parts/c-001.mj2 --output d.mj2",
        "decode d.mj2 out.y4m --roi-only --start 1",
    ):
        assert run(line)[0] == 0
    assert video_pixels("out.y4m") == pixels(pictures[i] for i in (5, 6, 2, 3))


@pytest.mark.parametrize("shots", [1, 2])
def test_split_takes_the_list_that_scenes_prints(run, tmp_path, shots):
    pictures = [picture for seed in range(shots) for picture in yard(20, seed=seed)]
    write_y4m("in.y4m", [replace(p, time_ticks=i * 14400) for i, p in enumerate(pictures)])
    run("encode in.y4m b.mj2")
    (tmp_path / "list.csv").write_text(run("scenes b.mj2 --csv")[1])
    assert run("split b.mj2 parts --list list.csv")[0] == 0
    assert [len(frames_of(part)) for part in (tmp_path / "parts").iterdir()] == [20] * shots


def test_info(run):
    facts = json.loads(run("info a.mj2 --json")[1])
    assert [facts[key] for key in ("profile", "width", "height", "frames")] == ["roi", 96, 64, 12]
    assert facts["duration"] == sum(frame.duration_ticks for frame in clip()) / 360_000
    row = facts["frame_list"][5]
    assert 0 < row["roi_bytes"] < row["bytes"] == len(clip()[5].data) and 0 < row["roi_area"] < 1
    assert facts["cuts"] == [{"frame": 5, "kind": "cut", "start": 5, "end": 5, "time": row["time"]}]
    assert sum(facts["shares"].values()) == pytest.approx(1)
    table = run("info a.mj2")[1]
    assert "96x64 yuv420" in table and "cut at frame 5, 0:00.245" in table


def test_decode_writes_everything_around_a_damaged_frame_and_then_fails(run, tmp_path):
    spoil(tmp_path / "a.mj2", clip()[3], 0)
    status, _, errors = run("decode a.mj2 out.mkv")
    assert status == 1 and "frame 3" in errors
    pictures = video_pixels("out.mkv")
    assert len(pictures) == 12 and pictures[2] == pictures[3] != pictures[4]
    assert json.loads(run("info a.mj2 --json")[1])["frame_list"][3]["roi_bytes"] is None


def test_cut_makes_a_whole_file_of_one_that_was_cut_short(run, tmp_path, caplog):
    data = (tmp_path / "a.mj2").read_bytes()
    (tmp_path / "a.mj2").write_bytes(data[: data.index(clip()[7].data) + 50])
    assert run("cut a.mj2 b.mj2")[0] == 0
    assert caplog.messages == ["a.mj2: the file is cut short; found 7 whole frames"]
    assert frames_of("b.mj2") == clip()[:7]
    assert json.loads(run("info b.mj2 --json")[1])["damage"] is None


def test_decode_takes_another_program_s_mj2(run, tmp_path):
    (tmp_path / "other.mj2").symlink_to(real_clip("fixed/Speedway.mj2"))
    assert "`encode`" in run("info other.mj2")[2]
    assert run("decode other.mj2 out.y4m")[0] == 0
    assert len(video_pixels("out.y4m")) == 200


@pytest.mark.parametrize("profile", ["roi", "pixelstate"])
def test_summary_keeps_the_two_bursts_of_motion(run, tmp_path, profile):
    poses = yard(11, TINY, fps=2)
    order = [0] * 30 + [1, 2, 3, 4, 5] + [5] * 40 + [6, 7, 8, 9, 10] + [10] * 30
    ticks = poses[0].duration_ticks
    pictures = [replace(poses[pose], time_ticks=i * ticks) for i, pose in enumerate(order)]
    frames = encode(pictures, profile)
    store(tmp_path / "b.mj2", frames, profile)
    assert run("summary b.mj2 short.mj2 --margin 2")[0] == 0
    kept = {frame.data for frame in frames_of("short.mj2")}
    assert {frames[i].data for i in (*range(29, 36), *range(74, 81))} <= kept
    assert len(kept) < 36 and len(cuts_of("short.mj2")) == 1
    assert run("summary b.mj2 sheet.png --margin 0")[0] == 0
    with Image.open("sheet.png") as sheet:
        assert sheet.width // 240 == 2


@pytest.mark.parametrize(
    "line, cause",
    [
        ("info absent.mj2", "absent.mj2: No such file"),
        ("decode absent.mj2 out.y4m", "absent.mj2"),
        ("decode a.mj2 a.mj2", "overwrite"),
        ("encode a.mj2 a.mj2", "overwrite"),
        ("summary a.mj2 a.mj2", "overwrite"),
        ("cut a.mj2 out.mp4", "`decode`"),
        ("cut a.mj2 no/b.mj2", "no such folder"),
        ("cut a.mj2 b.mj2 --start 12", "no frame"),
        ("cut a.mj2 b.mj2 --end 1.5", "like 12.5s"),
        ("split a.mj2 a.mj2", "this is a file"),
        ("summary a.mj2 b.mj2 --threshold 0.99", "no activity"),
        ("summary a.mj2 b.mj2 --threshold nan", "share"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run, tmp_path, line, cause):
    status, _, errors = run(line)
    assert (status, errors.count("\n")) == (1, 1) and cause in errors
    assert [path.name for path in tmp_path.iterdir()] == ["a.mj2"]
    assert frames_of("a.mj2") == clip()


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)])
def test_help_loads_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "codec", *words, "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split()[-1] for line in result.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"numpy", "av", "cv2", "numba", "PIL", "tqdm"}


def test_sigterm_leaves_the_old_output_and_no_litter(tmp_path):
    source = store(
        tmp_path / "a.mj2", [replace(clip()[0], time_ticks=i * 9000) for i in range(3000)]
    )
    (output := tmp_path / "out.mj2").write_text("old")
    with subprocess.Popen([sys.executable, "-m", "codec", "encode", source, output]) as process:
        while process.poll() is None and not any(p.stat().st_size for p in tmp_path.glob(".*")):
            time.sleep(0.01)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    assert (output.read_text(), sorted(tmp_path.iterdir())) == ("old", [source, output])
