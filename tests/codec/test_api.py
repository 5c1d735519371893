import inspect
import re

import numpy as np
import pytest

import codec
from benchmarks.common import ROOT
from codec.video.input import VideoInput
from codec.video.output import VideoOutput
from tests.footage import SMALL, yard

SIGNATURES = {
    "Cut": "(frame, kind='cut', start=-1, end=-1)",
    "Region": "(x, y, width, height)",
    "Settings": "(*, profile='roi', quality=40.0, lossless=False, shift_level=12, mask='guarded', "
    "compact=False, tolerance=6, always=(), ignore=(), "
    "max_fps=None, max_width=None, source_fps=None)",
    "Video": "(path)",
    "cut": "(source, output, start=None, end=None)",
    "decode": "(source, output, start=None, end=None, *, roi_only=False)",
    "encode": "(source, output, settings=None, *, frames=None, threads=None, progress=False)",
    "find_scenes": "(source, *, method='combined', risk=0.05)",
    "join": "(sources, output)",
    "split": "(source, folder, *, at=None, cut_list=None, list_unit=None)",
}


def bare_signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def public(thing):
    return " ".join(name for name in dir(thing) if not name.startswith("_"))


def write(path, pictures):
    with VideoOutput(path, SMALL) as video:
        for picture in pictures:
            video.write(picture)
    return path


@pytest.fixture
def stored(tmp_path):
    path = tmp_path / "yard.mj2"
    codec.encode(write(tmp_path / "yard.y4m", yard(6)), path, codec.Settings(lossless=True))
    return path


def test_the_names_and_signatures_are_those_promised(stored):
    assert set(codec.__all__) == {*SIGNATURES, "Frame", "RoistreamError", "DamagedError"}
    assert {name: bare_signature(getattr(codec, name)) for name in SIGNATURES} == SIGNATURES
    assert issubclass(codec.DamagedError, codec.RoistreamError)
    assert not hasattr(codec, "Reader")
    with codec.Video(stored) as video:
        assert public(video) == "close cuts duration frames height layout profile width"
        assert bare_signature(video.frames) == "(start=None, end=None, *, roi_only=False)"
        assert public(video[0]) == "duration index planes rgb time"


def test_a_video_is_a_sequence_of_the_pictures_put_in(stored):
    with codec.Video(stored) as video:
        for frame, picture in zip(video, yard(6), strict=True):
            assert np.array_equal(frame.planes[0], picture.planes[0])
        assert (video[-1].index, video[-1].time, video.duration) == (5, 0.2, 0.24)
        assert [frame.index for frame in video.frames("0.08s", 4)] == [2, 3]
        with pytest.raises(IndexError):
            video[6]


def test_damage_is_raised_and_leaves_no_output(stored):
    data = bytearray(stored.read_bytes())
    data[len(data) // 2] ^= 0xFF
    stored.write_bytes(data)
    with pytest.raises(codec.DamagedError, match=r"frame \d is damaged"):
        codec.decode(stored, stored.with_suffix(".mkv"))
    assert not stored.with_suffix(".mkv").exists()


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("yard.avi", "holiday.mp4"):
        write(tmp_path / "source.y4m", yard(50)).rename(name)
    page = (ROOT / "docs" / "python-api.md").read_text()
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
    with VideoInput("seen.mkv") as seen, codec.Video("parts/both-002.mj2") as part:
        assert (len(list(seen)), len(part)) == (20, 50)
