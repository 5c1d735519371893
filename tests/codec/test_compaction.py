"""Compact files: when frames are standalone, and that every reader and edit sees one picture."""

import itertools
import logging
import random
from dataclasses import replace
from functools import cache
from pathlib import Path

import av
import pytest

import codec
from codec import compaction, seeking
from codec.commands import report
from codec.container import JournalWriter, Reader, Writer
from codec.encoding import encode_pictures
from codec.errors import DamagedError
from codec.pictures.picture import VideoFormat
from codec.profile import StoredFrame, describe, get_profile
from codec.reading import read_pictures
from codec.roi.decoder import RoiDecoder
from codec.roi.stripping import without_background
from codec.seeking import Seeker
from codec.settings import Settings
from tests.codec.container.stored import TINY, encode, pixels, pixels_of, spoil, store
from tests.coding import luma_psnr
from tests.footage import yard

ROI = get_profile("roi")
ODD = VideoFormat(97, 65, "yuv444")


def compact(pictures, threads=1, **settings):
    items = encode_pictures(
        pictures, pictures[0].format, Settings(compact=True, **settings), threads=threads
    )
    return [item for item in items if isinstance(item, StoredFrame)]


@cache
def clip(video=TINY, **settings):
    return compact(yard(60, video), **settings)


def standalone(frames):
    return [index for index, frame in enumerate(frames) if describe(ROI, frame.data).standalone]


def painted(frames, video=TINY):
    """The pictures by definition: every frame in turn, whole."""
    decoder, pictures = RoiDecoder(video), []
    for frame in frames:
        decoder.apply(frame.data, key=describe(ROI, frame.data).standalone)
        pictures.append(b"".join(map(bytes, decoder.planes())))
    return pictures


def shown_by_ffmpeg(path):
    with av.open(path) as container:
        return [(round(f.time * 25), f.to_ndarray().tobytes()) for f in container.decode(video=0)]


@pytest.fixture
def path(tmp_path):
    return store(tmp_path / "yard.mj2", clip())


def test_standalone_frames_add_little_and_do_not_depend_on_threads():
    infos = [describe(ROI, frame.data) for frame in clip()]
    starts = standalone(clip())
    assert 1 < len(starts) < 10
    diffs = sum(info.diff_bytes for info in infos)
    assert 1.05 * diffs < sum(len(frame.data) for frame in clip()) < 1.35 * diffs
    again = compact(yard(60, TINY), threads=4)
    assert [len(frame.data) for frame in again] == [len(frame.data) for frame in clip()]


def test_a_still_scene_has_a_standalone_frame_only_as_often_as_time_demands():
    frames = compact(yard(30, TINY, speed=0, fps=10 / compaction.MAX_SECONDS))
    assert standalone(frames) == [0, 10, 20]


def test_only_diffs_that_still_show_count_towards_the_cost_of_a_seek(monkeypatch):
    monkeypatch.setattr(compaction, "DIFFS_PER_BACKGROUND", 1000)
    monkeypatch.setattr(compaction, "MAX_SHOWING_DIFFS", 5)
    crossing = yard(30, TINY, speed=4)
    assert len(standalone(compact(crossing))) > 1
    to_and_fro = [replace(crossing[i % 2], time_ticks=p.time_ticks) for i, p in enumerate(crossing)]
    assert standalone(compact(to_and_fro)) == [0]


@pytest.mark.parametrize(
    ("video", "settings"),
    [(TINY, {}), (ODD, {}), (TINY, {"lossless": True}), (TINY, {"mask": "published"})],
)
def test_a_frame_is_the_same_picture_however_it_is_reached(tmp_path, video, settings):
    frames = clip(video, **settings)
    path, expected = store(tmp_path / "yard.mj2", frames, video=video), painted(frames, video)
    assert pixels_of(path) == expected
    assert pixels_of(path, 17, 50) == expected[17:50]
    order = [*range(59, 0, -1), *random.Random(0).sample(range(60), 20)]
    with codec.Video(path) as opened:
        assert pixels(opened[index] for index in order) == [expected[index] for index in order]
    for start in (1, 23, 59):
        codec.cut(path, tmp_path / "cut.mj2", start)
        assert pixels_of(tmp_path / "cut.mj2") == expected[start:]


