import errno
import io
import os
from dataclasses import replace

import av
import pytest

from codec.container import Reader
from codec.editing import clip_chunks, cut, join, split, write_video
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.scenes.cut import Cut
from tests.codec.container.stored import TINY, clip, cuts_of, frames_of, pixels_of, spoil, store

PROFILES = pytest.mark.parametrize("profile", ["roi", "pixelstate"])


def timing(frames):
    return [(f.time_ticks - frames[0].time_ticks, f.duration_ticks) for f in frames]


class OtherStore:
    """Offers the Frames protocol and no more."""

    def __init__(self, reader):
        self.count = len(reader)
        for name in "profile format cuts time_ticks duration_ticks size read info".split():  # noqa: SIM905
            setattr(self, name, getattr(reader, name))

    def __len__(self):
        return self.count


@PROFILES
def test_a_cut_at_every_frame_and_the_join_of_its_halves(tmp_path, profile):
    source = store(tmp_path / "a.mj2", frames := clip(profile, keys=(8,)), profile)
    whole = pixels_of(source)
    head, tail, joined = (tmp_path / name for name in ("head.mj2", "tail.mj2", "joined.mj2"))
    for at in range(1, len(frames)):
        cut(source, head, end=at)
        cut(source, tail, start=at)
        assert frames_of(head) == frames[:at]
        copied = 0 if profile == "roi" or at == 8 else 1
        assert [f.data for f in frames_of(tail)[copied:]] == [f.data for f in frames[at + copied :]]
        assert (timing(frames_of(tail)), pixels_of(tail)) == (timing(frames[at:]), whole[at:])
        join([head, tail], joined)
        assert (timing(frames_of(joined)), pixels_of(joined)) == (timing(frames), whole)
        assert cuts_of(joined) == []


@PROFILES
def test_a_seam_between_unrelated_frames_is_a_cut_and_leaves_no_ghost(tmp_path, profile):
    first = store(tmp_path / "a.mj2", clip(profile), profile, cuts=[Cut(4)])
    other = store(tmp_path / "b.mj2", clip(profile, seed=1), profile, cuts=[Cut(6, "fade", 2, 11)])
    cut(other, part := tmp_path / "part.mj2", 3, 9)
    join([first, part, first], joined := tmp_path / "joined.mj2")
    assert cuts_of(joined) == [Cut(4), Cut(12), Cut(15, "fade", 12, 17), Cut(18), Cut(22)]
    expected = [pixels_of(path, roi_only=True) for path in (first, part, first)]
    assert pixels_of(joined, roi_only=True) == [picture for run in expected for picture in run]


def test_an_edited_file_describes_itself_without_its_index(tmp_path):
    source = store(tmp_path / "a.mj2", clip())
    cut(source, part := tmp_path / "part.mj2", 5, 9)
    join([part, source, part], joined := tmp_path / "joined.mj2")
    expected = frames_of(joined), cuts_of(joined)
    with av.open(joined) as container:
        times = [frame.pts for frame in container.decode(video=0)]
    assert times == [frame.time_ticks for frame in expected[0]]
    os.truncate(joined, joined.read_bytes().rindex(b"moov") - 4)
    assert (frames_of(joined), cuts_of(joined)) == expected


def test_a_long_cut_across_pages_of_the_index(tmp_path):
    frames = [replace(clip()[1], time_ticks=i * 100, duration_ticks=100) for i in range(1500)]
    frames = [replace(f, data=f.data + bytes(i % 7)) for i, f in enumerate(frames)]
    cut(store(tmp_path / "a.mj2", frames), part := tmp_path / "part.mj2", 301, 1400)
    assert part.stat().st_size > 2**20
    expected = [replace(f, time_ticks=f.time_ticks - 30100) for f in frames[301:1400]]
    assert frames_of(part) == expected
    os.truncate(part, part.read_bytes().rindex(b"moov") - 4)
    assert frames_of(part) == expected


def test_split_at_scenes_and_join_restores_the_file(tmp_path):
    cuts = [Cut(3), Cut(8, "fade")]
    parts = split(store(tmp_path / "a.mj2", clip(), cuts=cuts), tmp_path / "parts")
    assert [(path.name, span) for path, span in parts] == [
        ("a-001.mj2", range(3)),
        ("a-002.mj2", range(3, 8)),
        ("a-003.mj2", range(8, 12)),
    ]
    assert not any(cuts_of(path) for path, _ in parts)
    join([path for path, _ in parts], joined := tmp_path / "joined.mj2")
    assert (frames_of(joined), cuts_of(joined)) == (clip(), cuts)


