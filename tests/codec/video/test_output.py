import io
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from codec.errors import RoistreamError
from codec.pictures.picture import VideoFormat
from codec.video.convert import to_rgb
from codec.video.output import SUFFIXES, VideoOutput
from tests.codec.video.making import probe, raw, read, shown
from tests.footage import SMALL, from_rgb, yard


class Pipe(io.BytesIO):
    def seekable(self):
        return False

    def seek(self, *arguments):
        raise io.UnsupportedOperation


def write(target, pictures, **options):
    with VideoOutput(target, pictures[0].format, **options) as output:
        for picture in pictures:
            output.write(picture)
    return target


@pytest.mark.parametrize("size", [(1, 1), (33, 21)])
@pytest.mark.parametrize(
    ("suffix", "layout"),
    [(s, n) for s in (".y4m", ".mkv") for n in ("gray", "yuv420", "yuv422", "yuv444")]
    + [(".mkv", "rgb")],
)
def test_planes_come_back_exactly(tmp_path, suffix, layout, size):
    pictures = yard(3, VideoFormat(*size, layout, full_range=True))
    back = read(write(tmp_path / f"a{suffix}", pictures), lossless=True)
    assert (back[0].format, raw(back)) == (pictures[0].format, raw(pictures))


@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
@pytest.mark.parametrize("aspect", [Fraction(59, 54), Fraction(2)])
def test_tags_aspect_and_uneven_times_are_kept(tmp_path, suffix, aspect):
    tagged = VideoFormat(64, 48, matrix=1, primaries=1, transfer=1, pixel_aspect=aspect)
    times = [(0, 14400), (14400, 36000), (50400, 720_000), (770_400, 7200)]
    pictures = [
        replace(picture, time_ticks=time + 999, duration_ticks=duration)
        for picture, (time, duration) in zip(yard(4, tagged), times, strict=True)
    ]
    path = write(tmp_path / f"10:30 %d{suffix}", pictures)
    back = read(path)
    assert back[0].format == tagged
    assert [(p.time_ticks, p.duration_ticks) for p in back] == times
    assert Fraction(probe(path)["sample_aspect_ratio"].replace(":", "/")) == aspect


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("times", [[7, 7, 7, 0, 1], [0, 10**12, 5, 14405, 14406], [0]])
def test_every_picture_appears_once_whatever_its_time(tmp_path, suffix, times):
    greys = [np.full((16, 16, 3), 40 * n, np.uint8) for n in range(len(times))]
    pictures = [from_rgb(grey, SMALL, time) for grey, time in zip(greys, times, strict=True)]
    path = write(tmp_path / f"a{suffix}", pictures)
    levels = np.frombuffer(shown(path, "gray"), np.uint8)[:: 160 * 120]
    assert np.round(levels / 40).tolist() == list(range(len(times)))


@pytest.mark.parametrize("layout", ["gray", "yuv420", "yuv444", "rgb"])
@pytest.mark.parametrize("size", [(1, 1), (33, 21)])
def test_mp4_is_plain_420_of_the_same_colour(tmp_path, layout, size):
    picture = from_rgb(
        np.full((4, 4, 3), (230, 120, 30), np.uint8), VideoFormat(*size, layout, True)
    )
    path = write(tmp_path / "a.mp4", [picture])
    stream = probe(path)
    assert (stream["codec_name"], stream["pix_fmt"]) == ("h264", "yuv420p")
    assert (stream["width"], stream["height"]) == (size[0] + 1, size[1] + 1)
    assert np.abs(to_rgb(read(path)[0]).astype(int) - to_rgb(picture)[0, 0]).max() <= 4
    assert path.read_bytes().index(b"moov") < path.read_bytes().index(b"mdat")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_pipe_takes_pictures_of_changing_format(tmp_path, suffix):
    wide = replace(SMALL, pixel_aspect=Fraction(4, 3))
    pipe = write(Pipe(), yard(2, wide) + yard(2, VideoFormat(50, 30, "rgb")), suffix=suffix)
    (tmp_path / "piped").write_bytes(pipe.getvalue())
    assert [picture.format for picture in read(tmp_path / "piped")] == [wide] * 4


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failure_leaves_the_old_file_alone(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), VideoOutput(path, SMALL) as output:
        output.write(yard(1)[0])
        raise KeyboardInterrupt
    with pytest.raises(RoistreamError, match="no pictures"), VideoOutput(path, SMALL):
        pass
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_is_an_error(suffix):
    with Path("/dev/full").open("wb", 0) as full, pytest.raises(OSError, match="No space"):
        write(full, yard(30), suffix=suffix)


def test_an_unknown_suffix_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(RoistreamError, match=r"\.y4m, \.mkv or \.mp4"):
        VideoOutput(tmp_path / "a.avi", SMALL)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("ticks", "rate"), [(36000, "10:1"), (12012, "30000:1001"), (11880, "30:1")]
)
def test_y4m_states_the_nominal_rate(ticks, rate):
    file = write(io.BytesIO(), [replace(yard(1)[0], duration_ticks=ticks)], suffix=".y4m")
    assert f" F{rate} ".encode() in file.getvalue()[:80]


@pytest.mark.parametrize("size", [(2, 300), (1, 2000), (400, 3), (15, 600), (16, 600)])
def test_a_thin_picture_is_kept_exactly_in_matroska(tmp_path, size):
    rgb = np.random.default_rng(0).integers(0, 256, (size[1], size[0], 3), np.uint8)
    pictures = [from_rgb(rgb, VideoFormat(*size))]
    write(tmp_path / "a.mkv", pictures)
    assert shown(tmp_path / "a.mkv", "yuv420p") == raw(pictures)
