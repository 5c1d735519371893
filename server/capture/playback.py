"""Sources that could run at any speed, held to the clock: a looped file and the demo scene."""

import threading
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from codec.pictures.picture import TICKS_PER_SECOND
from codec.settings import Settings
from codec.support.pacing import Pacer
from codec.video.convert import convert
from codec.video.input import VideoInput
from codec.video.reduction import LazyPicture, narrowed
from server.capture.clock import Captured

_MAX_LAG_SECONDS = 0.25


def looped(path: str, settings: Settings) -> Generator[LazyPicture, None, None]:
    start = 0
    for lap in count():
        end = start
        with closing(_once(Path(path), settings, quiet=lap > 0)) as pictures:
            for picture in pictures:
                yield replace(picture, time_ticks=start + picture.time_ticks)
                end = start + picture.time_ticks + picture.duration_ticks
        start = end


def _once(path: Path, settings: Settings, *, quiet: bool) -> Generator[LazyPicture, None, None]:
    width, rate = settings.max_width, settings.source_fps
    with VideoInput(path, max_width=width, source_fps=rate, quiet=quiet) as video:
        yield from video.lazy_pictures


def demo(max_width: int | None) -> Generator[LazyPicture, None, None]:
    from server.capture.demo import FORMAT, FPS, DemoScene  # it loads OpenCV, which is slow

    scene, shown, step = DemoScene(), narrowed(FORMAT, max_width), TICKS_PER_SECOND // FPS
    for index in count():
        draw = partial(lambda index: convert(scene.picture(index), shown), index)
        yield LazyPicture(draw, index * step, step)


def paced(
    pictures: Generator[LazyPicture, None, None], stopping: threading.Event
) -> Generator[Captured, None, None]:
    """Each picture when it is due. After a hold-up it carries on, and does not rush to catch up.

    The timestamps then jump, so that a recording's wall times stay true.
    """
    pacer, held_ticks = Pacer(), 0
    with closing(pictures):
        for picture in pictures:
            seconds = (picture.time_ticks + held_ticks) / TICKS_PER_SECOND
            if (delay := pacer.delay(seconds, time.monotonic())) < -_MAX_LAG_SECONDS:
                held_ticks -= round(delay * TICKS_PER_SECOND)
            if stopping.wait(delay):
                return
            yield Captured(picture.picture, picture.time_ticks + held_ticks, time.monotonic())
