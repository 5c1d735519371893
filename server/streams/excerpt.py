"""A camera's kept frames, held still for as long as a thread reads them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from codec.container.records import Anchor, Ending
from codec.container.walltime import GAP_US, MICROSECONDS, WallTimes, ticks_to_us
from codec.errors import DamagedError
from codec.pictures.picture import VideoFormat
from codec.profile import NO_BASE, FrameInfo, Profile, describe
from codec.reading import raise_damage, read_pictures
from codec.scenes.cut import Cut
from codec.settings import Settings
from server.streams.base import LoadedFrame

_MAX_RECODED_PIXELS = 250_000_000  # of all the frames; bounds the wait and the memory


@dataclass(frozen=True)
class Excerpt:
    """A `codec.reading.Frames` that ends before `end`, in the format of its last frame."""

    profile: Profile
    cuts: Sequence[Cut]
    kept: dict[int, LoadedFrame]
    end: int

    @property
    def format(self) -> VideoFormat:
        return self._frame(self.end - 1).format

    @cached_property
    def wall_times(self) -> WallTimes:
        """With an anchor wherever the host's clock stepped."""
        anchors: list[Anchor] = []
        origin_us = -math.inf
        for index, frame in self.kept.items():
            wall_us = round(frame.captured_at * MICROSECONDS)
            if abs(wall_us - ticks_to_us(frame.time_ticks) - origin_us) > GAP_US:
                anchors.append(Anchor(index, wall_us, Ending.CLOCK if anchors else Ending.UNKNOWN))
                origin_us = wall_us - ticks_to_us(frame.time_ticks)
        return WallTimes(anchors, self.time_ticks)

    @property
    def ending(self) -> Ending:
        return Ending.EDIT

    def __len__(self) -> int:
        return self.end

    def time_ticks(self, index: int, /) -> int:
        """Frames that are gone come before any time, so that a search passes over them."""
        return self.kept[index].time_ticks if index in self.kept else -1

    def duration_ticks(self, index: int, /) -> int:
        return self._frame(index).duration_ticks

    def size(self, index: int, /) -> int:
        return self._frame(index).size

    def read(self, index: int, count: int | None = None, /) -> bytes:
        return self._frame(index).data[:count]

    def info(self, index: int, /) -> FrameInfo:
        return self._frame(index).info

    def with_backgrounds(self, span: range) -> "Excerpt":
        """The same pictures, all in standalone frames; or as it is, if that would take too long."""
        infos, video = [self.info(index) for index in span], self.format
        too_many = len(span) * video.width * video.height > _MAX_RECODED_PIXELS
        if too_many or all(info.standalone or not info.progressive for info in infos):
            return self
        encoder, kept = self.profile.encoder(video, Settings(lossless=True)), {}
        pictures = read_pictures(self, span.start, span.stop, on_damage=raise_damage)
        for index, info, picture in zip(span, infos, pictures, strict=True):
            (job,) = encoder.push(picture, key=info.base == NO_BASE)
            data = job().data
            info = describe(self.profile, data)
            kept[index] = replace(self.kept[index], info=info, size=len(data), data=data)
        return replace(self, kept=kept)

    def _frame(self, index: int) -> LoadedFrame:
        if index not in self.kept:
            raise DamagedError("it is no longer kept")
        return self.kept[index]
