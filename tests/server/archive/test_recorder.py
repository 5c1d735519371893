import errno
import os
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from codec.container import JournalWriter, Reader, writer
from codec.errors import RoistreamError
from codec.pictures.picture import VideoFormat
from codec.profile import describe
from codec.reading import read_pictures
from codec.scenes.cut import Cut
from codec.settings import Settings
from server.archive import recorder
from server.archive.folder import cameras_in, sizes_in
from server.archive.keeper import Archive
from server.archive.motion import Motion
from server.archive.recorder import Recorder
from server.archive.retention import Limits, Retention
from tests.footage import SMALL, yard
from tests.server.recorded import NOON, PROFILE, FakeClock, Feed, list_recordings, stored
from tests.server.running import eventually

PROGRAM = [sys.executable, "-m", "tests.server.recorded"]
ROOT = Path(__file__).parents[3]


def start(folder, limits=Limits(), clock=None, **options):  # noqa: B008
    archive = Archive(folder, Retention(limits), clock)
    feed = Feed(Recorder(archive, "yard", "roi", **options))
    feed.archive = archive
    return feed


def finish(feed, folder):
    feed.recorder.close()
    feed.archive.close()
    return [len(frames) for frames in stored(folder)]


def facts(folder, fact):
    with ExitStack() as files:
        return [fact(files.enter_context(Reader(path))) for path in list_recordings(folder)]


def endings(folder):
    return facts(folder, lambda reader: reader.ending)


def total_bytes(folder):
    return sum(sum(sizes_in(folder / camera).values()) for camera in cameras_in(folder))


def on_a_small_disk(folder, scenario):
    script = 'mount -t tmpfs -o size=600k none "$0" && exec "$@"'
    mounted = ["unshare", "-rm", "sh", "-c", script, folder]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"]).returncode:
        pytest.skip("a private tmpfs cannot be mounted here")
    command = [*mounted, *PROGRAM, folder, scenario]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stderr.splitlines()


def test_recordings_hold_every_frame_and_their_own_cuts(tmp_path):
    feed = start(tmp_path, recording_seconds=0.4)
    feed.send(13)
    feed.recorder.mark(Cut(8))
    feed.recorder.mark(Cut(11, "dissolve", 9, 12))
    feed.send(12)
    finish(feed, tmp_path)
    assert endings(tmp_path) == ["length", "length", "stopped"]
    assert stored(tmp_path) == [feed.written[:10], feed.written[10:20], feed.written[20:]]
    first, second, _ = list_recordings(tmp_path)
    assert second == tmp_path / "yard" / "yard-20260101T120000.400Z.mj2"
    for recording, cut in ((first, Cut(8)), (second, Cut(1, "dissolve", 0, 2))):
        with Reader(recording) as reader:
            assert (list(reader.cuts), reader.time_ticks(0)) == ([cut], 0)


def test_a_recording_starts_only_on_a_standalone_frame(tmp_path):
    feed = start(tmp_path, recording_seconds=0.2)
    feed.send(2, standalone=False)
    assert feed.recorder.wants_key
    feed.send(1)
    assert not feed.recorder.wants_key
    feed.send(7, standalone=False)
    assert feed.recorder.wants_key
    feed.send(1)
    assert finish(feed, tmp_path) == [8, 1]


def test_a_frame_whose_base_was_lost_is_not_stored(tmp_path):
    feed = start(tmp_path)
    feed.send(3)
    feed.send(1, lose=True)
    feed.send(2, standalone=False)
    feed.send(2)
    assert finish(feed, tmp_path) == [3, 2]
    assert endings(tmp_path) == ["lost frame", "stopped"]


def test_a_gap_or_another_format_starts_a_recording(tmp_path):
    feed = start(tmp_path)
    feed.send(3)
    feed.number += 100
    feed.send(2)
    smaller = Feed(feed.recorder, VideoFormat(64, 48))
    smaller.number = feed.number
    smaller.send(4)
    assert finish(feed, tmp_path) == [3, 2, 4]
    assert endings(tmp_path) == ["offline", "format", "stopped"]


