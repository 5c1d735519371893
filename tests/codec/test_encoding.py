from dataclasses import replace

import pytest

from codec.container import Reader
from codec.encoding import encode_file, encode_pictures
from codec.errors import RoistreamError
from codec.profile import StoredFrame
from codec.reading import read_pictures
from codec.settings import PROFILE_NAMES, Region, Settings
from codec.video.output import VideoOutput
from tests.coding import same_planes
from tests.footage import SMALL, yard


@pytest.fixture(scope="module")
def pictures():
    shots = yard(20) + yard(20, seed=1)
    return [replace(p, time_ticks=i * p.duration_ticks) for i, p in enumerate(shots)]


@pytest.fixture(scope="module")
def source(pictures, tmp_path_factory):
    path = tmp_path_factory.mktemp("source") / "shots.y4m"
    with VideoOutput(path, SMALL) as output:
        for picture in pictures:
            output.write(picture)
    return path


@pytest.mark.parametrize("profile", PROFILE_NAMES)
def test_a_scene_cut_is_stored_and_starts_afresh(source, tmp_path, profile):
    encode_file(source, tmp_path / "out.mj2", Settings(profile=profile))
    with Reader(tmp_path / "out.mj2") as reader:
        assert [(cut.frame, cut.kind) for cut in reader.cuts] == [(20, "cut")]
        assert [i for i in range(len(reader)) if not reader.info(i).base] == [0, 20]


def test_threads_change_nothing(source, tmp_path):
    decoded = []
    for threads in (1, 4):
        encode_file(source, tmp_path / "out.mj2", frames=9, threads=threads)
        with Reader(tmp_path / "out.mj2") as reader:
            decoded.append([p.planes for p in read_pictures(reader, roi_only=True)])
    assert len(decoded[0]) == 9
    assert all(same_planes(*pair) for pair in zip(*decoded, strict=True))


def test_only_a_few_pictures_are_held_at_a_time(pictures):
    taken = []
    feed = (taken.append(picture) or picture for picture in pictures)
    items = encode_pictures(feed, SMALL, Settings(), threads=2)
    frames = (item for item in items if isinstance(item, StoredFrame))
    assert max(len(taken) - done for done, _ in enumerate(frames)) <= 4


def test_the_input_is_never_the_output(source):
    before = source.read_bytes()
    with pytest.raises(RoistreamError, match="is the input"):
        encode_file(source, source)
    assert source.read_bytes() == before


def test_a_region_outside_the_picture_is_refused_and_harms_no_file(source, tmp_path):
    (tmp_path / "out.mj2").write_bytes(b"precious")
    with pytest.raises(RoistreamError, match="outside the 160x120"):
        encode_file(source, tmp_path / "out.mj2", Settings(always=(Region(500, 0, 8, 8),)))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"precious"]
