import pytest

from codec.container import Reader
from codec.errors import DamagedError
from codec.reading import entry_point, read_pictures, run_up
from tests.codec.container.stored import TINY, clip, encode, pixels, pixels_of, spoil, store
from tests.coding import read_picture
from tests.footage import yard


@pytest.mark.parametrize("profile", ["roi", "pixelstate"])
def test_any_start_gives_the_same_pictures(tmp_path, profile):
    path = store(tmp_path / "a.mj2", frames := clip(profile, keys=(8,)), profile)
    whole = pixels_of(path)
    assert len(set(whole)) == 12
    with Reader(path) as reader:
        for start, frame in enumerate(frames):
            assert pixels(read_pictures(reader, start)) == whole[start:]
            assert read_picture(reader, start).time_ticks == frame.time_ticks
        assert not list(read_pictures(reader, 5, 5))


def test_roi_only_reads_one_key_and_then_only_diffs(tmp_path):
    pictures = yard(8, TINY)
    with Reader(store(tmp_path / "a.mj2", encode(pictures, lossless=True))) as reader:
        furthest, read = {}, reader.read

        def spy(index, count=None):
            furthest[index] = len(data := read(index, count))
            return data

        reader.read = spy
        assert pixels(read_pictures(reader, 2, roi_only=True)) == pixels(pictures[2:])
        assert [i for i, count in furthest.items() if count == reader.size(i)] == [2]


@pytest.mark.parametrize("offset", [0, 20, -5])
@pytest.mark.parametrize("profile, lost", [("roi", 1), ("pixelstate", 5)])
def test_damage_costs_the_frames_that_need_it(tmp_path, caplog, profile, lost, offset):
    path = store(tmp_path / "a.mj2", frames := clip(profile, keys=(8,)), profile)
    whole = pixels_of(path)
    spoil(path, frames[3], offset)
    assert pixels_of(path) == whole[:3] + [whole[2]] * lost + whole[3 + lost :]
    assert [message[:18] for message in caplog.messages] == ["frame 3 is damaged"]
    with Reader(path) as reader, pytest.raises(DamagedError, match="frame 3"):
        read_picture(reader, 2 + lost)


def test_roi_only_takes_a_key_after_damage(tmp_path):
    spoil(path := store(tmp_path / "a.mj2", clip()), clip()[3], 0)
    assert pixels_of(path, roi_only=True)[4] == pixels_of(path)[4]


def test_a_damaged_first_frame_is_grey(tmp_path):
    spoil(path := store(tmp_path / "a.mj2", clip()), clip()[0], -5)
    assert set(pixels_of(path)[0]) == {128}


def test_a_missing_base_is_reported_once(tmp_path, caplog):
    frames = clip("pixelstate", keys=(8,))
    pixels_of(store(tmp_path / "a.mj2", frames[:3] + frames[4:], "pixelstate"))
    assert caplog.messages == ["frame 3 is damaged: the frame that it builds on is missing"]


def test_run_up_starts_at_the_last_standalone_frame(tmp_path):
    frames = clip("pixelstate", keys=(8,))
    with Reader(store(tmp_path / "a.mj2", frames, "pixelstate")) as reader:
        for first, index in ((0, 7), (8, 8), (8, 10)):
            assert run_up(reader, index) == [frame.data for frame in frames[first : index + 1]]


def test_the_walk_back_ends_at_a_standalone_frame_the_oldest_or_a_damaged_one(tmp_path):
    path = store(tmp_path / "a.mj2", frames := clip("pixelstate", keys=(8,)), "pixelstate")
    with Reader(path) as reader:
        assert [entry_point(reader, index) for index in (0, 7, 8, 11)] == [0, 0, 8, 8]
        assert [entry_point(reader, index, first=5) for index in (5, 7, 11)] == [5, 5, 8]
    spoil(path, frames[3], 0)
    with Reader(path) as reader:
        assert entry_point(reader, 7) == 3