def test_stepping_back_finds_the_frames_before_a_standalone_one_decoded(path, monkeypatch):
    expected, start = painted(clip()), standalone(clip())[1]
    with codec.Video(path) as video:
        video[start + 2], video[start + 1]
        seeking._rebuilder.submit(int).result()
        monkeypatch.setattr(RoiDecoder, "apply", None)
        assert pixels([video[start], video[start - 1]]) == [expected[start], expected[start - 1]]


def test_damage_behind_a_standalone_frame_is_reported_only_when_it_is_reached(path):
    expected, start = painted(clip()), standalone(clip())[1]
    spoil(path, clip()[start - 1], -20)
    with codec.Video(path) as video:
        steps = range(start + 3, start - 1, -1)
        assert pixels(video[index] for index in steps) == [expected[index] for index in steps]
        with pytest.raises(DamagedError, match=f"frame {start - 1} is damaged"):
            video[start - 1]


def test_parts_join_to_the_same_pictures_with_no_new_scene_cut(path, tmp_path):
    parts = codec.split(path, tmp_path / "parts", at=[7, 31])
    codec.join(sorted((tmp_path / "parts").iterdir()), tmp_path / "joined.mj2")
    assert len(parts) == 3
    assert pixels_of(tmp_path / "joined.mj2") == pixels_of(path)
    with Reader(path) as before, Reader(tmp_path / "joined.mj2") as after:
        assert after.cuts == []
        assert after.info(7).activity == before.info(7).activity > 0


