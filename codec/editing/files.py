"""Cutting, joining and splitting stored files."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from itertools import pairwise
from pathlib import Path

from codec.container import Reader
from codec.container.walltime import rfc3339
from codec.editing.cutlist import read_cut_list
from codec.editing.positions import Place, Position, frame_range
from codec.editing.splice import Span, write_spans
from codec.errors import RoistreamError
from codec.support.atomic import refuse_overwriting

_OTHER_KINDS = (".mp4", ".mkv", ".y4m", ".avi", ".mov", ".webm", ".png", ".jpg", ".csv")


def open_stored(path: str | Path) -> Reader:
    """A Reader, after a warning if the file is not whole."""
    reader = Reader(path)
    if reader.damage:
        logging.getLogger(__name__).warning("%s", reader.damage)
    return reader


def check_stored_output(output: str | Path, inputs: Iterable[str | Path]) -> None:
    """Refuse a name that is an input's, or that promises another kind of file."""
    refuse_overwriting(output, inputs)
    if Path(output).suffix.lower() in _OTHER_KINDS:
        raise RoistreamError(f"{output}: name the output .mj2; `decode` makes ordinary video of it")


def cut(source: str | Path, output: str | Path, start: Place = None, end: Place = None) -> None:
    """Copy the frames from `start` up to but without `end`: frame numbers, or times like "1:02"."""
    check_stored_output(output, [source])
    with open_stored(source) as reader:
        write_spans(output, reader, [(reader, frame_range(reader, start, end))])


def join(sources: Sequence[str | Path], output: str | Path) -> None:
    """Copy files of one profile and format end to end."""
    if not sources:
        raise RoistreamError("there is no file to join")
    check_stored_output(output, sources)

    def spans() -> Iterator[Span]:
        # One at a time: a day's recordings are more files than a process may hold open.
        for source in sources:
            with open_stored(source) as reader:
                _check_match(first, reader)
                yield reader, range(len(reader))

    with Reader(sources[0]) as first:
        for source in sources[1:]:
            with Reader(source) as other:
                _check_match(first, other)
        write_spans(output, first, spans())
    with Reader(output) as joined:
        for gap in joined.wall_times.gaps():
            times = rfc3339(gap.start_us), rfc3339(gap.end_us)
            logging.getLogger(__name__).warning(
                "frame %d follows a gap, from %s to %s", gap.frame, *times
            )


def split(
    source: str | Path,
    folder: str | Path,
    *,
    at: Sequence[int | str] | None = None,
    cut_list: str | Path | None = None,
    list_unit: str | None = None,
) -> list[tuple[Path, range]]:
    """Write numbered parts: by a cut list, else at the places given, else at the stored cuts."""
    if list_unit is not None and cut_list is None:
        raise RoistreamError("a list unit means nothing without a cut list")
    with open_stored(source) as reader:
        if cut_list is not None:
            points, spans = read_cut_list(cut_list, reader, list_unit)
        elif at is not None:
            points, spans = [Position.parse(str(place)).frame(reader) for place in at], []
        else:
            points, spans = [stored.frame for stored in reader.cuts], []
        spans = spans or [range(*pair) for pair in pairwise(sorted({0, *points, len(reader)}))]
        digits = max(3, len(str(len(spans))))
        parts = [
            (Path(folder, f"{reader.path.stem}-{number:0{digits}}.mj2"), span)
            for number, span in enumerate(spans, 1)
        ]
        for path, _ in parts:
            refuse_overwriting(path, filter(None, (source, cut_list)))
        if Path(folder).is_file():
            raise RoistreamError(f"{folder}: the parts go into a folder, and this is a file")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, span in parts:
            write_spans(path, reader, [(reader, span)])
    return parts


def _check_match(first: Reader, other: Reader) -> None:
    ours, theirs = _traits(first), _traits(other)
    if differences := [f"{k} {theirs[k]}, not {v}" for k, v in ours.items() if theirs[k] != v]:
        raise RoistreamError(f"{other.path} does not match {first.path}: {'; '.join(differences)}")


def _traits(reader: Reader) -> dict[str, object]:
    video = reader.format
    return {
        "profile": reader.track.profile_name,
        "size": f"{video.width}x{video.height}",
        **{
            field.name.replace("_", " "): getattr(video, field.name)
            for field in fields(video)
            if field.name not in ("width", "height", "chroma_siting")  # older files have no siting
        },
    }
