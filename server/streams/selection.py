"""Choosing a camera's recorded frames for a clip. All of this waits for the disk."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from codec.container import Reader
from codec.container.walltime import GAP_US, rfc3339, ticks_to_us, us_to_ticks
from codec.editing.positions import end_ticks, first_from
from codec.errors import RoistreamError
from server.archive.folder import Recording
from server.archive.history import History, Recorded
from server.streams.past import SLACK_US, NotRecordedError, Past, frame_after

_NOTICED_US = 10_000  # less is the rounding of times


@dataclass(frozen=True)
class _Part:
    recording: Recording
    span: range
    start_us: int
    end_us: int


class Selection:
    """Spans of recordings, in the order of recording, with one profile and format."""

    def __init__(self, history: History) -> None:
        self.missing_us: int | None = 0  # of what was asked for; None if some is, of unknown length
        self._history = history
        self._parts: list[_Part] = []
        self._kind: object = None

    def __len__(self) -> int:
        return sum(len(part.span) for part in self._parts)

    @property
    def start_us(self) -> int:
        return self._parts[0].start_us

    @property
    def end_us(self) -> int:
        return self._parts[-1].end_us

    def spans(self) -> Iterator[tuple[Reader, range]]:
        """One file is open at a time, as a day may be more than a process can hold."""
        for part in self._parts:
            with self._history.open(part.recording) as reader:
                yield reader, part.span

    def add(self, recording: Recording, reader: Reader, span: range) -> None:
        if not span:
            return
        ticks = reader.time_ticks(span.start), end_ticks(reader, span.stop)
        start_us, end_us = (recording.start_us + ticks_to_us(time) for time in ticks)
        kind = reader.profile.name, reader.format
        if self._parts and kind != self._kind:
            raise RoistreamError(
                f"the picture's format or profile changes at {rfc3339(start_us)}; "
                "ask for a clip of each side"
            )
        self._kind = kind
        self._parts.append(_Part(recording, span, start_us, end_us))

    def note_missing(self, start_us: int, end_us: int) -> None:
        """Count the time in that range that was not recorded, or whose file did not open."""
        history, used = self._history, {part.recording.file for part in self._parts}
        spans = history.recorded(start_us - GAP_US, end_us + GAP_US)
        lost = (r for r in history.overlapping(start_us, end_us) if r.file not in used)

        def inside(span: Recorded | Recording) -> int:
            return max(min(span.end_us, end_us) - max(span.start_us, start_us), 0)

        missing_us = end_us - start_us - sum(map(inside, spans)) + sum(map(inside, lost))
        self.missing_us = missing_us if missing_us > _NOTICED_US else 0


def by_time(past: Past, start_us: int, end_us: int) -> Selection:
    """From the frame on show at the start, up to the last that begins before the end."""
    selection = Selection(past.history)
    for recording, reader in _opened(past.history, past.history.overlapping(start_us, end_us)):
        if recording.end_us > start_us + SLACK_US:
            first = frame_after(reader, start_us - recording.start_us)
            stop = first_from(reader, us_to_ticks(end_us - recording.start_us - SLACK_US))
            selection.add(recording, reader, range(first, stop))
    if not len(selection):
        raise past.nothing_recorded(start_us, end_us)
    selection.note_missing(start_us, end_us)
    return selection


def by_number(past: Past, span: range) -> tuple[Selection, range]:
    """Frames as the camera counts them, and the span of those that are there."""
    assert past.recorder
    selection, history, numbers = Selection(past.history), past.history, []
    for run in past.recorder.runs():
        recording = history.named(run.file) if run.first_number < span.stop else None
        if recording and run.first_number + recording.frames > span.start:
            for _, reader in _opened(history, [recording]):
                first = run.first_number
                own = range(max(span.start - first, 0), min(span.stop - first, len(reader)))
                selection.add(recording, reader, own)
                numbers += [first + own.start, first + own.stop] if own else []
    if not numbers:
        raise NotRecordedError(f"frames {span.start} to {span[-1]} are not in the recordings")
    selection.note_missing(selection.start_us, selection.end_us)
    found = range(numbers[0], numbers[-1])
    if found != span:
        selection.missing_us = None
    return selection, found


def number_at(past: Past, ticks: int) -> int:
    """The camera's first frame from that time of its own on, or 0 if that is no longer known."""
    assert past.recorder
    run = next((run for run in reversed(past.recorder.runs()) if run.first_ticks <= ticks), None)
    if run is None:
        return 0
    for _, reader in _opened(past.history, list(filter(None, [past.history.named(run.file)]))):
        return run.first_number + first_from(reader, ticks - run.first_ticks)
    return run.first_number


def _opened(history: History, recordings: list[Recording]) -> Iterator[tuple[Recording, Reader]]:
    """One that is gone or broken counts as missing."""
    for recording in recordings:
        with suppress(RoistreamError, OSError), history.open(recording) as reader:
            yield recording, reader
