"""Lossless frames that stand in for stored ones: restart frames, and diffs for stepping."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codec.errors import DamagedError
from codec.jpeg2000.coefficients import Coefficients
from codec.jpeg2000.maxshift import MaxshiftCoder
from codec.jpeg2000.quantiser import Quantiser
from codec.jpeg2000.windows import REACH, windows
from codec.pictures.boxes import covering_boxes
from codec.pictures.cells import Cells, grid_shape
from codec.pictures.picture import Picture, VideoFormat
from codec.profile import NO_BASE, FrameInfo
from codec.roi import frame, measures
from codec.roi.replay import Replay

_BOX_OVERHEAD_PIXELS = 60_000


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
    everywhere = np.ones(grid_shape(picture.format.width, picture.format.height), np.bool_)
    changed = measures.differences(picture, before.planes, measures.runs_of(everywhere))[0] > 0
    if changed.all():
        return exact_key(picture, like)
    return _exact_frame(picture, like, base, Cells(changed))


def _exact_frame(picture: Picture, like: FrameInfo, base: int, region: Cells | None) -> bytes:
    video = picture.format
    quantiser, coefficients = Quantiser(video, None), Coefficients(video)
    boxes = [(0, 0, video.width, video.height)]
    if region:
        boxes = covering_boxes(region.grid, *boxes[0][2:], 2 * REACH, _BOX_OVERHEAD_PIXELS)
    for parts in (windows(video, box) for box in boxes):
        planes = [np.ascontiguousarray(picture.planes[w.component][w.outer]) for w in parts]
        for window, values in zip(parts, quantiser.quantise(planes).values, strict=True):
            coefficients.store(window, values)
    code = MaxshiftCoder(coefficients).plan(quantiser.step, region, background=not region)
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
