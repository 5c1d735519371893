import os

import pytest

from codec.errors import RoistreamError
from codec.support.atomic import refuse_overwriting, replacing


@pytest.fixture
def old(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    return tmp_path / "a.txt"


def test_success_replaces_through_a_link_and_keeps_the_mode(old, tmp_path):
    old.chmod(0o640)
    (link := tmp_path / "link.txt").symlink_to(old)
    with replacing(link) as temporary:
        assert temporary.suffix == ".txt"
        temporary.write_text("new")
        assert old.read_text() == "old"
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)
    assert link.is_symlink()


def test_an_interruption_leaves_the_old_file_alone(old, tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing(old) as temporary:
        temporary.write_text("new")
        raise KeyboardInterrupt
    assert (old.read_text(), list(tmp_path.iterdir())) == ("old", [old])


def test_the_longest_name_works(tmp_path):
    with replacing(tmp_path / ("n" * 255)) as temporary:
        temporary.write_text("new")
    assert (tmp_path / ("n" * 255)).read_text() == "new"


@pytest.mark.parametrize("name, cause", [(".", "folder"), ("pipe", "device"), ("no/a", "no such")])
def test_what_cannot_be_a_file_is_refused(tmp_path, name, cause):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(RoistreamError, match=cause), replacing(tmp_path / name):
        pass


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_by_any_name(old, tmp_path, link):
    link(old, tmp_path / "other")
    with pytest.raises(RoistreamError, match="overwrite the input"):
        refuse_overwriting(tmp_path / "other", [tmp_path / "absent", old])
