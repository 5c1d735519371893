import gc
import random
import socket
import struct
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest
from PIL import Image, ImageOps

from codec.errors import RoistreamError
from codec.video.convert import to_rgb
from codec.video.frames import samples
from codec.video.input import VideoInput
from tests.codec.video.making import make, raw, read, run, shown
from tests.footage import real_clip

H264 = ("-c:v", "libx264", "-pix_fmt", "yuv420p")


def rgb_error(path, pictures):
    ours = np.concatenate([to_rgb(picture).ravel() for picture in pictures]).astype(int)
    return np.abs(ours - np.frombuffer(shown(path, "rgb24"), np.uint8)).mean()


def with_matrix(path, a, b, c, d):
    data = bytearray(path.read_bytes())
    terms = [round(term * 65536) for term in (a, b, 0, c, d)]
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, *terms)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("stored", "codec", "planar", "layout", "full_range"),
    [
        ("yuv420p", "ffv1", "yuv420p", "yuv420", False),
        ("yuv444p", "ffv1", "yuv444p", "yuv444", False),
        ("yuvj422p", "mjpeg", "yuvj422p", "yuv422", True),
        ("gray", "ffv1", "gray", "gray", True),
        ("nv12", "rawvideo", "yuv420p", "yuv420", False),
        ("yuyv422", "rawvideo", "yuv422p", "yuv422", False),
        ("yuva420p", "ffv1", "yuv420p", "yuv420", False),
    ],
)
def test_planes_are_the_sources_own(tmp_path, stored, codec, planar, layout, full_range):
    size = "34x21" if stored == "yuyv422" else "33x21"
    path = make(tmp_path / "a.avi", "-c:v", codec, "-pix_fmt", stored, size=size)
    pictures = read(path, lossless=True)
    assert (pictures[0].format.layout, pictures[0].format.full_range) == (layout, full_range)
    assert raw(pictures) == shown(path, planar)
    assert all(p.flags.c_contiguous and p.flags.writeable for p in pictures[0].planes)


@pytest.mark.parametrize(
    ("name", "codec", "stored"),
    [
        ("a.mov", "png", "rgb24"),
        ("a.mov", "png", "rgba"),
        ("a.mov", "png", "pal8"),
        ("a.mov", "png", "monob"),
        ("a.mov", "png", "ya8"),
        ("a.avi", "rawvideo", "bgr24"),
    ],
)
def test_rgb_palette_and_bilevel_sources_are_exact(tmp_path, caplog, name, codec, stored):
    path = make(tmp_path / name, "-c:v", codec, "-pix_fmt", stored, size="33x21")
    assert rgb_error(path, read(path, lossless=True)) == 0
    assert ("dropping alpha" in caplog.text) == (stored in ("rgba", "ya8"))


def test_rows_stored_bottom_up_come_out_upright(tmp_path):
    flipped = ("-flipped_raw_rgb", 1)
    path = make(tmp_path / "a.avi", "-c:v", "rawvideo", "-pix_fmt", "bgr24", *flipped, size="33x21")
    assert rgb_error(path, read(path)) == 0
    frame = av.VideoFrame.from_ndarray(np.arange(15, dtype=np.uint8).reshape(3, 5), "gray")
    graph = av.filter.Graph()
    source = graph.add_buffer(width=5, height=3, format="gray", time_base=Fraction(1))
    graph.link_nodes(source, graph.add("vflip"), graph.add("buffersink")).configure()
    graph.vpush(frame)
    bottom_up = graph.vpull()
    assert bottom_up.planes[0].line_size < 0
    assert np.array_equal(samples(bottom_up.planes[0]), frame.to_ndarray()[::-1])


@pytest.mark.parametrize(
    ("stored", "said"),
    [
        ("yuv420p10le", "10 bits"),
        ("yuv444p12le", "12 bits"),
        ("gray16le", "16 bits"),
        ("gbrp10le", "10 bits"),
        ("yuv411p", ""),
        ("yuv440p", ""),
    ],
)
def test_other_samples_are_converted_or_refused(tmp_path, caplog, stored, said):
    path = make(tmp_path / "a.mkv", "-c:v", "ffv1", "-pix_fmt", stored, size="320x240", frames=2)
    assert rgb_error(path, read(path)) < 3
    assert [said in message for message in caplog.messages] == ([True] if said else [])
    with pytest.raises(RoistreamError, match="lossless"):
        VideoInput(path, lossless=True)


