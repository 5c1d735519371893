"""Finding the cuts of a whole file, be it ordinary video or one of ours."""

import logging
from array import array
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from codec.container import Reader, is_stored
from codec.editing.files import open_stored
from codec.pictures.picture import TICKS_PER_SECOND, Picture
from codec.reading import read_pictures
from codec.scenes import DEFAULT, DEFAULT_RISK, Cut, create_detector
from codec.video.input import VideoInput

_BATCH_FRAMES = 4


@dataclass(frozen=True)
class Scenes:
    cuts: list[Cut]
    times_ticks: Sequence[int]  # when each frame of the video is shown

    def seconds(self, frame: int) -> float:
        return self.times_ticks[frame] / TICKS_PER_SECOND


def find_scenes(
    path: str | Path, method: str = DEFAULT, risk: float = DEFAULT_RISK, *, progress: bool = False
) -> Scenes:
    """Run a detector over every picture. `progress` draws a bar on standard error.

    A stored file already holds what the default method found in its source, before any loss.
    """
    detector = create_detector(method, risk)
    if method == DEFAULT and is_stored(path):
        with open_stored(path) as reader:
            return Scenes(list(reader.cuts), array("q", map(reader.time_ticks, range(len(reader)))))
    cuts, times = [], array("q")
    with _opened(path) as (source, count), closing(_read_ahead(source)) as pictures:
        for picture in _with_bar(pictures, count) if progress else pictures:
            times.append(picture.time_ticks)
            cuts += detector.push(picture).cuts
    return Scenes(cuts + detector.flush(), times)


def shot_pictures(path: str | Path, scenes: Scenes) -> Iterator[tuple[int, Picture]]:
    """Each shot's first frame number, and the picture half way between its transitions."""
    bounds = [Cut(0), *scenes.cuts, Cut(len(scenes.times_ticks))]
    firsts = {max(a.frame, (a.end + b.start - 1) // 2): a.frame for a, b in pairwise(bounds)}
    if is_stored(path):
        with Reader(path) as reader:
            for middle, first in firsts.items():
                yield first, next(read_pictures(reader, middle, middle + 1))
        return
    with VideoInput(path, quiet=True) as video:
        for index, picture in enumerate(islice(video, max(firsts) + 1)):
            if index in firsts:
                yield firsts[index], picture


@contextmanager
def _opened(path: str | Path) -> Iterator[tuple[Iterator[Picture], int | None]]:
    if is_stored(path):
        with open_stored(path) as reader:
            yield read_pictures(reader), len(reader)
        return
    # Quietly, because dropping sound or bit depth loses nothing here. Damage does.
    with VideoInput(path, quiet=True) as video:
        yield iter(video), video.frame_count
        if video.damage:
            logging.getLogger(__name__).warning("%s: %s", path, video.damage)


def _read_ahead(pictures: Iterator[Picture]) -> Generator[Picture, None, None]:
    """Decode the next few pictures on another thread while these are examined."""

    def take() -> list[Picture]:
        return list(islice(pictures, _BATCH_FRAMES))

    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(take)
        while batch := coming.result():
            coming = pool.submit(take)
            yield from batch


def _with_bar(pictures: Iterator[Picture], count: int | None) -> Iterator[Picture]:
    from tqdm import tqdm

    return iter(tqdm(pictures, total=count, unit="frame", leave=False))
