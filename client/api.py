"""Opening a stream: from a caller's arguments to a viewer."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from client.feeds.base import Feed, Request
from client.feeds.http import Http
from client.feeds.pulled import PulledFeed
from client.feeds.pushed import PushedFeed
from client.feeds.saved import SavedFeed
from client.times import wall_microseconds
from client.viewer import Viewer
from codec import wire
from codec.commands.shell import parse_rate
from codec.errors import RoistreamError


def watch(
    url: str | Path,
    *,
    start: int = 0,
    frames: int | None = None,
    mode: str = "auto",
    max_rate: float | str | None = None,
    pacing: bool = True,
    pull: bool = False,
    token: str | None = None,
    ca_file: str | Path | None = None,
    overlay: bool = False,
    view: Sequence[int] | str | None = None,
    width: int | None = None,
    at: datetime | str | None = None,
    speed: float | str | None = None,
) -> Viewer:
    """A viewer of a stream's URL or a saved stream. Enter it with `async with`, then iterate."""
    if mode not in wire.MODES:
        raise RoistreamError(f"the mode must be one of {', '.join(wire.MODES)}")
    if start < 0 or (frames is not None and frames < 1):
        raise RoistreamError("start counts from 0, and frames from 1")
    rate = None if max_rate is None else parse_rate(str(max_rate))
    feed: Feed
    if "://" not in str(url):
        feed = SavedFeed(Path(url))
    else:
        http = Http(str(url), token, ca_file)
        feed = (PulledFeed if pull else PushedFeed)(http)
        at = http.url.query.get("at") if at is None else at
        speed = http.url.query.get("speed") if speed is None else speed
        view = http.url.query.get("view") if view is None else view
        width = _width_in(http.url.query.get("width")) if width is None else width
        if not start and at is None:
            start = _number(http.url.query.get("start", "")) or 0  # the server reads a time
    request = Request(
        start=start,
        at_us=None if at is None else wall_microseconds(at),
        speed=1 if speed is None else wire.parse_speed(str(speed)),
        frames=frames,
        mode=mode,
        rate=rate,
        paced=pacing,
    )
    if at is not None and start:
        raise RoistreamError("give a time or a start, and not both")
    if at is not None or request.speed != 1:
        feed.require_time_controls()
    return Viewer(feed, request.with_view(view, width), overlay=overlay)


def _number(text: str) -> int | None:
    return int(text) if text.isdecimal() and len(text) < 20 else None


def _width_in(text: str | None) -> int | None:
    if text is not None and _number(text) is None:
        raise RoistreamError("the URL's width must be a number of pixels from 1")
    return None if text is None else int(text)
