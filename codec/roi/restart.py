"""Frames made from pictures or frames that are coded already."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codec.errors import DamagedError
from codec.jpeg2000 import codestream
from codec.jpeg2000.maxshift import Layers
from codec.pictures.cells import Cells, grid_shape
from codec.pictures.picture import Picture, VideoFormat
from codec.profile import FrameInfo
from codec.roi import frame, measures
from codec.roi.encoder import exact_frame
from codec.roi.replay import Replay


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
    return exact_frame(picture, like.id, like.activity, motion=like.motion)


def exact_diff(before: Picture, base: int, picture: Picture, like: FrameInfo) -> bytes:
    """A lossless diff from any picture to another; or `exact_key`, if all of it differs."""
    everywhere = np.ones(grid_shape(picture.format.width, picture.format.height), np.bool_)
    changed = measures.differences(picture, before.planes, measures.runs_of(everywhere))[0] > 0
    if changed.all():
        return exact_key(picture, like)
    region = Cells(changed)
    return exact_frame(
        picture, like.id, like.activity, base=base, region=region, motion=like.motion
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


def without_background(data: bytes) -> bytes:
    """The diff of an ordinary frame, as a frame of its own."""
    info = frame.describe(lambda _: data)
    rungs = info.diff_rungs
    if rungs:
        layers = _layers(frame.truncate(data, info, rungs), info, rungs)
    else:
        whole = _layers(data, info)
        count = len(whole.packet_lengths)
        layers = Layers(whole.header, bytes(count), [1] * count, whole.planes_left, 0)
    return frame.assemble(
        layers,
        frame_id=info.id,
        base=info.base,
        standalone=False,
        mask=info.mask,
        area=info.area,
        activity=info.activity,
        hints=info.hints,
        motion=info.motion,
    )


def _layers(data: bytes, info: frame.RoiInfo, rungs: int | None = None) -> Layers:
    """A frame taken apart again. A rung's whole length is put down to its first packet."""
    comments = codestream.COM, codestream.SOT
    segments = [bytes(s) for s, _ in codestream.walk(lambda _: data) if s.marker not in comments]
    ends = [*info.rung_bytes[:-1], info.rung_bytes[-1] - len(codestream.EOC)][:rungs]
    lengths = []
    for start, end in zip([info.header_bytes, *ends], ends, strict=False):
        lengths += [end - start] + [0] * (info.components - 1)
    layer_ends = info.rung_coarseness[info.resolutions - 1 :: info.resolutions]
    return Layers(
        codestream.SOC + b"".join(segments),
        data[info.header_bytes : ends[-1]],
        lengths,
        tuple(round(planes) for planes in layer_ends[:4]),
        info.diff_rungs // info.resolutions,
    )
