"""Lossless frames that stand in for stored ones: restart frames, and diffs for stepping."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codec.errors import DamagedError
from codec.jpeg2000.maxshift import MaxshiftCoder
from codec.jpeg2000.quantiser import lossless_step
from codec.jpeg2000.transform import exact_coefficients
from codec.pictures.boxes import grown
from codec.pictures.cells import Cells
from codec.pictures.picture import Picture, VideoFormat
from codec.profile import NO_BASE, FrameInfo
from codec.roi import frame, measures
from codec.roi.replay import Replay

_SURROUNDINGS = 2  # cells, without which the first layers would darken a region's edge


def restart_frame(stored: VideoFormat, run: Sequence[bytes]) -> bytes:
    """See `Profile.restart`."""

    def refuse(_: int, error: DamagedError) -> None:
        raise error

    info = frame.describe(lambda _: run[-1])
    if info.standalone:
        return run[-1]
    planes = Replay(stored).planes(_Listed(run), len(run) - 1, refuse)
    return exact_key(Picture(stored, planes), info)


def exact_key(picture: Picture, like: FrameInfo) -> bytes:
    """A plain, lossless frame that stands in for another."""
    return _exact_frame(picture, like, NO_BASE, None)


def exact_diff(before: Picture, base: int, picture: Picture, like: FrameInfo) -> bytes:
    """A lossless diff from any picture to another; or `exact_key`, if all of it differs."""
    changed = measures.differences_everywhere(picture, before.planes)[0] > 0
    if changed.all():
        return exact_key(picture, like)
    return _exact_frame(picture, like, base, Cells(changed))


def _exact_frame(picture: Picture, like: FrameInfo, base: int, region: Cells | None) -> bytes:
    cells = grown(region.grid, _SURROUNDINGS) if region else None
    coder = MaxshiftCoder(exact_coefficients(picture, cells))
    code = coder.plan(lossless_step(picture.format), region, background=not region)
    return frame.assemble(
        code(),
        frame_id=like.id,
        base=base,
        standalone=not region,
        mask=bytes(region) if region else b"",
        area=float(region.grid.mean()) if region else 1.0,
        activity=like.activity,
        motion=like.motion,
    )


def warm_up() -> None:
    """Compile, or load from the cache, the kernels that these frames need."""
    video = VideoFormat(96, 64)
    random = np.random.default_rng(0)
    before = tuple(random.integers(96, 160, shape, np.uint8) for shape in video.plane_shapes)
    after = tuple(plane.copy() for plane in before)
    after[0][16:32, 16:32] = 255
    like = FrameInfo(2, 1, False, (0,), (0,), 0, 0, 0)
    exact_key(Picture(video, before), like)
    exact_diff(Picture(video, before), 1, Picture(video, after), like)


@dataclass(frozen=True)
class _Listed:
    frames: Sequence[bytes]

    def read(self, index: int, count: int | None = None, /) -> bytes:
        return self.frames[index][:count]
