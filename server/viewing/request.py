"""What a viewer asks for in its URL."""

import math
from dataclasses import dataclass

from codec.settings import Region
from server.streams.base import Stream


@dataclass(frozen=True, kw_only=True)
class ViewerRequest:
    start: int = 0
    frames: int | None = None
    mode: str = "auto"
    rate: float = math.inf  # bits a second
    speed: float = 1
    paced: bool = True
    paused: bool = False
    held: int | None = None  # the id of the frame that it shows already
    view: Region | None = None
    width: int | None = None  # that the view is shown at
    keeps_ground: bool = False


def past_the_end(stream: Stream, start: int) -> str:
    return (
        f"start {start} is past the last frame, {len(stream) - 1}" if start >= len(stream) else ""
    )
