import os

import pytest

from codec.commands.report import describe, table
from codec.container import JournalWriter, Reader
from codec.container.records import Ending, Provenance
from codec.container.walltime import Gap, ticks_to_us
from codec.editing import cut, join
from codec.encoding import encode_file
from tests.codec.container.stored import TINY, clip, store

NOON = 1_767_268_800 * 10**6  # of 1 January 2026
MINUTE = 60 * 10**6


def record(path, frames, wall_us, ending):
    journal = JournalWriter(path, "roi", TINY)
    journal.begin(wall_us, 7)
    for frame in frames:
        journal.write(frame)
    if ending:
        journal.close(Provenance(ending, 7))
    return journal


def wall_times(path):
    with Reader(path) as reader:
        return [reader.wall_times.at(index) for index in range(len(reader))]


def expected(frames, wall_us):
    return [pytest.approx(wall_us + ticks_to_us(f.time_ticks), abs=2) for f in frames]


def test_an_unfinished_recording_has_its_times_and_says_so(tmp_path):
    with record(tmp_path / "a.mj2", clip(), NOON, None), Reader(tmp_path / "a.mj2") as reader:
        assert reader.provenance == Provenance(Ending.INTERRUPTED, 7)
        assert wall_times(tmp_path / "a.mj2") == expected(clip(), NOON)


def test_times_and_the_ending_outlast_the_index(tmp_path):
    record(path := tmp_path / "a.mj2", clip(), NOON, Ending.OFFLINE)
    for lost in (0, 10, 40, 500):
        os.truncate(path, path.stat().st_size - lost)
        with Reader(path) as reader:
            assert reader.provenance == Provenance(Ending.OFFLINE, 7)
        assert wall_times(path) == expected(clip(), NOON)


@pytest.mark.parametrize(("end", "ending"), [(9, Ending.EDIT), (None, Ending.STOPPED)])
def test_a_cut_carries_times_and_the_ending(tmp_path, end, ending):
    record(tmp_path / "a.mj2", clip(), NOON, Ending.STOPPED)
    cut(tmp_path / "a.mj2", tmp_path / "b.mj2", 4, end)
    assert wall_times(tmp_path / "b.mj2") == expected(clip()[4:end], NOON)
    with Reader(tmp_path / "b.mj2") as reader:
        assert reader.provenance == Provenance(ending, None)


@pytest.mark.parametrize("outage", [0, 10 * MINUTE, -10 * MINUTE])
def test_a_join_marks_an_outage_and_a_cut_keeps_the_mark(tmp_path, outage, caplog):
    a, b, both, part = (tmp_path / f"{name}.mj2" for name in ("a", "b", "both", "part"))
    due = NOON + ticks_to_us(clip()[6].time_ticks)
    record(a, clip()[:6], NOON, Ending.OFFLINE)
    record(b, clip()[6:], due + outage, Ending.STOPPED)
    join([a, b], both)
    assert wall_times(both) == expected(clip()[:6], NOON) + expected(clip()[6:], NOON + outage)
    assert ("follows a gap" in caplog.text) == bool(outage)
    cut(both, part, 2)
    with Reader(part) as reader:
        gap = Gap(4, pytest.approx(due, abs=2), due + outage, Ending.OFFLINE)
        assert list(reader.wall_times.gaps()) == [gap] * bool(outage)
        assert [mark.frame for mark in reader.cuts] == [4] * bool(outage)
        text = table(describe(reader))
    assert "stopped: the server was stopped" in text
    assert ("10:00.000 missing before frame 4" in text) == (outage > 0)


def test_encoding_again_keeps_times_gaps_and_the_ending(tmp_path):
    a, b, both, again = (tmp_path / f"{name}.mj2" for name in ("a", "b", "both", "again"))
    record(a, clip()[:6], NOON, Ending.OFFLINE)
    record(b, clip()[6:], NOON + MINUTE, Ending.STOPPED)
    join([a, b], both)
    encode_file(both, again)
    assert wall_times(again) == wall_times(both)
    with Reader(again) as reader:
        assert [(gap.frame, gap.cause) for gap in reader.wall_times.gaps()] == [(6, "offline")]
        assert reader.ending == "stopped"


def test_frames_of_unknown_time_get_none_from_their_neighbours(tmp_path):
    record(tmp_path / "a.mj2", clip(), NOON, Ending.STOPPED)
    plain = store(tmp_path / "plain.mj2", clip())
    join([plain, tmp_path / "a.mj2", plain], tmp_path / "all.mj2")
    assert wall_times(tmp_path / "all.mj2") == [None] * 12 + expected(clip(), NOON) + [None] * 12


def test_a_recording_with_no_anchor_is_timed_by_its_name(tmp_path):
    cut(store(tmp_path / "gate-20260101T120000.000Z.mj2", clip()), tmp_path / "b.mj2", 3)
    assert wall_times(tmp_path / "b.mj2") == expected(clip()[3:], NOON)


def test_a_journal_gets_its_name_and_its_header_only_after_syncs(tmp_path, monkeypatch):
    path, seen = tmp_path / "a.mj2", []

    def sync(_):
        if not path.exists():
            return seen.append("hidden")
        with Reader(path) as reader:
            indexed = b"roiidx" in path.read_bytes()
            return seen.append(("finished" if not reader.damage else "open", indexed))

    monkeypatch.setattr("codec.container.writer._sync_data", sync)
    record(path, clip(), NOON, Ending.STOPPED)
    assert seen == ["hidden", ("open", True), ("finished", True)]
    assert list(tmp_path.iterdir()) == [path]
