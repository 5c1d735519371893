"""The interface behind which both profiles stand.

A stored frame is bytes that describe themselves. It can be cut at any of its *rungs*: the first
`diff_rungs` update a viewer that holds the frame's base, and the rest add the background.
"""

import importlib
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from codec.errors import RoistreamError
from codec.pictures.cells import Cells
from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.settings import PROFILE_NAMES, Settings

NO_BASE = 0


@dataclass(frozen=True)
class StoredFrame:
    data: bytes
    time_ticks: int
    duration_ticks: int


@dataclass(frozen=True)
class FrameInfo:
    """What a frame's header tells, with nothing decoded."""

    id: int
    base: int  # the id of the frame that this one is a diff against, or NO_BASE
    standalone: bool  # the whole frame decodes with no earlier one
    rung_bytes: tuple[int, ...]  # stored bytes up to the end of each rung; the last is all of them
    rung_coarseness: tuple[float, ...]  # bit-planes that each rung's newest region still lacks
    diff_rungs: int  # 0 for an empty diff; all of them where there is no base
    area: float  # the share of the picture that the diff repaints
    activity: float  # the share that moves: unlike `area`, 0 on a first frame and a refresh
    resolutions: int = 1  # rungs a layer
    mask: bytes = b""  # the repainted Cells, packed; empty where the header does not hold them
    motion: bytes = b""  # a packed Note of what moves, in the few frames that have one

    @property
    def diff_bytes(self) -> int:
        return self.rung_bytes[self.diff_rungs - 1] if self.diff_rungs else 0

    @property
    def progressive(self) -> bool:
        """Whether a prefix of the frame gives a coarser picture."""
        return len(self.rung_bytes) > 1


Job = Callable[[], StoredFrame]


class Encoder(Protocol):
    """Does what must happen in order, and hands back jobs that any thread may finish."""

    def push(self, picture: Picture, *, key: bool = False, background: bool = True) -> list[Job]:
        """Take the next picture. Jobs come in frame order, perhaps late, and each must be run.

        `key` asks for a frame with no base. Without `background` only the diff is needed.
        """

    def flush(self) -> list[Job]:
        """The jobs of all pictures that are still held back."""


class Decoder(Protocol):
    def apply(self, payload: bytes, *, key: bool, cells: Cells | None = None) -> None:
        """Paint a diff over the last picture, or a keyframe over all of it or over `cells`.

        Raises DamagedError, and leaves the picture as it was, if the payload is bad.
        """

    def planes(self) -> tuple[Plane, ...]:
        """A copy of the current picture."""

    def overlay(self) -> Plane:
        """For each pixel, an index into the profile's `overlay_labels`."""


class Profile(Protocol):
    name: str
    overlay_labels: tuple[str, ...]  # the first is the background, which overlays leave clear

    def stored_format(self, source: VideoFormat) -> VideoFormat:
        """The format that this profile stores and decodes such a source in."""

    def encoder(self, source: VideoFormat, settings: Settings, *, live: bool = False) -> Encoder:
        """An encoder for pictures in the source's format. A live one holds back few or none."""

    def decoder(self, stored: VideoFormat) -> Decoder: ...

    def describe(self, read: Callable[[int], bytes]) -> FrameInfo:
        """Parse and check a header. `read(n)` gives the first n bytes, or all there are."""

    def verify(self, data: bytes, info: FrameInfo) -> None:
        """Raise DamagedError unless `data` is the intact frame, or its intact `diff_bytes`."""

    def payload(
        self, data: bytes, info: FrameInfo, rungs: int, resolutions: int | None = None
    ) -> bytes:
        """What a decoder takes for the first `rungs` rungs. For all of them, the frame itself.

        With `resolutions`, only that many rungs of each layer are kept.
        """

    def restart(self, stored: VideoFormat, run: Sequence[bytes]) -> bytes:
        """A standalone frame with the id and the exact picture of the last of `run`.

        `run` starts with a standalone frame, and each later one is a diff against the one before.
        """

    def shares(self, read: Callable[[int], bytes]) -> dict[str, float]:
        """The share of the picture under each of `overlay_labels`, from the header alone."""


def get_profile(name: str) -> Profile:
    if name not in PROFILE_NAMES:
        raise RoistreamError(f"unknown profile {name!r}; a newer roistream may know it")
    profile: Profile = importlib.import_module(f"codec.{name}").PROFILE
    return profile


def describe(profile: Profile, data: bytes) -> FrameInfo:
    """The header of a frame that is in memory."""
    return profile.describe(lambda _: data)


def frame_ids() -> Iterator[int]:
    """64-bit ids from a random start, so that no two recordings share any."""
    return iter(range(1 + secrets.randbits(62), 2**63))
