"""Handing out a range of frames: as a stored file that streams, or as ordinary video."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from codec.editing.pieces import chunks
from codec.editing.positions import Place, frame_range
from codec.editing.splice import Splice
from codec.errors import DamagedError
from codec.reading import Frames, read_pictures, warn_of_damage


def clip_chunks(
    frames: Frames, start: Place, end: Place, *, movie_first: bool = False
) -> tuple[int, Iterator[bytes]]:
    """The length and the bytes of a file of frames start..end-1. Keep `frames` open meanwhile.

    It is the file that `cut` writes, or with `movie_first` one that plays as it arrives.
    """
    splice, spans = Splice(frames), [(frames, frame_range(frames, start, end))]
    if movie_first:
        pieces = splice.streamed(spans)
    else:
        body = list(splice.body(spans))
        pieces = [splice.header(), *body]
    return sum(map(len, pieces)), chain.from_iterable(map(chunks, pieces))


def write_video(
    frames: Frames,
    start: Place,
    end: Place,
    output: str | Path | BinaryIO,
    suffix: str | None = None,
    *,
    roi_only: bool = False,
    on_damage: Callable[[int, DamagedError], None] = warn_of_damage,
    on_frame: Callable[[], object] = lambda: None,
) -> None:
    """Decode frames start..end-1 into the kind of video that the suffix names, timed from 0.

    `on_frame` is called after each picture. To stop, raise from it.
    """
    from codec.video.output import VideoOutput  # cutting and joining start sooner without PyAV

    span = frame_range(frames, start, end)
    origin = frames.time_ticks(span.start)
    pictures = read_pictures(frames, span.start, span.stop, roi_only=roi_only, on_damage=on_damage)
    with VideoOutput(output, frames.format, suffix=suffix) as video:
        for picture in pictures:
            video.write(replace(picture, time_ticks=picture.time_ticks - origin))
            on_frame()
