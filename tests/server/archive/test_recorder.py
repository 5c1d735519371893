import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from codec.container import JournalWriter, Reader
from codec.errors import RoistreamError
from codec.pictures.picture import VideoFormat
from codec.reading import read_pictures
from codec.scenes.cut import Cut
from server.archive import recorder
from server.archive.folder import Retention, list_recordings
from server.archive.recorder import Recorder
from tests.server.recorded import Feed, stored

PROGRAM = [sys.executable, "-m", "tests.server.recorded"]
ROOT = Path(__file__).parents[3]


def start(folder, **options):
    return Feed(Recorder(folder, "yard", "roi", **options))


def finish(feed, folder):
    feed.recorder.close()
    return [len(frames) for frames in stored(folder)]


def test_recordings_hold_every_frame_and_their_own_cuts(tmp_path):
    feed = start(tmp_path, recording_seconds=0.4)
    feed.send(13)
    feed.recorder.mark(Cut(8))
    feed.recorder.mark(Cut(11, "dissolve", 9, 12))
    feed.send(12)
    feed.recorder.close()
    assert stored(tmp_path) == [feed.written[:10], feed.written[10:20], feed.written[20:]]
    first, second, _ = list_recordings(tmp_path)
    assert second.path == tmp_path / "yard" / "yard-20260101T120000.400Z.mj2"
    for recording, cut in ((first, Cut(8)), (second, Cut(1, "dissolve", 0, 2))):
        with Reader(recording.path) as reader:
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


def test_a_gap_or_another_format_starts_a_recording(tmp_path):
    feed = start(tmp_path)
    feed.send(3)
    feed.number += 100
    feed.send(2)
    smaller = Feed(feed.recorder, VideoFormat(64, 48))
    smaller.number = feed.number
    smaller.send(4)
    assert finish(feed, tmp_path) == [3, 2, 4]


def test_a_restart_never_overwrites_a_recording(tmp_path):
    for count in (2, 3):
        feed = start(tmp_path)
        feed.send(count)
        lengths = finish(feed, tmp_path)
    assert lengths == [2, 3]


def test_a_size_limit_keeps_the_newest_frames(tmp_path):
    feed = start(tmp_path, retention=Retention(max_bytes=150_000))
    feed.send(80)
    count = sum(finish(feed, tmp_path))
    assert 75_000 < sum(recording.size_bytes for recording in list_recordings(tmp_path)) <= 150_000
    assert count < 80
    assert [frame for frames in stored(tmp_path) for frame in frames] == feed.written[-count:]


def test_retention_spares_the_recording_being_written(tmp_path):
    feed = start(tmp_path)
    feed.send_until(lambda: list_recordings(tmp_path))
    Retention(max_bytes=1).apply(tmp_path)
    assert finish(feed, tmp_path) == [feed.number]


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


def test_all_but_the_last_second_survives_kill_9(tmp_path):
    with subprocess.Popen([*PROGRAM, tmp_path, "run"], cwd=ROOT, stdout=subprocess.PIPE) as process:
        next(line for line in process.stdout if int(line) >= 40)
        process.kill()
    (recording,) = list_recordings(tmp_path)
    with Reader(recording.path) as reader:
        assert len(list(read_pictures(reader, on_damage=pytest.fail))) >= 40 - 25


def test_a_full_disk_is_logged_once_and_recording_resumes(tmp_path):
    script = 'mount -t tmpfs -o size=500k none "$0" && exec "$@"'
    on_small_disk = ["unshare", "-rm", "sh", "-c", script, tmp_path]
    if not shutil.which("unshare") or subprocess.run([*on_small_disk, "true"]).returncode:
        pytest.skip("a private tmpfs cannot be mounted here")
    command = [*on_small_disk, *PROGRAM, tmp_path, "fill"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.stderr.splitlines() == [
        "yard: recording is paused: No space left on device",
        "yard: recording again",
    ]
    assert result.returncode == 0


def test_a_bad_name_or_folder_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    for folder, name in ((tmp_path, ".."), (tmp_path, "a/b"), (tmp_path / "file", "yard")):
        with pytest.raises(RoistreamError, match="record"):
            Recorder(folder, name, "roi")
