import os
import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest

from codec.container import JournalWriter
from codec.container.records import Ending, Provenance
from codec.container.walltime import to_datetime
from server.archive import keeper
from server.archive.folder import recording_path
from server.archive.index import FILE_NAME
from server.archive.keeper import Archive
from server.archive.retention import Limits, Retention
from tests.codec.container.stored import TINY, clip, store
from tests.server.recorded import NOON, FakeClock, list_recordings

HOUR, DAY, YEAR = 3600, 86400, 365 * 86400


@contextmanager
def opened(folder, limits=Limits(), clock=None, **cameras):  # noqa: B008
    with closing(Archive(folder, Retention(limits, cameras), clock or FakeClock())) as archive:
        archive.tidy()
        yield archive


def kept(folder, *arguments, **cameras):
    with opened(folder, *arguments, **cameras):
        return set(list_recordings(folder))


def released(folder, camera, hours_ago):
    """A recording as the first release made them."""
    path = recording_path(folder, camera, to_datetime((NOON - HOUR * hours_ago) * 10**6))
    path.parent.mkdir(exist_ok=True)
    return store(path, clip()[:2])


def record(archive, camera="gate"):
    """A short recording, and then an hour."""
    wall_us, steady_us = round(archive.clock.wall() * 10**6), archive.steady.now()
    path = recording_path(archive.folder, camera, to_datetime(wall_us))
    path.parent.mkdir(exist_ok=True)
    archive.note_size(path, 0)
    journal = JournalWriter(path, "roi", TINY)
    journal.begin(wall_us, steady_us)
    journal.write(clip()[0])
    journal.close(Provenance(Ending.LENGTH, steady_us))
    archive.note_finished(path)
    archive.clock.seconds += HOUR
    archive.tidy()
    return path


def size(*paths):
    return sum(path.stat().st_size for path in paths)


@pytest.mark.parametrize(
    ("age", "files", "count"), [(None, None, 4), (9000, None, 2), (None, 3, 3), (9000, 1.9, 1)]
)
def test_the_oldest_of_all_cameras_go_first(tmp_path, age, files, count):
    paths = [released(tmp_path, name, 4 - n) for n, name in enumerate(["b", "a (1)"] * 2)]
    assert kept(tmp_path, Limits(age, files and int(files * size(paths[0])))) == {*paths[-count:]}


def test_a_cameras_own_age_replaces_the_folders_and_its_size_adds_to_it(tmp_path):
    a, b, c = ([released(tmp_path, name, hours) for hours in (9, 2, 1)] for name in "abc")
    cameras = {"a": Limits(max_age_seconds=DAY), "b": Limits(max_bytes=size(b[0]))}
    assert kept(tmp_path, Limits(3 * HOUR), **cameras) == {*a, b[2], *c[1:]}


def test_a_camera_with_no_limit_loses_nothing_to_anothers(tmp_path):
    free, _ = released(tmp_path, "free", 9), released(tmp_path, "limited", 9)
    assert kept(tmp_path, limited=Limits(1, 1)) == {free}


def test_nothing_but_finished_recordings_is_deleted(tmp_path):
    recording = released(tmp_path, "a", 5)
    others = [recording.with_name(name) for name in ("keep.mj2", f"{recording.name}.bak")]
    others += [recording.with_name(f"b{recording.name[1:]}"), tmp_path / recording.name]
    others.append(recording.with_name("a-20269999T000000.000Z.mj2"))
    for path in [*others, recording.with_name("a-20200102T000000.000Z.mj2")]:
        path.write_text("mine")
    link = recording.with_name("a-20200101T000000.000Z.mj2")
    link.symlink_to(others[0])
    with opened(tmp_path, Limits(1, 1)) as archive:
        archive.note_size(recording, 100)
        released(tmp_path, "a", 5)
        archive.clock.seconds += 10
        archive.tidy()
    assert set(tmp_path.rglob("*.mj2*")) == {*others, link, recording}


@pytest.mark.parametrize("step", [-30 * YEAR, -DAY, DAY, 30 * YEAR])
def test_the_order_outlasts_steps_restarts_and_a_move(tmp_path, step):
    (here := tmp_path / "here").mkdir()
    paths, clock = [released(here, "gate", 1)], FakeClock()
    for _ in range(2):
        with opened(here, clock=clock) as archive:
            paths.append(record(archive, "gate"))
            clock.offset += step / 4
            paths.append(record(archive, "yard"))
        clock.offset += step / 4
    there = shutil.copytree(here, tmp_path / "there", copy_function=shutil.copy)
    (there / FILE_NAME).unlink()
    paths = [there / path.relative_to(here) for path in paths]
    while paths := paths[1:]:
        assert kept(there, Limits(max_bytes=size(*paths)), clock) == set(paths)


