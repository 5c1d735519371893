"""The interface of every scene detector."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

from codec.scenes.cut import Cut

if TYPE_CHECKING:
    from codec.pictures.picture import Picture


class Verdict(NamedTuple):
    abrupt: bool
    """The picture just pushed may open a shot. True on every hard cut, and seldom otherwise."""
    cuts: list[Cut]
    """Boundaries that are now certain. They may lie some frames back."""


class Detector(Protocol):
    """Takes a video's pictures in order, in bounded time and memory for each.

    Frames count from 0, which is never a cut. Each cut is given once, and they come in order.
    """

    def push(self, picture: Picture) -> Verdict: ...

    def flush(self) -> list[Cut]:
        """End the video, and give the cuts that were waiting for later pictures."""
