"""Choosing the frames of a video that show its events, with nothing decoded."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from codec.editing.positions import Position, clock, end_ticks, first_from, frame_at
from codec.errors import DamagedError, RoistreamError
from codec.events import Event, find_events
from codec.events.notes import Note
from codec.pictures.picture import TICKS_PER_SECOND
from codec.reading import Frames, read_pictures
from codec.settings import Region

_STILL_TICKS = 5 * TICKS_PER_SECOND
_FAINTEST = 1e-9
_BRIEF_TICKS = TICKS_PER_SECOND  # too short to show what lasts, so any motion counts

Activity = NDArray[np.float64]


def region_in(frames: Frames, text: str | None) -> Region | None:
    """A user's region, which must start inside the picture."""
    if text is None:
        return None
    region, video = Region.parse(text), frames.format
    if region.x >= video.width or region.y >= video.height:
        raise RoistreamError(
            f"the region {text!r} lies outside the {video.width}x{video.height} picture"
        )
    return region


def frames_of(frames: Frames, event: Event) -> range:
    return range(first_from(frames, event.start_ticks), first_from(frames, event.end_ticks))


def read_activity(frames: Frames, region: Region | None = None) -> Activity:
    """The share of each frame that moves: some in every frame of an event, and none in others."""
    activity = np.zeros(len(frames))
    spans, least = [frames_of(frames, event) for event in find_events(frames, region)], _FAINTEST
    if not (spans or region) and end_ticks(frames) < _BRIEF_TICKS:
        spans, least = [range(len(frames))], 0.0
    for span in spans:
        for index in span:
            activity[index] = least
            with suppress(DamagedError):  # finding the events has warned of it
                info = frames.info(index)
                noted = Note.parse(info.motion, 1, 1).share if info.motion else 0
                activity[index] = info.activity or noted or least
    return activity


def active_spans(frames: Frames, active: NDArray[np.bool_], margin: Position) -> list[range]:
    """The runs of active frames, widened by the margin and merged where they then touch."""
    spans: list[range] = []
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2).tolist():
        if margin.is_time:
            earliest = frames.time_ticks(start) - margin.value
            latest = frames.time_ticks(end - 1) + margin.value
            start, end = first_from(frames, earliest), frame_at(frames, latest) + 1
        else:
            start, end = max(0, start - margin.value), min(len(frames), end + margin.value)
        if spans and start <= spans[-1].stop:
            start = spans.pop().start
        spans.append(range(start, end))
    return spans


def stills(frames: Frames, activity: Activity, spans: Sequence[range]) -> Iterator[int]:
    """The busiest frame of each span, and of each few seconds of a long one."""
    for span in spans:
        ticks = frames.time_ticks(span[-1]) - frames.time_ticks(span.start)
        count = min(len(span), max(1, round(ticks / _STILL_TICKS)))
        for part in np.array_split(np.arange(span.start, span.stop), count):
            yield int(part[activity[part].argmax()])


def write_stills(
    path: str | Path, frames: Frames, activity: Activity, spans: Sequence[range]
) -> None:
    from codec.video.sheet import MAX_TILES, write_sheet  # only a sheet needs Pillow and PyAV

    # Choosing here spares decoding pictures for which the sheet has no room.
    chosen = sorted(stills(frames, activity, spans), key=lambda index: -activity[index])
    if len(chosen) > MAX_TILES:
        logging.getLogger(__name__).warning(
            "the sheet shows the busiest %d of %d stills", MAX_TILES, len(chosen)
        )
    tiles = (
        (f"frame {index}, {clock(picture.time_ticks)}", picture)
        for index in sorted(chosen[:MAX_TILES])
        for picture in read_pictures(frames, index, index + 1)
    )
    write_sheet(path, tiles)
