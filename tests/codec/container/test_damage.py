import os
import random
import signal
import subprocess
import sys
from types import SimpleNamespace

import av
import pytest

from codec.container import JournalWriter, Reader, Writer, boxes
from codec.editing import clip_chunks, cut
from codec.errors import DamagedError, RoistreamError
from codec.profile import StoredFrame
from codec.scenes.cut import Cut
from tests.codec.container.stored import TINY, clip, cuts_of, frames_of, store

FRAMES = [StoredFrame(b"frame %d." % i * (i + 1), i * i * 100, (2 * i + 1) * 100) for i in range(5)]
RECORDER = """
import os, resource, signal, sys
from codec.container import JournalWriter, Reader
from codec.profile import StoredFrame
source = Reader(sys.argv[1])
journal = JournalWriter(sys.argv[2], "roi", source.format)
def record(i):
    journal.write(StoredFrame(source.read(i), source.time_ticks(i), source.duration_ticks(i)))
for i in range(5):
    record(i)
"""


def record(tmp_path, ending):
    paths = store(tmp_path / "source.mj2", clip()), tmp_path / "journal.mj2"
    command = [sys.executable, "-c", RECORDER + ending, *paths]
    return subprocess.run(command, capture_output=True, text=True, timeout=60), paths[1]


def pyav_times(path):
    with av.open(path) as container:
        return [frame.pts for frame in container.decode(video=0)]


@pytest.mark.parametrize("writer", [Writer, JournalWriter])
def test_a_file_cut_at_any_byte_gives_its_whole_frames(tmp_path, writer):
    path = store(tmp_path / "a.mj2", FRAMES, cuts=[Cut(2)], writer=writer)
    data = path.read_bytes()
    for length in reversed(range(len(data))):
        os.truncate(path, length)
        whole = [frame for frame in FRAMES if frame.data in data[:length]]
        if not whole:
            with pytest.raises(RoistreamError, match=r"cut short|empty"):
                Reader(path)
            continue
        assert frames_of(path) == whole
        with Reader(path) as reader:
            assert reader.damage.endswith(f"cut short; found {len(whole)} whole frames")
            assert reader.cuts == [Cut(2)] * (len(whole) > 2)


def test_any_changed_byte_outside_the_header_and_frames_costs_no_frame(tmp_path):
    data = store(path := tmp_path / "a.mj2", FRAMES).read_bytes()
    for at in range(data.index(b"mdat") - 4, len(data)):
        if not any(0 <= at - data.index(frame.data) < len(frame.data) for frame in FRAMES):
            path.write_bytes(data[:at] + bytes([data[at] ^ 0x80]) + data[at + 1 :])
            assert frames_of(path) == FRAMES, at


def test_a_lost_record_without_an_index_costs_one_frame(tmp_path):
    data = store(path := tmp_path / "a.mj2", FRAMES).read_bytes()
    at = data.index(FRAMES[2].data) - 20
    path.write_bytes(data[:at] + b"????" + data[at + 4 : data.index(b"moov")])
    assert [f.data for f in frames_of(path)] == [FRAMES[i].data for i in (0, 1, 3, 4)]


@pytest.mark.parametrize("checksums", [True, False])
def test_fuzzed_files_open_or_fail_cleanly(tmp_path, monkeypatch, checksums):
    if not checksums:  # as if each change came with a matching checksum
        monkeypatch.setattr(boxes, "zlib", SimpleNamespace(crc32=lambda _: 0))
    data = store(path := tmp_path / "a.mj2", FRAMES, cuts=[Cut(2)]).read_bytes()
    rng, outcomes = random.Random(1), set()
    for _ in range(int(os.environ.get("ROISTREAM_FUZZ_ROUNDS", 1000))):
        changed = bytearray(data[: rng.choice([len(data), rng.randrange(1, len(data))])])
        for _ in range(rng.randint(1, 4)):
            at, width = rng.randrange(len(changed)), rng.choice([1, 1, 4, 8])
            changed[at : at + width] = rng.choice([b"\0", b"\xff", b"9", rng.randbytes(1)]) * width
        path.write_bytes(changed)
        try:
            assert all(frame.duration_ticks > 0 for frame in frames_of(path))
            with Reader(path) as reader:
                assert all(0 <= c.start <= c.frame <= c.end < len(reader) for c in reader.cuts)
                size, chunks = clip_chunks(reader, 0, len(reader))
                assert size == sum(map(len, chunks)) < 10 * len(data)
            outcomes.add("read")
        except RoistreamError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_a_file_that_shrinks_under_its_reader(tmp_path):
    with Reader(path := store(tmp_path / "a.mj2", clip())) as reader:
        chunks = clip_chunks(reader, 0, 12)[1]
        os.truncate(path, path.stat().st_size // 2)
        for read in (lambda: reader.read(11), lambda: list(chunks)):
            with pytest.raises(DamagedError):
                read()


def test_a_journal_opens_while_it_grows_and_after_it_is_closed(tmp_path):
    with JournalWriter(path := tmp_path / "a.mj2", "roi", TINY) as journal:
        for count, frame in enumerate(clip(), 1):
            journal.write(frame)
            assert frames_of(path) == clip()[:count]
        journal.mark(Cut(4))
        early = Reader(path)
        assert "still being written" in early.damage
        assert early.cuts == [Cut(4)]
        assert pyav_times(path) == [frame.time_ticks for frame in clip()]
        cut(path, tmp_path / "copy.mj2")
    journal.close()
    with early:
        assert early.read(11) == clip()[11].data
    for finished in (path, tmp_path / "copy.mj2"):
        assert (frames_of(finished), cuts_of(finished)) == (clip(), [Cut(4)])
        assert pyav_times(finished) == [frame.time_ticks for frame in clip()]


def test_a_journal_neither_overwrites_nor_leaves_an_empty_file(tmp_path):
    with pytest.raises(FileExistsError):
        JournalWriter(path := store(tmp_path / "a.mj2", clip()), "roi", TINY)
    JournalWriter(tmp_path / "b.mj2", "roi", TINY).close()
    assert (frames_of(path), list(tmp_path.iterdir())) == (clip(), [path])


def test_a_journal_survives_kill_9(tmp_path):
    result, path = record(tmp_path, "os.kill(os.getpid(), signal.SIGKILL)")
    assert result.returncode == -signal.SIGKILL
    assert frames_of(path) == clip()[:5]
    assert pyav_times(path) == [frame.time_ticks for frame in clip()[:5]]


FULL_DISK = """
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (journal.path.stat().st_size + 200, limits[1]))
try:
    record(5)
except OSError as error:
    print(error.filename)
"""


def test_a_journal_survives_a_full_disk(tmp_path):
    result, path = record(tmp_path, FULL_DISK + "journal.close()")
    assert result.stdout == f"{path}\n" and "File too large" in result.stderr
    assert frames_of(path) == clip()[:5]
    assert len(pyav_times(path)) == 5


def test_a_journal_carries_on_when_there_is_room_again(tmp_path):
    room = "resource.setrlimit(resource.RLIMIT_FSIZE, limits); record(6)"
    _, path = record(tmp_path, FULL_DISK + room)
    times = [clip()[i].time_ticks for i in (0, 1, 2, 3, 4, 6)]
    assert [frame.time_ticks for frame in frames_of(path)] == pyav_times(path) == times