def test_split_at_places_and_by_a_list(tmp_path):
    source = store(tmp_path / "a.mj2", clip(), cuts=[Cut(3)])
    assert [len(span) for _, span in split(source, tmp_path, at=[9, "2", 9, 0])] == [2, 7, 3]
    (listed := tmp_path / "list.csv").write_text("6,8\n1,4\n")
    parts = split(source, tmp_path, cut_list=listed)
    assert [frames_of(path)[0].data for path, _ in parts] == [clip()[6].data, clip()[1].data]


@pytest.mark.parametrize(
    "profile, change, cause",
    [
        ("pixelstate", {}, "profile pixelstate, not roi"),
        ("roi", {"width": 80}, "size 80x64, not 96x64$"),
        ("roi", {"full_range": True, "matrix": 1}, "full range True, not False; matrix 1, not 2"),
    ],
)
def test_a_join_names_what_differs(tmp_path, profile, change, cause):
    other = store(tmp_path / "b.mj2", clip(profile), profile, replace(TINY, **change))
    with pytest.raises(RoistreamError, match=cause):
        join([store(tmp_path / "a.mj2", clip()), other], tmp_path / "joined.mj2")
    assert len(list(tmp_path.iterdir())) == 2


def test_no_edit_overwrites_its_input(tmp_path):
    source = store(tmp_path / "a.mj2", clip())
    (link := tmp_path / "a-002.mj2").symlink_to(source)
    for edit in (
        lambda: cut(source, link, 1),
        lambda: join([link, link], source),
        lambda: split(source, tmp_path, at=[4]),
    ):
        with pytest.raises(RoistreamError, match="overwrite the input"):
            edit()
    assert (frames_of(source), len(list(tmp_path.iterdir()))) == (clip(), 2)


def test_copying_carries_on_where_the_kernel_gives_up(tmp_path, monkeypatch):
    calls = []

    def partly(source, target, count, offset, position):
        calls.append(count)
        if len(calls) > 1:
            raise OSError(errno.EXDEV, "another file system")
        return os.pwrite(target, os.pread(source, 100, offset), position)

    monkeypatch.setattr(os, "copy_file_range", partly, raising=False)
    cut(store(tmp_path / "a.mj2", clip()), tmp_path / "b.mj2")
    assert (frames_of(tmp_path / "b.mj2"), len(calls)) == (clip(), 2)


@PROFILES
def test_a_cut_at_a_damaged_frame_keeps_what_follows(tmp_path, caplog, profile):
    source = store(tmp_path / "a.mj2", frames := clip(profile, keys=(8,)), profile)
    whole = pixels_of(source)
    spoil(source, frames[3], 0)
    cut(source, tmp_path / "b.mj2", 3)
    assert "frame 3" in caplog.text
    assert pixels_of(tmp_path / "b.mj2")[5:] == whole[8:]


@PROFILES
@pytest.mark.parametrize("kind", [lambda reader: reader, OtherStore])
def test_a_streamed_clip_is_the_file_that_cut_writes(tmp_path, profile, kind):
    source = store(tmp_path / "a.mj2", clip(profile), profile, cuts=[Cut(5)])
    cut(source, tmp_path / "b.mj2", 3, 9)
    with Reader(source) as reader:
        size, chunks = clip_chunks(kind(reader), 3, 9)
        data = b"".join(chunks)
    assert (data, size) == ((tmp_path / "b.mj2").read_bytes(), len(data))


@PROFILES
def test_a_range_as_mp4_starts_at_time_zero(tmp_path, profile):
    with Reader(store(tmp_path / "a.mj2", clip(profile), profile)) as reader:
        write_video(OtherStore(reader), 3, 9, file := io.BytesIO(), ".mp4")
    with av.open(io.BytesIO(file.getvalue())) as container:
        times = [frame.time for frame in container.decode(video=0)]
    expected = [time / TICKS_PER_SECOND for time, _ in timing(clip(profile)[3:9])]
    assert times == pytest.approx(expected, abs=1e-3)
