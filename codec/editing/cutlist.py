"""Cut lists, as people type them and spreadsheets save them.

A list has a row for each span (start, end) or for each place to split at. A title, a header row,
other columns and empty rows may surround them.
"""

import codecs
import csv
import io
import logging
import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

from codec.editing.positions import Position, frame_range
from codec.errors import RoistreamError
from codec.reading import Frames

log = logging.getLogger(__name__)

MAX_LIST_BYTES = 2**22
UNITS = ("frames", "seconds")
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_START_WORDS = {"start", "begin", "from", "in"}
_END_WORDS = {"end", "stop", "to", "out"}
_FRAME_WORDS = {"frame", "frames"}
_TIME_WORDS = {"time", "seconds", "second", "secs", "sec", "s"}
_UNIT_WORDS = _FRAME_WORDS | _TIME_WORDS
_BARE_NUMBER = re.compile(r"[0-9]+([.,][0-9]+)?")
_LIKE_A_PLACE = re.compile(r"[-+]?[0-9]\S*")  # a mistyped first row must not pass for a title
_MAX_TITLE_ROWS = 10

Row = tuple[int, list[str]]  # the line's number, and its fields


@dataclass(frozen=True)
class _Column:
    index: int
    words: frozenset[str] = frozenset()  # of its heading

    def field(self, fields: list[str]) -> str:
        return fields[self.index] if self.index < len(fields) else ""

    def text(self, fields: list[str]) -> str:
        """The field, with the unit that the heading gives it."""
        text = self.field(fields)
        if not _BARE_NUMBER.fullmatch(text):
            return text
        if self.words & _TIME_WORDS:
            return f"{text}s"
        if text.isdigit():
            return text
        # Three zeros may be thousands. Any other fraction of zeros is a spreadsheet's format.
        whole = re.fullmatch(r"([0-9]+)[.,]00?", text)
        if whole and self.words & _FRAME_WORDS:
            return whole[1]
        raise RoistreamError(f"{text!r} is no frame; write {text}s, or give --list-unit seconds")


def read_cut_list(
    path: str | Path, frames: Frames, unit: str | None = None
) -> tuple[list[int], list[range]]:
    """The frames to split at, or the spans to keep. One of the two is empty.

    `unit` is that of bare numbers whose heading names none. A guess at it is logged.
    """
    if unit not in (None, *UNITS):
        raise RoistreamError(f"a cut list's unit is {' or '.join(UNITS)}, not {unit!r}")
    guess = None
    try:
        columns, rows = _table(_rows(_text(Path(path))))
        guess = None if unit else _likely_unit(columns, rows)
        if chosen := unit or guess:
            columns = [
                column if column.words & _UNIT_WORDS else replace(column, words=frozenset([chosen]))
                for column in columns
            ]
        points, spans = [], []
        for line, fields in rows:
            try:
                places = [column.text(fields) for column in columns]
                if not any(places):
                    raise RoistreamError("it holds no frame or time")
                if len(places) == 1:
                    points.append(Position.parse(places[0]).frame(frames))
                else:
                    spans.append(frame_range(frames, places[0] or None, places[1] or None))
            except RoistreamError as error:
                raise RoistreamError(f"line {line}: {error}") from None
    except RoistreamError as error:
        raise RoistreamError(f"{path}: {error}{f' ({_told(guess)})' if guess else ''}") from None
    if guess:
        log.warning("%s: %s", path, _told(guess))
    return points, spans


def _likely_unit(columns: list[_Column], rows: list[Row]) -> str | None:
    """Of the bare numbers that no heading explains, if there are any. No frame has a fraction."""
    unexplained = [column for column in columns if not column.words & _UNIT_WORDS]
    fields = (column.field(fields) for _, fields in rows for column in unexplained)
    if not (numbers := list(filter(_BARE_NUMBER.fullmatch, fields))):
        return None
    return "seconds" if any(re.search("[.,]0*[1-9]", number) for number in numbers) else "frames"


def _told(guess: str) -> str:
    (other,) = set(UNITS) - {guess}
    return f"bare numbers were read as {guess}; --list-unit {other} reads them as {other}"


