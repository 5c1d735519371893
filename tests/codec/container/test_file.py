import io
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image

from codec.container import JournalWriter, Reader, Writer, is_stored
from codec.editing import cut
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import StoredFrame
from codec.scenes.cut import Cut
from tests.codec.container.stored import TINY, clip, cuts_of, encode, frames_of, pixels, store
from tests.footage import yard

PIXEL_FORMATS = {
    "gray": "gray",
    "yuv420": "yuv420p",
    "yuv422": "yuv422p",
    "yuv444": "yuv444p",
    "rgb": "rgb24",
}


def decoded(path):
    with av.open(path) as container:
        return list(container.decode(video=0))


def samples(frame):
    if frame.format.name == "rgb24":
        return frame.to_ndarray().transpose(2, 0, 1).tobytes()
    rows = (np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width] for p in frame.planes)
    return b"".join(plane.tobytes() for plane in rows)


@pytest.mark.parametrize("writer", [Writer, JournalWriter])
@pytest.mark.parametrize("profile", ["roi", "pixelstate"])
def test_frames_times_and_cuts_come_back(tmp_path, profile, writer):
    cuts = [Cut(3), Cut(7, "dissolve", 5, 9)]
    marked = [*reversed(cuts), Cut(0), Cut(3), Cut(12)]
    path = store(tmp_path / "a.mj2", clip(profile), profile, cuts=marked, writer=writer)
    assert (frames_of(path), cuts_of(path), is_stored(path)) == (clip(profile), cuts, True)
    with Reader(path) as reader:
        assert (reader.profile.name, reader.damage) == (profile, None)
        assert reader.read(4, 10) == clip(profile)[4].data[:10]
        assert reader.read(4, 10**9) == clip(profile)[4].data
        for index in (-1, 12):
            with pytest.raises(IndexError):
                reader.read(index)


def test_a_frame_lasts_until_the_next_and_times_start_at_zero(tmp_path):
    frames = [StoredFrame(b"x", time, 7) for time in (1000, 1010, 1500)]
    times = [(f.time_ticks, f.duration_ticks) for f in frames_of(store(tmp_path / "a", frames))]
    assert times == [(0, 10), (10, 490), (500, 7)]


@pytest.mark.parametrize(
    "frames, cause",
    [
        ([], "no frame"),
        ([StoredFrame(b"", 0, 1)], "bytes"),
        ([StoredFrame(b"x", 5, 1)] * 2, "later"),
        ([StoredFrame(b"x", 0, 2**50)], "days"),
    ],
)
def test_a_refused_write_keeps_the_old_file(tmp_path, frames, cause):
    path = store(tmp_path / "a.mj2", clip())
    with pytest.raises(RoistreamError, match=cause):
        store(path, frames)
    assert (frames_of(path), list(tmp_path.iterdir())) == (clip(), [path])


@pytest.mark.parametrize("size", [(1, 1), (33, 21), (64, 48)])
@pytest.mark.parametrize("layout", PIXEL_FORMATS)
def test_pyav_gets_our_pixels(tmp_path, layout, size):
    pictures = yard(3, VideoFormat(*size, layout))
    path = store(tmp_path / "a.mj2", encode(pictures, lossless=True), video=pictures[0].format)
    frames = decoded(path)
    assert {frame.format.name for frame in frames} == {PIXEL_FORMATS[layout]}
    assert [samples(frame) for frame in frames] == pixels(pictures)


@pytest.mark.parametrize("full_range, matrix", [(False, 1), (True, 5)])
def test_pyav_gets_our_times_colour_and_aspect(tmp_path, full_range, matrix):
    tags = {"matrix": matrix, "primaries": 9, "transfer": 18, "pixel_aspect": Fraction(16, 15)}
    video = replace(TINY, full_range=full_range, **tags)
    path = store(tmp_path / "a.mj2", clip(), video=video)
    frames = decoded(path)
    assert [(f.pts, f.duration) for f in frames] == [
        (f.time_ticks, f.duration_ticks) for f in clip()
    ]
    assert {
        (f.time_base, f.color_range, f.colorspace, f.color_primaries, f.color_trc) for f in frames
    } == {(Fraction(1, TICKS_PER_SECOND), 1 + full_range, matrix, 9, 18)}
    with av.open(path) as container, Reader(path) as reader:
        assert container.streams.video[0].sample_aspect_ratio == Fraction(16, 15)
        assert reader.format == video


