"""Finding the activity in a video from its frames' headers, with nothing decoded."""

import logging
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from codec.editing.positions import Position, clock
from codec.errors import DamagedError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.reading import Frames, read_pictures, warn_of_damage

_STILL_TICKS = 5 * TICKS_PER_SECOND

Activity = NDArray[np.float64]


def read_activity(frames: Frames) -> Activity:
    """The share of each frame that moves."""
    activity = np.zeros(len(frames))
    for index in range(len(frames)):
        try:
            activity[index] = frames.info(index).activity
        except DamagedError as error:
            warn_of_damage(index, error)
    return activity


def active_spans(frames: Frames, active: NDArray[np.bool_], margin: Position) -> list[range]:
    """The runs of active frames, widened by the margin and merged where they then touch."""
    spans: list[range] = []
    everything = range(len(frames))
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2).tolist():
        if margin.is_time:
            earliest = frames.time_ticks(start) - margin.value
            latest = frames.time_ticks(end - 1) + margin.value
            start = bisect_left(everything, earliest, key=frames.time_ticks)
            end = bisect_right(everything, latest, key=frames.time_ticks)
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