@pytest.mark.parametrize("step", [-YEAR, -DAY, DAY, YEAR])
def test_ages_take_no_notice_of_a_step(tmp_path, step):
    with opened(tmp_path, Limits(3.5 * HOUR)) as archive:
        paths = [record(archive) for _ in range(3)]
        archive.clock.offset += step
        archive.tidy()
        assert list_recordings(tmp_path) == paths
        paths += [record(archive) for _ in range(2)]
        assert set(list_recordings(tmp_path)) == set(paths[2:])


@pytest.mark.parametrize(("stop", "count"), [(HOUR, 1), (8 * DAY, 0), (-DAY, 1), (50 * YEAR, 1)])
def test_a_stop_ages_recordings_unless_it_is_beyond_belief(tmp_path, stop, count):
    with opened(tmp_path) as archive:
        record(archive)
    with opened(tmp_path, Limits(7 * DAY), FakeClock(NOON + stop)) as archive:
        archive.clock.seconds += HOUR
        archive.tidy()
    assert len(list_recordings(tmp_path)) == count


def test_a_clock_that_is_ahead_at_a_start_and_then_set_costs_no_recording(tmp_path):
    with opened(tmp_path) as archive:
        path = record(archive)
    with opened(tmp_path, Limits(7 * DAY), FakeClock(NOON + 30 * DAY)) as archive:
        archive.clock.seconds += 300
        archive.tidy()
        archive.clock.offset = NOON + HOUR
        for wait, expected in (6 * DAY, [path]), (DAY, []):
            archive.clock.seconds += wait
            archive.tidy()
            assert list_recordings(tmp_path) == expected


def test_one_recording_from_the_future_expires_no_other(tmp_path):
    paths = {released(tmp_path, "gate", hours) for hours in (1, -100_000)}
    assert kept(tmp_path, Limits(DAY)) == paths


def test_files_that_come_and_go_are_noticed(tmp_path):
    first = released(tmp_path, "gate", 3)
    with opened(tmp_path) as archive:
        second = released(tmp_path, "yard", 2)
        shutil.rmtree(first.parent)
        archive.clock.seconds += 10
        archive.tidy()
        assert archive.index.totals() == {"yard": size(second)}


def test_a_start_opens_no_recording_that_is_indexed(tmp_path, monkeypatch):
    paths = [released(tmp_path, "gate", hours) for hours in (3, 2, 1)]
    kept(tmp_path)
    monkeypatch.setattr(keeper, "read_recording", None)
    assert kept(tmp_path, Limits(2.5 * HOUR)) == set(paths[1:])


def test_a_recording_that_did_not_open_is_tried_again_at_a_start(tmp_path):
    data = (path := released(tmp_path, "gate", 1)).read_bytes()
    for content, frames in (bytes(len(data)), 0), (data, 2):
        path.write_bytes(content)
        with opened(tmp_path) as archive:
            assert archive.index.oldest("gate").frames == frames


def test_an_index_that_is_found_damaged_does_not_cost_the_newest_recording(tmp_path, monkeypatch):
    def add_to_a_damaged_index(found):
        monkeypatch.undo()
        archive.index.database._recover(sqlite3.DataError("damaged"))
        archive.index.add(found)

    with opened(tmp_path) as archive:
        paths = [record(archive) for _ in range(2)]
    with opened(tmp_path, Limits(max_bytes=size(*paths)), FakeClock(NOON + DAY)) as archive:
        monkeypatch.setattr(archive.index, "add", add_to_a_damaged_index)
        paths.append(record(archive))
        archive.tidy()
    assert list_recordings(tmp_path) == paths[1:]


def overwrite(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"x" * (size(path) - offset))


def renumber(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 999")


@pytest.mark.parametrize(
    "harm",
    [
        os.unlink,
        renumber,
        lambda path: overwrite(path, 0),
        lambda path: overwrite(path, 1024),
        lambda path: os.truncate(path, 1500),
        lambda path: path.unlink() or path.mkdir(),
    ],
)
def test_a_lost_or_damaged_index_is_rebuilt(tmp_path, harm):
    paths = [released(tmp_path, "gate", hours) for hours in (3, 2, 1)]
    kept(tmp_path)
    harm(tmp_path / FILE_NAME)
    assert kept(tmp_path, Limits(max_bytes=size(*paths[1:]))) == set(paths[1:])
