"""Laying spans of stored frames end to end as a new file."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from codec.container import Reader
from codec.container.builder import IndexBuilder, cuts_within
from codec.container.header import STANDARD_VERSION
from codec.container.records import RECORD_BYTES, cut_record
from codec.container.samples import Track
from codec.container.writer import write_at
from codec.editing.dating import Dating
from codec.editing.pieces import Extent, Piece, WholeFrame, write_piece
from codec.editing.positions import end_ticks
from codec.errors import DamagedError
from codec.reading import Frames, warn_of_damage
from codec.scenes.cut import Cut
from codec.seeking import Seeker
from codec.support.atomic import replacing

_PAGE_BYTES = 4096
_ALIGNED_FROM_BYTES = 2**20
_PROBED_FRAMES = 16

Span = tuple[Frames, range]


class Splice:
    """Exhaust `body`; then `header` gives the bytes that go before it."""

    def __init__(self, like: Frames, openings: dict[int, bytes] | None = None) -> None:
        """`openings` keeps the restart frames, for another Splice of the same spans."""
        self._openings = openings
        self._builder = IndexBuilder(Track(like.profile.name, like.format))
        self._media_end: int | None = None
        self._last_id: int | None = None
        self._dating = Dating()

    def header(self) -> bytes:
        return self._builder.header(self._media_end)

    def body(self, spans: Iterable[Span]) -> Iterator[Piece]:
        yield from self.media(spans)
        self._media_end = self._builder.position
        yield self._builder.tail()

    def streaming_ends(self) -> tuple[bytes, bytes]:
        """What goes around `media` instead, for a program that reads the file as it arrives."""
        return self._builder.streaming_ends()

    def media(self, spans: Iterable[Span]) -> Iterator[Piece]:
        for frames, span in spans:
            yield self._time_records(frames, span)
            yield self._cuts(frames, span)
            yield from self._frames(frames, span)

    def _time_records(self, frames: Frames, span: range) -> bytes:
        time_records = self._dating.time_records(frames, span, len(self._builder))
        self._builder.time_records += time_records
        self._builder.position += RECORD_BYTES * len(time_records)
        return b"".join(map(bytes, time_records))

    def _cuts(self, frames: Frames, span: range) -> bytes:
        builder = self._builder
        seam = len(builder)
        stored = frames.marks if isinstance(frames, Reader) else frames.cuts
        cuts = cuts_within(stored, span.start, span.stop, seam - span.start)
        # Ids count up within a recording, so they tell whether a span carries on from the last.
        carries_on = self._last_id is not None and self._last_id + 1 == _id(frames, span.start)
        if seam and (self._dating.after_gap or not carries_on):
            cuts = [Cut(seam), *(cut for cut in cuts if cut.frame != seam)]
        self._last_id = _id(frames, span[-1])
        builder.cuts += cuts
        builder.position += RECORD_BYTES * len(cuts)
        return b"".join(map(cut_record, cuts))

    def _frames(self, frames: Frames, span: range) -> Iterator[Piece]:
        shift = self._builder.total_ticks - frames.time_ticks(span.start)
        seam = len(self._builder)
        opening = (self._openings or {}).get(seam) or _opening(frames, span.start)
        if self._openings is not None and isinstance(opening, bytes):
            self._openings[seam] = opening
        yield from self._frame(frames, span.start, opening, shift)
        if isinstance(frames, Reader) and len(span) > 1 and not _lists_diffs(frames, span):
            yield from self._runs(frames, span[1:], shift)
        else:
            for index in span[1:]:
                yield from self._frame(frames, index, WholeFrame(frames, index), shift)

    def _frame(self, frames: Frames, index: int, data: Piece, shift: int) -> Iterator[Piece]:
        builder = self._builder
        time_ticks = frames.time_ticks(index) + shift
        listed = builder.track.lists(
            (lambda _: data) if isinstance(data, bytes) else partial(frames.read, index)
        )
        entry = builder.prepare(len(data), time_ticks, frames.duration_ticks(index), listed=listed)
        builder.position += RECORD_BYTES + entry.sample_bytes
        builder.enter(entry)
        yield from (entry.before, data, entry.padding)

    def _runs(self, reader: Reader, span: range, shift: int) -> Iterator[Piece]:
        """Frames with their records, in as few stretches as they lie in."""
        builder = self._builder
        rows = reader.rows(span.start, span.stop).copy()
        starts, ends = rows["offset"] - RECORD_BYTES, rows["offset"] + rows["sample_bytes"]
        lengths = ends - starts
        if lengths.sum() >= _ALIGNED_FROM_BYTES:
            # The kernel copies a quarter faster if each byte keeps its place within a page.
            filler = bytes((int(starts[0]) - builder.position) % _PAGE_BYTES)
            builder.position += len(filler)
            yield filler
        rows["offset"] = builder.position + np.cumsum(lengths) - rows["sample_bytes"]
        rows["time"] += shift
        builder.position += int(lengths.sum())
        builder.enter_copies(rows, end_ticks(reader, span.stop) + shift)
        breaks = np.flatnonzero(starts[1:] != ends[:-1]) + 1
        for first, stop in pairwise([0, *breaks, len(rows)]):
            yield Extent(reader, int(starts[first]), int(ends[stop - 1] - starts[first]))


def write_spans(output: str | Path, like: Frames, spans: Iterable[Span]) -> None:
    """Write spans, all in the profile and format of `like`, as one file."""
    splice = Splice(like)
    with replacing(output) as temporary, temporary.open("r+b", buffering=0) as file:
        position = len(splice.header())
        for piece in splice.body(spans):
            write_piece(file.fileno(), piece, position)
            position += len(piece)
        write_at(file.fileno(), splice.header(), 0)


def _opening(frames: Frames, index: int) -> Piece:
    """A span's first frame, made standalone if it is not."""
    try:
        if not frames.info(index).standalone:
            return Seeker(warn_of_damage).restart(frames, index)
    except DamagedError as error:
        logging.getLogger(__name__).warning("frame %d is copied undecodable: %s", index, error)
    return WholeFrame(frames, index)


def _lists_diffs(reader: Reader, span: range) -> bool:
    """The first release's clips of a camera did, in most of their frames, so a few tell."""
    probed = span[:: max(1, len(span) // _PROBED_FRAMES)]
    return reader.version == STANDARD_VERSION and not all(
        reader.track.lists(partial(reader.read, index)) for index in probed
    )


def _id(frames: Frames, index: int) -> int | None:
    with suppress(DamagedError):
        return frames.info(index).id
    return None
