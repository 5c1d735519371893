"""Turns pictures into stored ROI frames."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from codec.events.watcher import Watcher
from codec.jpeg2000.maxshift import MaxshiftCoder
from codec.pictures.cells import Grid
from codec.pictures.picture import Picture, VideoFormat
from codec.profile import NO_BASE, Job, StoredFrame, frame_ids
from codec.roi import frame
from codec.roi.changes import ChangeFinder
from codec.roi.coded import CodedPicture
from codec.roi.mask import EARLIER_BY, Decision, MaskMaker
from codec.settings import Settings


class RoiEncoder:
    """Quantises and masks in order, and leaves the block coding to jobs."""

    def __init__(self, video_format: VideoFormat, settings: Settings, *, live: bool) -> None:
        self._coded = coded = CodedPicture(video_format, settings, quick=live)
        self._changes = ChangeFinder(coded, settings)
        self._masks = masks = MaskMaker(coded, video_format, settings)
        self._coder = MaxshiftCoder(coded.coefficients)
        self._watcher = Watcher(video_format, settings.ignore)
        self._in_diffs = masks.watched | settings.lossless
        self._recent: deque[Picture] = deque(maxlen=EARLIER_BY)
        self._painted: Grid | None = None
        self._ids = frame_ids()
        self._last_id = NO_BASE

    def push(self, picture: Picture, *, key: bool = False, background: bool = True) -> list[Job]:
        decision = self._decide(picture, key=key, background=background)
        plain = decision.region is None
        frame_id, base = next(self._ids), NO_BASE if plain else self._last_id
        self._last_id = frame_id
        motion = self._watcher.note(picture, active=decision.activity > 0)
        whole = background or plain
        code = _plan(self._coder, self._coded, decision, frame_id, base, whole, motion)
        time, duration = picture.time_ticks, picture.duration_ticks
        return [lambda: StoredFrame(code(), time, duration)]

    def flush(self) -> list[Job]:
        return []

    def _decide(self, picture: Picture, *, key: bool, background: bool) -> Decision:
        coded, masks, first = self._coded, self._masks, not self._recent
        earlier = picture if first else self._recent[0]
        self._recent.append(picture)
        requantised = coded.follow_contrast(picture, at_once=key)
        if key or first or requantised:
            coded.renew(picture)
        else:
            changed = self._changes.find(picture, earlier, self._painted) | masks.always
            if background or changed.all():
                coded.top_up(picture, changed)
            else:
                coded.update(picture, changed & self._in_diffs)
        decision = masks.decide(picture, earlier, key=key or first)
        if decision.region is None:
            coded.renew(picture)  # every block is sent, so none should be stale
            decision = replace(decision, hints=masks.note_plain(picture, first=first))
        self._painted = decision.region.coarse() if decision.region else None
        return Decision(None, 0.0) if first else decision


def _plan(
    coder: MaxshiftCoder,
    coded: CodedPicture,
    decision: Decision,
    frame_id: int,
    base: int,
    background: bool,
    motion: bytes,
) -> Callable[[], bytes]:
    region = decision.region
    code = coder.plan(coded.step, region, background=background)
    return lambda: frame.assemble(
        code(),
        frame_id=frame_id,
        base=base,
        standalone=background,
        mask=bytes(region) if region else b"",
        area=np.count_nonzero(region.grid) / region.grid.size if region else 1.0,
        activity=decision.activity,
        motion=motion,
        hints=decision.hints,
    )
