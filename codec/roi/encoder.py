"""Turns pictures into stored ROI frames."""

import functools

import numpy as np

from codec.jpeg2000 import maxshift, openjpeg
from codec.jpeg2000.quantiser import Quantised, Quantiser
from codec.pictures.cells import Cells
from codec.pictures.picture import Picture, VideoFormat
from codec.profile import NO_BASE, Job, StoredFrame, frame_ids
from codec.roi import frame
from codec.roi.mask import Decision, MaskMaker
from codec.settings import Settings


class RoiEncoder:
    """Quantises and masks in order, and leaves the block coding to jobs."""

    def __init__(self, video_format: VideoFormat, settings: Settings, *, live: bool) -> None:
        psnr = None if settings.lossless else settings.quality
        self._quantiser = Quantiser(video_format, psnr, quick=live)
        self._masks = MaskMaker(video_format, settings)
        self._ids = frame_ids()
        self._last_id = NO_BASE

    def push(self, picture: Picture, *, key: bool = False, background: bool = True) -> list[Job]:
        coded = self._quantiser.quantise(picture)
        decision = self._masks.decide(picture, coded, key=key)
        plain = decision.region is None
        frame_id, base = next(self._ids), NO_BASE if plain else self._last_id
        self._last_id = frame_id
        code = functools.partial(_code, coded, decision, frame_id, base, background or plain)
        time, duration = picture.time_ticks, picture.duration_ticks
        return [lambda: StoredFrame(code(), time, duration)]

    def flush(self) -> list[Job]:
        return []


def _code(
    picture: Quantised, decision: Decision, frame_id: int, base: int, background: bool
) -> bytes:
    region = decision.region

    def attempt(terminate: bool) -> bytes:
        return frame.assemble(
            maxshift.encode(picture, region, background=background, terminate=terminate),
            frame_id=frame_id,
            base=base,
            standalone=background,
            mask=bytes(region) if region else b"",
            area=float(region.grid.mean()) if region else 1.0,
            activity=decision.activity,
        )

    data = attempt(terminate=False)
    if picture.lossless and background and region and not _diff_is_exact(data, picture, region):
        return attempt(terminate=True)
    return data


def _diff_is_exact(data: bytes, picture: Quantised, region: Cells) -> bool:
    """OpenJPEG only estimates where a layer's codeword may be cut, and is now and then short."""
    info = frame.describe(lambda _: data)
    if not info.diff_rungs:
        return True
    return all(
        np.array_equal(plane[inside], source[inside])
        for planes in openjpeg.decompress(frame.truncate(data, info, info.diff_rungs))
        for plane, source, step in zip(
            planes, picture.decoded, picture.format.subsampling, strict=True
        )
        for inside in [region.samples(source.shape, step)]
    )
