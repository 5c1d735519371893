"""Feeding a Recorder. As a program it records in FOLDER until killed, or through a full disk."""

import logging
import sys
import time
from dataclasses import replace
from pathlib import Path

from codec.container import Reader
from codec.profile import get_profile
from codec.settings import Settings
from server.archive.folder import list_recordings
from server.archive.recorder import Recorder
from tests.footage import SMALL, yard

PROFILE = get_profile("roi")
NOON = 1_767_268_800  # of 1 January 2026


class Feed:
    def __init__(self, recorder, video_format=SMALL):
        self.recorder, self.format, self.number, self.written = recorder, video_format, 0, []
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
                self.recorder.write(frame, self.format, info, NOON + self.number / 25)
            self.number += 1

    def send_until(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline
            self.send(1)
            time.sleep(0.01)


def stored(folder):
    """The frames of each recording."""
    recordings = []
    for recording in list_recordings(folder):
        with Reader(recording.path) as reader:
            recordings.append([reader.read(index) for index in range(len(reader))])
    return recordings


def fill_the_disk(folder, feed):
    ballast = folder / "ballast"
    ballast.write_bytes(bytes(400_000))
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
    assert after[-1][-3:] == feed.written[-3:]


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("server").setLevel(logging.INFO)
    logging.getLogger("codec").setLevel(logging.ERROR)
    folder = Path(sys.argv[1])
    feed = Feed(Recorder(folder, "yard", "roi"))
    if sys.argv[2] == "fill":
        fill_the_disk(folder, feed)
    else:
        for _ in range(1500):
            feed.send(1)
            print(feed.number, flush=True)
            time.sleep(0.04)