@pytest.mark.parametrize("step", [3600, -3600])
def test_a_step_of_the_clock_starts_a_recording_at_the_new_time(tmp_path, step):
    feed = start(tmp_path)
    feed.send(25)
    feed.started += step
    feed.send(2)
    finish(feed, tmp_path)
    found = facts(tmp_path, lambda r: (r.provenance.steady_us, r.wall_times.at(0), r.ending))
    assert [fact[1:] for fact in sorted(found)] == [
        (NOON * 10**6, "clock"),
        ((NOON + 1 + step) * 10**6, "stopped"),
    ]


def test_a_dead_cameras_recording_is_closed_and_expires(tmp_path):
    feed = start(tmp_path, Limits(max_age_seconds=60), clock := FakeClock())
    feed.send(3)
    eventually(lambda: facts(tmp_path, len) == [3])
    clock.seconds += 6
    eventually(lambda: facts(tmp_path, lambda r: (r.damage, r.ending)) == [(None, "offline")])
    assert feed.recorder.wants_key
    clock.seconds += 60
    eventually(lambda: not list_recordings(tmp_path))
    finish(feed, tmp_path)


def test_frames_are_synced_every_two_seconds_and_a_slow_sync_delays_none(tmp_path, monkeypatch):
    syncing, done = threading.Event(), threading.Event()
    monkeypatch.setattr(JournalWriter, "sync", lambda _: syncing.set() or done.wait(30))
    feed = start(tmp_path, clock=(clock := FakeClock()))
    feed.send(3)
    eventually(lambda: facts(tmp_path, len) == [3])
    clock.seconds += 2
    assert syncing.wait(30)
    feed.send(3)
    eventually(lambda: facts(tmp_path, len) == [6])
    done.set()
    finish(feed, tmp_path)


def test_a_restart_never_overwrites_a_recording(tmp_path):
    for count in (2, 3):
        feed = start(tmp_path)
        feed.send(count)
        lengths = finish(feed, tmp_path)
    assert lengths == [2, 3]


def test_a_size_limit_keeps_the_newest_frames(tmp_path):
    feed = start(tmp_path, Limits(max_bytes=150_000))
    feed.send(80)
    count = sum(finish(feed, tmp_path))
    assert 75_000 < total_bytes(tmp_path) <= 150_000
    assert count < 80
    assert [frame for frames in stored(tmp_path) for frame in frames] == feed.written[-count:]


def test_a_tiny_share_of_the_space_does_not_make_a_recording_of_each_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(Archive, "recording_bytes", lambda *_: 1)
    feed = start(tmp_path)
    encoder = PROFILE.encoder(SMALL, Settings(), live=True)
    for picture in yard(20):
        (job,) = encoder.push(picture, key=feed.recorder.wants_key, background=False)
        frame = job()
        feed.recorder.write(frame, SMALL, describe(PROFILE, frame.data), NOON)
    lengths = finish(feed, tmp_path)
    assert sum(lengths) == 20
    assert lengths[0] > 3


def test_eight_cameras_keep_to_one_size_limit(tmp_path):
    archive = Archive(tmp_path, Retention(Limits(max_bytes=400_000)))
    feeds = [Feed(Recorder(archive, f"camera {number}", "roi")) for number in range(8)]
    for _ in range(30):
        for feed in feeds:
            feed.send(1)
        eventually(lambda: total_bytes(tmp_path) <= 400_000)
    for feed in feeds:
        feed.recorder.close()
    archive.close()
    assert 350_000 < total_bytes(tmp_path) <= 400_000


def test_a_stuck_disk_blocks_nobody_and_costs_bounded_memory(tmp_path, monkeypatch):
    unstuck, write = threading.Event(), JournalWriter.write
    monkeypatch.setattr(JournalWriter, "write", lambda *given: unstuck.wait(30) and write(*given))
    monkeypatch.setattr(recorder, "_MAX_QUEUED_ITEMS", 5)
    feed = start(tmp_path)
    feed.send(20)
    assert feed.recorder.error == "the disk is too slow"
    unstuck.set()
    feed.send_until(lambda: not feed.recorder.error)
    assert finish(feed, tmp_path)[0] <= 6
    assert endings(tmp_path)[0] == "disk slow"


