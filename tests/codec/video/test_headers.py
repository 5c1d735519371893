import struct
from pathlib import Path

import pytest
from PIL import Image

import codec
from codec.errors import RoistreamError
from tests.codec.video.making import make, probe, read

UNTIMED_HEVC = ("-c:v", "libx265", "-x265-params", "log-level=none:vui-timing-info=0")


@pytest.mark.parametrize(
    ("name", "options", "states_rate"),
    [
        ("a.h265", UNTIMED_HEVC, False),
        ("a.mjpeg", (), False),
        ("a.mjpg", ("-f", "mpjpeg"), False),
        ("a.pngs", ("-c:v", "png", "-f", "image2pipe"), False),
        ("a.h264", (), True),
        ("a.y4m", ("-pix_fmt", "yuv420p"), True),
        ("a.h263", ("-s", "128x96"), False),
    ],
)
def test_a_made_up_rate_is_said_and_can_be_replaced(tmp_path, caplog, name, options, states_rate):
    path = make(tmp_path / name, *options, frames=3)
    times = [(p.time_ticks, p.duration_ticks) for p in read(path, source_fps=30000 / 1001)]
    assert times == [(0, 12012), (12012, 12012), (24024, 12012)]
    assert not caplog.messages
    read(path)
    said = f"{path}: it states no frame rate, so 25 is used; --source-fps gives another"
    assert caplog.messages == ([] if states_rate else [said])


def test_y4m_may_state_no_rate_too(tmp_path, caplog):
    (path := tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W2 H2 F0:0 Cmono\n" + b"FRAME\n1234" * 2)
    assert len(read(path)) == 2
    assert "no frame rate" in caplog.text


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("a.avi", [(b"avih", 24, "<I", 5000), (b"strh", 40, "<I", 5000)]),
        ("a.mp4", [(b"stts", 12, ">I", 5000), (b"mdhd", 20, ">I", 5000 * 512)]),
    ],
)
def test_an_inflated_frame_count_is_no_damage(tmp_path, caplog, name, fields):
    path = make(tmp_path / name, "-c:v", "mpeg4")
    data = bytearray(path.read_bytes())
    for tag, offset, layout, value in fields:
        struct.pack_into(layout, data, data.index(tag) + offset, value)
    path.write_bytes(data)
    assert len(read(path)) == 10
    assert not caplog.messages


@pytest.mark.parametrize("suffix", ["jpg", "png", "pbm", "tif"])
def test_an_oversize_image_names_the_limit(tmp_path, caplog, suffix):
    Image.new("1", (8064, 6048)).save(path := tmp_path / f"1.{suffix}")
    for source in (path, tmp_path):
        with pytest.raises(RoistreamError, match="8064x6048 picture is outside the limits"):
            read(source)
    Image.new("L", (8, 8)).save(tmp_path / "2.png")
    assert len(read(tmp_path)) == 1
    assert "outside the limits" in caplog.text


@pytest.mark.parametrize(
    "header", [b"YUV4MPEG2 W30000 H30000 F1:1\nFRAME\n", b"P5 30000 30000 255\n"]
)
def test_a_size_that_ffmpeg_will_not_open_names_the_limit(tmp_path, header):
    (path := tmp_path / "huge").write_bytes(header + bytes(100))
    with pytest.raises(RoistreamError, match="limit"):
        read(path)


def test_a_folder_takes_every_name_for_jpeg_2000(tmp_path):
    for number, suffix in enumerate(["jp2", "jpf", "JPX", "j2k", "jpc", "jph"]):
        Image.new("L", (8, 8), number).save(tmp_path / f"{number}.{suffix}", "JPEG2000")
    assert [picture.planes[0][0, 0] for picture in read(tmp_path)] == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("tag", "siting"), [("420mpeg2", "left"), ("420paldv", "topleft"), ("420jpeg", None)]
)
def test_a_y4m_files_chroma_siting_is_kept(tmp_path, monkeypatch, tag, siting):
    monkeypatch.chdir(tmp_path)
    data = f"YUV4MPEG2 W16 H16 F25:1 Ip A1:1 C{tag} XCOLORRANGE=LIMITED\nFRAME\n".encode()
    data += bytes(range(128)) * 3
    Path("a.y4m").write_bytes(data)
    Path("plain.y4m").write_bytes(data.replace(tag.encode(), b"420"))
    for name in ("a", "plain"):
        codec.encode(f"{name}.y4m", f"{name}.mj2", codec.Settings(lossless=True))
    codec.join(["a.mj2", "plain.mj2"], "both.mj2")
    for name in ("b.y4m", "b.mkv", "b.mp4"):
        codec.decode("both.mj2", name, end=1)
        assert not siting or probe(name)["chroma_location"] == siting
    assert Path("b.y4m").read_bytes() == data