@pytest.mark.parametrize("matrix", ["bt709", "smpte170m", "bt2020nc"])
@pytest.mark.parametrize("levels", ["tv", "pc"])
def test_range_and_matrix_are_honoured(tmp_path, matrix, levels):
    tags = ("-colorspace", matrix, "-color_range", levels)
    path = make(tmp_path / "a.mkv", "-c:v", "ffv1", "-pix_fmt", "yuv444p", *tags, frames=1)
    assert rgb_error(path, read(path)) < 0.5


@pytest.mark.parametrize(
    "matrix",
    [
        *((a, 0, 0, d) for a, d in ((-1, 1), (1, -1), (-1, -1))),
        *((0, b, c, 0) for b in (1, -1) for c in (1, -1)),
    ],
)
def test_turns_and_flips_match_ffmpeg(tmp_path, matrix):
    path = with_matrix(make(tmp_path / "a.mp4", *H264, frames=2), *matrix)
    assert raw(read(path, lossless=True)) == shown(path, "yuv420p")


@pytest.mark.parametrize(
    ("stored", "matrix"), [("yuv420p", (0.866, 0.5, -0.5, 0.866)), ("yuv422p", (0, 1, -1, 0))]
)
def test_inexact_turns_are_applied_unless_lossless(tmp_path, stored, matrix):
    path = make(tmp_path / "a.mp4", "-pix_fmt", stored, size="320x240", frames=1)
    assert rgb_error(path, read(with_matrix(path, *matrix))) < 5
    with pytest.raises(RoistreamError, match="rotation"):
        VideoInput(path, lossless=True)


def test_a_quarter_turn_inverts_the_pixel_aspect(tmp_path):
    path = make(tmp_path / "a.mp4", *H264, "-vf", "setsar=4/3")
    assert read(path)[0].format.pixel_aspect == Fraction(4, 3)
    assert read(with_matrix(path, 0, 1, -1, 0))[0].format.pixel_aspect == Fraction(3, 4)


@pytest.mark.parametrize("orientation", [2, 5, 6])
def test_a_photograph_follows_its_exif_orientation(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.radial_gradient("L").crop((0, 0, 160, 90)).save(tmp_path / "a.jpg", exif=exif)
    expected = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "a.jpg")), int)
    (picture,) = read(tmp_path / "a.jpg")
    assert np.abs(picture.planes[0] - expected).max() <= 2


@pytest.mark.parametrize("name", ["a.avi", "a.mkv"])
def test_tags_need_not_be_utf8(tmp_path, name):
    tags = ("-metadata", "title=cafe!", "-metadata:s:v", "title=cafe!")
    path = make(tmp_path / name, *tags, frames=2)
    path.write_bytes(path.read_bytes().replace(b"cafe!", b"caf\xe9!"))
    assert len(read(path)) == 2


@pytest.mark.parametrize("name", ["a.avi", "a.h264", "a.ts", "a.mp4", "a.flv"])
def test_reordered_frames_get_even_times_in_any_container(tmp_path, caplog, name):
    path = make(tmp_path / name, *H264, "-bf", 3, "-x264-params", "b-adapt=0", frames=20)
    pictures = read(path)
    assert [(p.time_ticks, p.duration_ticks) for p in pictures] == [
        (index * 14400, 14400) for index in range(20)
    ]
    assert not caplog.messages


def test_a_size_change_is_scaled_to_the_first_or_refused(tmp_path, caplog):
    parts = [make(tmp_path / f"{size}.ts", *H264, size=size) for size in ("64x48", "96x64")]
    path = tmp_path / "both.ts"
    path.write_bytes(b"".join(part.read_bytes() for part in parts))
    pictures = read(path)
    assert [p.time_ticks for p in pictures] == [index * 14400 for index in range(20)]
    assert {p.planes[0].shape for p in pictures} == {(48, 64)}
    assert caplog.text.count("changes from 64x48") == 1
    with pytest.raises(RoistreamError, match="96x64"):
        read(path, lossless=True)


def test_a_folder_is_read_in_natural_order(tmp_path, caplog):
    for level, name in enumerate(["f1.png", "F2.PNG", "f10.tif", "f11 100%d.png"]):
        Image.new("L", (5, 3), level).save(tmp_path / name)
    for name in ("f3.png", "notes.txt", "._f1.png"):
        (tmp_path / name).write_text("not an image")
    assert [to_rgb(p)[0, 0, 0] for p in read(tmp_path)] == [0, 1, 2, 3]
    assert caplog.messages == [f"{tmp_path}: unreadable images left out: 1, first f3.png"]