def test_all_but_the_last_second_survives_kill_9(tmp_path):
    with subprocess.Popen([*PROGRAM, tmp_path, "run"], cwd=ROOT, stdout=subprocess.PIPE) as process:
        next(line for line in process.stdout if int(line) >= 40)
        process.kill()
    (recording,) = list_recordings(tmp_path)
    with Reader(recording) as reader:
        assert len(list(read_pictures(reader, on_damage=pytest.fail))) >= 40 - 25


def test_a_full_disk_is_logged_once_and_recording_resumes(tmp_path):
    assert on_a_small_disk(tmp_path, "fill") == [
        "yard: recording is paused: No space left on device",
        "yard: recording again",
    ]


def test_with_a_limit_a_full_disk_takes_the_oldest_but_no_more_than_half(tmp_path):
    assert on_a_small_disk(tmp_path, "outlast")[-1] == "yard: recording again"


def limit_the_disk(monkeypatch, is_full):
    """As a quota does, which leaves the file system with room."""
    write_at = writer.write_at

    def write(descriptor, data, offset):
        if offset and offset >= os.fstat(descriptor).st_size and is_full(len(data)):
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
        write_at(descriptor, data, offset)

    monkeypatch.setattr(writer, "write_at", write)


def test_a_failed_recording_is_not_deleted_before_the_one_that_waits_for_cuts(
    tmp_path, monkeypatch
):
    feed = start(tmp_path, Limits(max_age_seconds=60), FakeClock(), recording_seconds=0.4)
    feed.send(19)
    eventually(lambda: facts(tmp_path, len) == [10, 9])
    limit_the_disk(monkeypatch, lambda _: True)
    feed.send(1)
    eventually(lambda: feed.archive.index.totals() and not feed.archive.growing("yard"))
    assert feed.archive.index.oldest("yard").frames == 10
    assert not feed.archive.make_room("yard")  # the oldest is over half, and the newest is not next
    assert finish(feed, tmp_path) == [10, 9]


def test_making_room_loses_no_frame(tmp_path, monkeypatch):
    limit_the_disk(monkeypatch, lambda count: total_bytes(tmp_path) + count > 150_000)
    feed = start(tmp_path, Limits(max_age_seconds=60), FakeClock(), recording_seconds=0.12)

    def is_stored():
        ends = [entry.recording.end_us for entry in feed.archive.growing("yard")]
        return len(ends) <= 2 and NOON * 10**6 + feed.number * 40_000 in ends

    for _ in range(30):
        feed.send(3)
        eventually(is_stored)
    count = sum(finish(feed, tmp_path))
    assert feed.recorder.error is None
    assert 20 < count < 90
    assert [frame for frames in stored(tmp_path) for frame in frames] == feed.written[-count:]


def test_an_event_keeps_its_start_though_later_recordings_begin_late(tmp_path):
    def first_start(folder, slip):
        feed = start(folder, recording_seconds=0.8)
        for _ in range(3):
            feed.send(20)
            feed.started += slip
        assert finish(feed, folder) == [20] * 3
        events = facts(folder, lambda r: Motion.parse(r.appendix()).events_from(r.wall_times.at(0)))
        assert events[-1]
        return min(events[-1]).start_us

    assert first_start(tmp_path / "late", 0.5) == first_start(tmp_path / "steady", 0)


def test_a_fault_in_finding_events_loses_no_frame(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("codec.events.EventDetector.feed", lambda *_: 1 / 0)
    feed = start(tmp_path)
    feed.send(5)
    assert finish(feed, tmp_path) == [5]
    assert len(caplog.records) == 1


def test_a_bad_name_or_folder_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    for folder, name in ((tmp_path, ".."), (tmp_path, "a/b"), (tmp_path / "file", "yard")):
        archive = Archive(folder)
        with pytest.raises(RoistreamError, match="record"):
            Recorder(archive, name, "roi")
        archive.close()
