"""Feeding a Recorder. As a program it records in FOLDER until killed, or through a full disk."""

import logging
import shutil
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from codec.container import Reader
from codec.profile import get_profile
from codec.settings import Settings
from server.archive.clock import Clock
from server.archive.folder import cameras_in, sizes_in
from server.archive.keeper import Archive
from server.archive.recorder import Recorder
from server.archive.retention import Limits, Retention
from tests.footage import SMALL, yard

PROFILE = get_profile("roi")
NOON = 1_767_268_800  # of 1 January 2026


class FakeClock(Clock):
    def __init__(self, wall=NOON):
        self.seconds, self.offset = 0.0, wall

    def wall(self):
        return self.seconds + self.offset

    def monotonic(self):
        return self.seconds


class Feed:
    def __init__(self, recorder, video_format=SMALL):
        self.recorder, self.format, self.number, self.written = recorder, video_format, 0, []
        self.started = NOON
        self._pictures = yard(20, video_format)
        self._encoder = PROFILE.encoder(video_format, Settings(), live=True)

    def send(self, count, *, standalone=True, lose=False):
        for _ in range(count):
            picture = replace(self._pictures[self.number % 20], time_ticks=self.number * 14400)
            (job,) = self._encoder.push(picture)
            frame = job()
            info = PROFILE.describe(lambda size, frame=frame: frame.data[:size])
            if not lose:
                self.written.append(frame.data)
                info = replace(info, standalone=standalone)
                self.recorder.write(frame, self.format, info, self.started + self.number / 25)
            self.number += 1

    def send_until(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline
            self.send(1)
            time.sleep(0.01)


def list_recordings(folder):
    """Their paths, in the order of their names."""
    places = [folder / camera for camera in cameras_in(folder)]
    return sorted(place / file for place in places for file in sizes_in(place))


def stored(folder):
    """The frames of each recording."""
    recordings = []
    for path in list_recordings(folder):
        with Reader(path) as reader:
            recordings.append([reader.read(index) for index in range(len(reader))])
    return recordings


def fill_the_disk(folder, feed):
    ballast = folder / "ballast"
    ballast.write_bytes(bytes(shutil.disk_usage(folder).free - 100_000))
    feed.send_until(lambda: feed.recorder.error)
    until = time.monotonic() + 2.2
    feed.send_until(lambda: time.monotonic() > until)
    before = stored(folder)
    assert before[0] == feed.written[: len(before[0])]
    ballast.unlink()
    feed.send_until(lambda: not feed.recorder.error)
    feed.send(3)
    feed.recorder.close()
    after = stored(folder)
    assert after[0] == before[0]
    with Reader(list_recordings(folder)[0]) as reader:
        assert reader.ending == "disk full"
    assert after[-1][-3:] == feed.written[-3:]


def outlast_the_disk(folder, feed):
    """Record twice what the disk holds, and then let something else take all that is freed."""

    def held():
        return sum(sizes_in(folder / "yard").values())

    feed.send_until(lambda: sum(map(len, feed.written)) > 2 * shutil.disk_usage(folder).total)
    before, until = held(), time.monotonic() + 2
    assert before > shutil.disk_usage(folder).total / 2
    with (folder / "ballast").open("wb", buffering=0) as ballast:
        while time.monotonic() < until:
            with suppress(OSError):
                ballast.write(bytes(2**20))
            time.sleep(0.01)
    assert 0.45 * before < held() < 0.75 * before
    feed.send_until(lambda: feed.recorder.error)
    (folder / "ballast").unlink()
    feed.send_until(lambda: not feed.recorder.error)


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("server").setLevel(logging.INFO)
    logging.getLogger("codec").setLevel(logging.ERROR)
    folder = Path(sys.argv[1])
    limits = Limits(max_bytes=10**9) if sys.argv[2] == "outlast" else Limits()
    feed = Feed(Recorder(Archive(folder, Retention(limits)), "yard", "roi"))
    if sys.argv[2] == "fill":
        fill_the_disk(folder, feed)
    elif sys.argv[2] == "outlast":
        outlast_the_disk(folder, feed)
    else:
        for _ in range(1500):
            feed.send(1)
            print(feed.number, flush=True)
            time.sleep(0.04)
