"""Handing out a range of frames: as a stored file that streams, or as ordinary video."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from codec.container.walltime import captured_us
from codec.editing.pieces import Piece, chunks
from codec.editing.positions import Place, frame_range
from codec.editing.splice import Span, Splice
from codec.errors import DamagedError
from codec.reading import Frames, read_pictures, warn_of_damage


def clip_chunks(frames: Frames, start: Place, end: Place) -> tuple[int, Iterator[bytes]]:
    """The length and the bytes of a file of frames start..end-1. Keep `frames` open meanwhile."""
    splice = Splice(frames)
    body = list(splice.body([(frames, frame_range(frames, start, end))]))
    pieces = [splice.header(), *body]
    return sum(map(len, pieces)), chain.from_iterable(map(chunks, pieces))


def joined_chunks(spans: Callable[[], Iterable[Span]]) -> tuple[int, Iterator[bytes]]:
    """The same of spans laid end to end, in a file that plays as it arrives.

    It goes through the spans twice, so that only one of their stores need be open at a time.
    """

    def spliced() -> tuple[Splice, Iterator[Piece]]:
        first = next(rest := iter(spans()))
        splice = Splice(first[0], openings)
        return splice, splice.media(chain([first], rest))

    def pieces() -> Iterator[Piece]:
        yield header
        yield from spliced()[1]
        yield tail

    openings: dict[int, bytes] = {}
    measured, media = spliced()
    length = sum(map(len, media))
    header, tail = measured.streaming_ends()
    return len(header) + length + len(tail), chain.from_iterable(map(chunks, pieces()))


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
    start_us = captured_us(frames, span.start)
    with VideoOutput(output, frames.format, suffix=suffix, captured_us=start_us) as video:
        for picture in pictures:
            video.write(replace(picture, time_ticks=picture.time_ticks - origin))
            on_frame()
