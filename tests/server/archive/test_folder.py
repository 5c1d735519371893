import os
import time
from datetime import UTC, datetime

import pytest

from codec.errors import RoistreamError
from server.archive.folder import Retention, list_recordings, recording_path
from server.config.units import parse_age, parse_size


def leave(folder, name, hours_ago):
    then = time.time() - 3600 * hours_ago
    path = recording_path(folder, name, datetime.fromtimestamp(then, UTC))
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(bytes(100))
    os.utime(path, (then, then))
    return path


@pytest.mark.parametrize(
    ("retention", "kept"),
    [(Retention(), 4), (Retention(9000), 2), (Retention(None, 300), 3), (Retention(9000, 199), 1)],
)
def test_the_oldest_of_all_streams_go_first(tmp_path, retention, kept):
    paths = [leave(tmp_path, name, 4 - n) for n, name in enumerate(["b", "a (1)", "b", "a (1)"])]
    retention.apply(tmp_path)
    assert [recording.path for recording in list_recordings(tmp_path)] == paths[-kept:]


def test_nothing_but_recordings_is_deleted(tmp_path):
    recording = leave(tmp_path, "a", 5)
    others = [recording.with_name(name) for name in ("keep.mj2", f"{recording.name}.bak")]
    others += [recording.with_name(f"b{recording.name[1:]}"), tmp_path / recording.name]
    others.append(recording.with_name("a-20269999T000000.000Z.mj2"))
    for path in others:
        path.write_text("mine")
    link = recording.with_name("a-20200101T000000.000Z.mj2")
    link.symlink_to(others[0])
    Retention(1, 1).apply(tmp_path)
    assert set(tmp_path.rglob("*.*")) == {*others, link}


def test_limits_are_parsed():
    assert [parse_age(text) for text in ("90s", "1.5h", "7d")] == [90, 5400, 604800]
    sizes = [parse_size(text) for text in ("20G", "500mb", "2KiB", "9B")]
    assert sizes == [20 * 10**9, 500 * 10**6, 2048, 9]


@pytest.mark.parametrize("parse", [parse_age, parse_size])
@pytest.mark.parametrize("text", ["", "7", "0m", "-1m", "nan", "7 years"])
def test_a_doubtful_limit_is_refused(parse, text):
    with pytest.raises(RoistreamError):
        parse(text)
