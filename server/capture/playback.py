"""Sources that could run at any speed, held to the clock: a looped file and the demo scene."""

import threading
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from itertools import count
from pathlib import Path

from codec.container import Reader, is_stored
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, Picture
from codec.reading import read_pictures
from codec.support.pacing import Pacer
from codec.video.input import VideoInput
from server.capture.clock import Captured

_MAX_LAG_SECONDS = 0.25


def looped(path: str) -> Generator[Picture, None, None]:
    start = 0
    for lap in count():
        end = start
        with closing(_once(Path(path), quiet=lap > 0)) as pictures:
            for picture in pictures:
                yield replace(picture, time_ticks=start + picture.time_ticks)
                end = start + picture.time_ticks + picture.duration_ticks
        start = end


def _once(path: Path, *, quiet: bool) -> Generator[Picture, None, None]:
    if path.is_file() and is_stored(path):
        with Reader(path) as reader:
            if not len(reader):
                raise RoistreamError(f"{path}: it holds no frames")
            yield from read_pictures(reader)
    else:
        with VideoInput(path, quiet=quiet) as video:
            yield from video


def demo() -> Generator[Picture, None, None]:
    from server.capture.demo import DemoScene  # it loads OpenCV, which is slow

    yield from map(DemoScene().picture, count())


def paced(
    pictures: Generator[Picture, None, None], stopping: threading.Event
) -> Generator[Captured, None, None]:
    """Each picture when it is due. After a hold-up it carries on, and does not rush to catch up."""
    pacer = Pacer(max_lag=_MAX_LAG_SECONDS)
    with closing(pictures):
        for picture in pictures:
            if stopping.wait(pacer.delay(picture.time_ticks / TICKS_PER_SECOND, time.monotonic())):
                return
            yield Captured(picture, picture.time_ticks, time.monotonic())