def test_cuts_of_cuts_and_across_joins_stay_exact(path, tmp_path):
    expected, chance = painted(clip()), random.Random(0)
    for turn in range(4):
        first, second = (chance.randrange(1, len(expected) // 2) for _ in range(2))
        head, tail, joined = (tmp_path / f"{name}{turn}.mj2" for name in ("head", "tail", "joined"))
        codec.cut(path, head, first)
        codec.cut(path, tail, second, second + 9)
        codec.join([head, tail], joined)
        path, expected = joined, expected[first:] + expected[second : second + 9]
        assert pixels_of(path) == expected
        with codec.Video(path) as video:
            assert pixels(video[-at] for at in range(1, 13)) == expected[:-13:-1]


def test_info_says_which_frames_are_standalone(path):
    with Reader(path) as reader:
        facts = report.describe(reader)
    assert [i for i, row in enumerate(facts["frame_list"]) if row["standalone"]] == standalone(
        clip()
    )
    assert f"{len(standalone(clip()))} of the frames" in report.table(facts)


def test_a_made_diff_takes_a_decoder_back_or_forth(path):
    expected, seeker, decoder = painted(clip()), Seeker(), RoiDecoder(TINY)
    with Reader(path) as reader:
        steps = [standalone(clip())[1] + after for after in (3, 2, 1, 6)]
        decoder.apply(key := seeker.restart(reader, steps[0]), key=True)
        for held, index in itertools.pairwise(steps):
            diff = seeker.diff(reader, held, index)
            info = describe(ROI, diff)
            assert (info.base, info.id) == (reader.info(held).id, reader.info(index).id)
            assert len(diff) < len(key) and info.area < 0.3
            decoder.apply(diff, key=False)
            assert b"".join(map(bytes, decoder.planes())) == expected[index]


@pytest.mark.parametrize("settings", [{}, {"lossless": True}])
def test_a_frame_without_its_background_paints_what_its_diff_did(tmp_path, settings):
    pictures = yard(5, TINY)
    pictures += [replace(pictures[-1], time_ticks=at * 14400) for at in range(5, 12)]
    whole = encode(pictures, **settings)
    bare = [whole[0], *(replace(f, data=without_background(f.data)) for f in whole[1:])]
    assert standalone(bare) == [0]
    assert len(bare[-1].data) < 300
    ROI.verify(bare[-1].data, describe(ROI, bare[-1].data))
    diffs = pixels_of(store(tmp_path / "whole.mj2", whole), roi_only=True)
    assert painted(bare) == pixels_of(store(tmp_path / "bare.mj2", bare)) == diffs


@pytest.mark.parametrize("offset", [60, -20], ids=["header", "packets"])
@pytest.mark.parametrize("kind", ["diff", "standalone"])
def test_a_damaged_frame_costs_only_its_cells_until_the_next_standalone(path, kind, offset, caplog):
    expected, starts = painted(clip()), [*standalone(clip()), 60]
    lost, end = (3, starts[1]) if kind == "diff" else (starts[1], starts[2])
    spoil(path, clip()[lost], offset)
    with caplog.at_level(logging.WARNING):
        seen = pixels_of(path)
    assert len(caplog.records) == 1
    assert seen[:lost] == expected[:lost] and seen[end:] == expected[end:]
    assert seen[lost] == expected[lost - 1]
    with Reader(path) as reader:
        (later,) = read_pictures(reader, lost + 2, lost + 3)
    assert pixels([later]) == [seen[lost + 2]]
    assert luma_psnr(later.planes, yard(60, TINY)[lost + 2]) > 25
    with codec.Video(path) as video, pytest.raises(DamagedError, match=f"frame {lost} is damaged"):
        video[lost]


@pytest.mark.parametrize("form", ["finished", "recorded", "unfinished", "cut"])
def test_other_programs_see_only_true_pictures_at_their_times(tmp_path, form):
    path = store(
        tmp_path / "yard.mj2", clip(), writer=JournalWriter if form == "recorded" else Writer
    )
    expected, starts = painted(clip()), standalone(clip())
    if form == "cut":
        codec.cut(path, path := tmp_path / "cut.mj2", 5)
        expected, starts = expected[5:], [0, *(start - 5 for start in starts[1:])]
    if form == "unfinished":
        with JournalWriter(tmp_path / "open.mj2", "roi", TINY) as writer:
            for frame in clip():
                writer.write(frame)
            path.write_bytes(writer.path.read_bytes())
    assert shown_by_ffmpeg(path) == [(start, expected[start]) for start in starts]
    assert pixels_of(path) == expected
    with Reader(path) as reader:
        assert reader.version == 2


def test_a_file_of_whole_frames_keeps_the_first_version(path, tmp_path):
    codec.cut(path, tmp_path / "one.mj2", 5, 6)
    for whole in (tmp_path / "one.mj2", store(tmp_path / "whole.mj2", encode(yard(3, TINY)))):
        with Reader(whole) as reader:
            assert reader.version == 1


def test_encoding_a_compact_file_makes_a_standard_one(path, tmp_path):
    codec.encode(path, tmp_path / "standard.mj2", Settings(lossless=True))
    assert shown_by_ffmpeg(tmp_path / "standard.mj2") == list(enumerate(painted(clip())))


def test_a_released_clip_with_grey_samples_is_mended_by_an_edit_or_an_encode(tmp_path):
    old = Path(__file__).parents[1] / "formats" / "v1-camera-clip.mj2"
    codec.cut(old, tmp_path / "cut.mj2")
    with av.open(tmp_path / "cut.mj2") as container:
        assert [round(frame.time * 10) for frame in container.decode(video=0)] == [0, 3, 5]
    codec.encode(old, tmp_path / "standard.mj2", Settings(lossless=True))
    assert pixels_of(tmp_path / "standard.mj2") == pixels_of(tmp_path / "cut.mj2") == pixels_of(old)