def test_a_sample_is_a_codestream_box(tmp_path):
    with av.open(store(tmp_path / "a.mj2", clip())) as container:
        assert container.metadata["major_brand"] == "mjp2"
        packets = [bytes(packet) for packet in container.demux() if packet.size]
    assert packets == [(len(f.data) + 8).to_bytes(4) + b"jp2c" + f.data for f in clip()]


def test_pyav_decodes_a_frame_whose_length_spells_the_first_marker(tmp_path):
    def codestream(comment):
        Image.new("L", (8, 8), 77).save(
            out := io.BytesIO(), "JPEG2000", no_jp2=True, comment=comment
        )
        return out.getvalue()

    data = codestream("x" * (0xFF4F - 8 - len(codestream("x")) + 1))
    assert len(data) + 8 == 0xFF4F
    frames = [StoredFrame(data, time, 1000) for time in (0, 1000)]
    path = store(tmp_path / "a.mj2", frames, video=VideoFormat(8, 8, "gray"))
    assert [samples(frame) for frame in decoded(path)] == [bytes([77]) * 64] * 2
    assert frames_of(path) == frames


def test_a_frame_a_day(tmp_path):
    day = 86400 * TICKS_PER_SECOND
    frames = [StoredFrame(frame.data, i * day, day) for i, frame in enumerate(clip()[:3])]
    path = store(tmp_path / "a.mj2", frames)
    assert frames_of(path) == frames
    assert [frame.time for frame in decoded(path)] == [0, 86400, 172800]


def test_offsets_past_4_gb(tmp_path):
    with Writer(path := tmp_path / "sparse.mj2", "roi", TINY) as writer:
        for index, frame in enumerate(clip()):
            writer._builder.position += (index == 6) * 5 * 2**30  # a hole
            writer.write(frame)
    assert path.stat().st_size > 2**32
    assert frames_of(path) == clip()
    cut(path, small := tmp_path / "small.mj2")
    assert frames_of(small) == clip()
    assert list(map(samples, decoded(path))) == list(map(samples, decoded(small)))
    path.unlink()


def test_a_long_file_is_written_in_little_memory_and_opened_with_few_reads(tmp_path, monkeypatch):
    count = 6000
    frames = (StoredFrame(i.to_bytes(4) * 250, i * 100, 100) for i in range(count))
    store(tmp_path / "warm.mj2", clip())
    tracemalloc.start()
    path = store(tmp_path / "long.mj2", frames)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150 * count

    counts, read_at = [], Reader.read_at
    monkeypatch.setattr(Reader, "read_at", lambda r, at, n: counts.append(n) or read_at(r, at, n))
    with Reader(path) as reader, ThreadPoolExecutor(4) as pool:
        assert reader.read(5000, 4) == (5000).to_bytes(4)
        assert counts[-1] == 4 and sum(counts) < 16_000
        heads = pool.map(lambda index: reader.read(index, 4), range(0, count, 7))
        assert list(map(int.from_bytes, heads)) == list(range(0, count, 7))


def test_a_reader_keeps_its_file_when_that_is_replaced(tmp_path):
    with Reader(path := store(tmp_path / "a.mj2", clip())) as old, Reader(path) as same:
        with Reader(store(path, clip(seed=1))) as new:
            assert old.tag == same.tag != new.tag
        assert old.read(3) == clip()[3].data


def test_other_files_and_versions_are_refused(tmp_path):
    data = store(path := tmp_path / "a.mj2", clip()).read_bytes()
    path.write_bytes(data.replace(b'\0\1{"profile"', b'\0\3{"profile"'))
    with pytest.raises(RoistreamError, match="version 3 is unknown"):
        Reader(path)
    path.write_bytes(data[:32] + data[data.index(b"mdat") - 4 :])
    for other in (path, tmp_path):
        assert not is_stored(other)
        with pytest.raises(RoistreamError, match="not a roistream file"):
            Reader(other)
