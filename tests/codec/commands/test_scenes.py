import json
from dataclasses import replace

import pytest
from PIL import Image

from codec.__main__ import main
from codec.container import Reader
from codec.editing.cutlist import read_cut_list
from codec.video.output import VideoOutput
from tests.footage import SMALL, yard


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenes") / "three shots.y4m"
    with VideoOutput(path, SMALL) as output:
        for index, picture in enumerate(yard(25) + yard(10, seed=1) + yard(5, seed=2)):
            output.write(replace(picture, time_ticks=index * picture.duration_ticks))
    return path


def printed(capsys, *words):
    assert main(["scenes", *map(str, words)]) == 0
    return capsys.readouterr().out


def test_json(video, capsys):
    assert json.loads(printed(capsys, video, "--json"))["cuts"] == [
        {"frame": 25, "time": 1.0, "kind": "cut", "start": 25, "end": 25},
        {"frame": 35, "time": 1.4, "kind": "cut", "start": 35, "end": 35},
    ]


def test_table(video, capsys):
    lines = printed(capsys, video).splitlines()
    assert lines[1].split() == ["25", "0:01.000", "cut"]
    assert lines[-1] == "3 shots in 40 frames"


def test_a_higher_risk_calls_more(video, capsys):
    low, high = (printed(capsys, video, "--method", "diffusion", "--risk", p) for p in (0.05, 0.5))
    assert low.count("\n") < high.count("\n")


@pytest.mark.parametrize("profile", ["roi", "pixelstate"])
def test_a_stored_file_gives_a_cut_list_and_a_sheet(video, profile, tmp_path, capsys):
    stored, cut_list, sheet = (tmp_path / name for name in ("a.mj2", "a.csv", "a.png"))
    assert main(["encode", str(video), str(stored), "--profile", profile]) == 0
    capsys.readouterr()
    cut_list.write_text(printed(capsys, stored, "--csv", "--sheet", sheet))
    with Reader(stored) as reader:
        assert read_cut_list(cut_list, reader) == ([25, 35], [])
    with Image.open(sheet) as image:
        assert image.width // 240 == 3
    assert "\n25,1.000,cut" in printed(capsys, stored, "--csv", "--method", "brightness")


def test_the_sheet_of_an_ordinary_video_has_each_shot(video, tmp_path, capsys):
    printed(capsys, video, "--sheet", tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        assert image.width // 240 == 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.mp4"], "no such file"),
        (["notes.png"], "notes.png: "),
        (["notes.png", "--sheet", "notes.png"], "would overwrite the input"),
        (["notes.png", "--sheet", "a.jpg"], "must end in .png"),
        (["notes.png", "--sheet", "absent/a.png"], "no such folder"),
        (["notes.png", "--method", "threshold", "--risk", "5"], "between 0 and 1"),
    ],
)
def test_bad_input_gets_one_line(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.png").write_text("not a picture")
    assert main(["scenes", *words]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