@pytest.mark.parametrize(
    "name",
    ["my clip.mp4", "12:30.mp4", "concat:a|b.mp4", "видео 映像.mp4", "%03d.jpg", "\udce9.mp4"],
)
def test_any_name_is_a_plain_file(tmp_path, monkeypatch, name):
    make(tmp_path / f"plain{name[-4:]}", frames=1).rename(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert len(read(name)) == 1


def test_neither_a_name_nor_a_playlist_opens_a_url(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/a.ts"
        playlist = tmp_path / "a.m3u8"
        playlist.write_text(
            f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n"
        )
        for source in (url, playlist):
            with pytest.raises(RoistreamError):
                VideoInput(source)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_what_is_not_video_is_refused_by_name(tmp_path):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "notes.txt").write_text("Some words.\n" * 500)
    (tmp_path / "noise.avi").write_bytes(random.Random(0).randbytes(5000))
    (tmp_path / "huge.y4m").write_text("YUV4MPEG2 W17000 H2 F25:1 C420\nFRAME\n")
    (tmp_path / "folder").mkdir()
    run("ffmpeg", "-f", "lavfi", "-i", "sine=d=0.1", tmp_path / "sound.wav")
    for path in [*tmp_path.iterdir(), tmp_path / "absent.mp4"]:
        with pytest.raises(RoistreamError, match=rf"{path.name}: [^\n]+$"):
            VideoInput(path)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", (*H264, "-bf", 0, "-movflags", "faststart")),
        ("a.avi", ("-c:v", "mjpeg")),
        ("a.mkv", ("-c:v", "ffv1")),
        ("a.y4m", ("-pix_fmt", "yuv420p")),
    ],
)
def test_a_file_cut_short_gives_its_whole_frames_and_says_so(tmp_path, caplog, name, options):
    path = make(tmp_path / name, *options, frames=50)
    whole, data = raw(read(path)), path.read_bytes()
    assert not caplog.messages
    for share in (0.71, 0.83, 0.93):
        caplog.clear()
        path.write_bytes(data[: int(len(data) * share)])
        pictures = read(path)
        assert 0 < len(pictures) < 50
        assert whole.startswith(raw(pictures))
        assert caplog.messages == [
            f"{path}: the file is cut short; its {len(pictures)} whole frames were read"
        ]


def test_a_damaged_frame_costs_only_itself(tmp_path):
    path = make(tmp_path / "a.mov", "-c:v", "png")
    parts = path.read_bytes().split(b"\x89PNG")
    path.write_bytes(b"\x89PNG".join(parts[:4]) + b"oops" + b"\x89PNG".join(parts[4:]))
    with VideoInput(path) as video:
        assert [p.time_ticks // 14400 for p in video] == [0, 1, 2, 4, 5, 6, 7, 8, 9]
    assert video.damage == "damaged in 1 of its frames; 9 were read"


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi", "a.ts"])
def test_random_damage_gives_sound_pictures_or_one_error(tmp_path, name):
    path = make(tmp_path / name, *H264)
    data, rng, opened = path.read_bytes(), random.Random(1), 0
    for _ in range(60):
        spoilt = bytearray(data)
        for _ in range(6):
            spoilt[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(spoilt)
        try:
            pictures = read(path)
        except RoistreamError:
            continue
        opened += 1
        assert all(p.duration_ticks > 0 and p.format == pictures[0].format for p in pictures)
    assert opened


def test_frames_are_freed_without_the_cycle_collector(tmp_path):
    path = with_matrix(make(tmp_path / "a.mp4", *H264, frames=40), 0, 1, -1, 0)
    gc.collect()
    gc.disable()
    try:
        read(path)
        assert sum(type(each) is av.VideoFrame for each in gc.get_objects()) < 5
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("name", "size", "said"),
    [
        ("awkward/phone_rot_10bit_hlg.mov", (720, 1280), "dropping audio, bit depth (10 bits"),
        ("awkward/odd_321x241_420.mp4", (321, 241), ""),
        ("awkward/interlaced_dv_pal.mov", (720, 576), "interlaced"),
        ("awkward/quicktime_jpeg2000.mov", (320, 240), "dropping alpha"),
        ("awkward/delayed_start.mp4", (480, 320), ""),
        ("fixed/Speedway.mj2", (352, 288), ""),
    ],
)
def test_awkward_real_clips(caplog, name, size, said):
    with VideoInput(real_clip(name)) as video:
        pictures = list(islice(video, 5))
    assert (video.format.width, video.format.height, pictures[0].time_ticks) == (*size, 0)
    assert [said in message for message in caplog.messages] == ([True] if said else [])


def test_packed_b_frames_keep_an_even_rate():
    with VideoInput(real_clip("cuts/Megamind.avi")) as video:
        durations = [picture.duration_ticks for picture in video]
    assert len(durations) == 270
    assert set(durations) <= {15015, 15016}