def _text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_LIST_BYTES + 1)
    if len(data) > MAX_LIST_BYTES:
        raise RoistreamError(f"a cut list may have {MAX_LIST_BYTES >> 20} MB at most")
    encoding = next((name for mark, name in _MARKED_ENCODINGS if data.startswith(mark)), "utf-8")
    # Places are ASCII in every code page, so a misread label does no harm.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise RoistreamError("this is not plain text; save the list as CSV in UTF-8")
    return unicodedata.normalize("NFKC", text).replace("\ufeff", "").rstrip("\x1a")


def _rows(text: str) -> list[Row]:
    """The rows that hold something, parted by the delimiter that the list uses."""
    for delimiter in "\t;|":
        rows = _parted(text, delimiter)
        if any(len(fields) > 1 and any(map(_is_place, fields)) for _, fields in rows):
            return rows
    return _parted(text, ",")


def _parted(text: str, delimiter: str) -> list[Row]:
    table = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(table.line_num, [field.strip() for field in fields]) for fields in table]
    except csv.Error as error:
        raise RoistreamError(f"line {table.line_num}: {error}") from None
    return [
        (line, fields) for line, fields in rows if any(fields) and not fields[0].startswith("# ")
    ]


def _table(rows: list[Row]) -> tuple[list[_Column], list[Row]]:
    """The one or two columns that hold places, and the rows below the title and header."""
    headers = [
        at for at, (_, fields) in enumerate(rows[:_MAX_TITLE_ROWS]) if _headed_columns(fields)
    ]
    # What lies above a header is a title, unless it looks like a span.
    if headers and all(sum(map(_is_place, fields)) < 2 for _, fields in rows[: headers[-1]]):
        headings = rows[headers[-1]][1]
        if headers[-1] - 1 in headers and all(_words(field) <= _UNIT_WORDS for field in headings):
            names = rows[headers[-1] - 1][1]  # a row of units stands under the names
            headings = [" ".join(pair) for pair in zip_longest(names, headings, fillvalue="")]
        rows = rows[headers[-1] + 1 :]
        for line, fields in rows:
            if any(field[:1].isdigit() for field in fields[len(headings) :]):
                raise RoistreamError(f"line {line}: more fields than headings; write 12,5 as 12.5")
        columns = _headed_columns(headings)
        if rows or len(columns) == 1:  # no place to split at is an answer; no span to keep is not
            return columns, rows
    for at, (_, fields) in enumerate(rows):
        if any(_is_place(field) or _LIKE_A_PLACE.fullmatch(field) for field in fields):
            return _unheaded_columns(rows[at:]), rows[at:]
    raise RoistreamError("no line holds a frame like 125, or a time like 12.5s or 1:02")


def _headed_columns(fields: list[str]) -> list[_Column]:
    """The columns of places that this row names, if it is a header."""
    if any(map(_is_place, fields)):
        return []
    headings = [_Column(index, _words(field)) for index, field in enumerate(fields)]

    def first(words: set[str]) -> list[_Column]:
        allowed = words | _UNIT_WORDS
        return [h for h in headings if h.words & words and h.words <= allowed][:1]

    # `scenes --csv` has a start and an end too, but they bound a dissolve, not a shot.
    if (frame := first(_FRAME_WORDS)) and any("kind" in h.words for h in headings):
        return frame
    if start := first(_START_WORDS):
        return start + first(_END_WORDS)
    return frame or first(_TIME_WORDS)


def _unheaded_columns(rows: list[Row]) -> list[_Column]:
    for line, fields in rows:
        if re.fullmatch(r"[0-9]+,[0-9]+ ?s", joined := ",".join(fields)) and len(fields) == 2:
            raise RoistreamError(f"line {line}: {joined!r} may be one time or a span; add a header")
    line, fields = rows[0]
    start = next(index for index, field in enumerate(fields) if field)
    if start and any(_is_place(later[start - 1]) for _, later in rows if len(later) > start):
        start -= 1  # the first span leaves out its start
    if sum(map(_is_place, fields)) > 2:
        raise RoistreamError(f"line {line}: head two of these columns 'start' and 'end'")
    has_ends = any(
        _is_place(field) for _, fields in rows for field in fields[start + 1 : start + 2]
    )
    return [_Column(start), _Column(start + 1)][: 1 + has_ends]


def _is_place(field: str) -> bool:
    try:
        Position.parse(field)
    except RoistreamError:
        return _BARE_NUMBER.fullmatch(field) is not None
    return True


def _words(heading: str) -> frozenset[str]:
    """Of `Start (s)`, `start_frame` or `startTime` alike."""
    return frozenset(word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", heading))
