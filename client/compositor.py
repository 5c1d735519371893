"""Turns wire messages into pictures, with no I/O. See docs/wire-format.md."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from codec import wire
from codec.errors import DamagedError
from codec.pictures.cells import Cells
from codec.pictures.limits import MAX_FRAME_BYTES
from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.pictures.view import View, window, windows
from codec.profile import Decoder, get_profile
from codec.settings import Region

if TYPE_CHECKING:
    from codec.roi.decoder import RoiDecoder


class Compositor:
    """Must get every message in order, those of frames that nobody looks at too."""

    def __init__(self) -> None:
        self.hello: wire.Hello | None = None
        self.frame: wire.Frame | None = None  # the last one applied
        self.current = False  # all of the view's area shows that frame
        self._decoder: Decoder | None = None
        self._kept = bytearray()

    @property
    def view(self) -> View:
        assert self.hello
        return self.hello.view or View.of(self.hello.format)

    def apply(self, message: wire.Message) -> bool:
        """Whether there is a picture to show. After DamagedError the picture is as it was."""
        if isinstance(message, wire.Hello):
            self._greet(message)
        elif isinstance(message, wire.Ground):
            self._move_ground(message)
        elif isinstance(message, wire.Frame):
            self._paint(message)
        elif isinstance(message, wire.Refine):
            self._refine(message)
        shows = message.show if isinstance(message, wire.Refine) else type(message) is wire.Frame
        self.current |= shows
        return shows

    def picture(self, region: Region | None = None, width: int | None = None) -> Picture:
        """A copy of the view, or of another part of its area, and no wider than `width`."""
        assert self.hello and self.frame and self._decoder
        region = region or self.view.region
        if self.hello.profile == "roi":
            planes = self._roi.planes(region)
        else:
            planes = (*windows(self._decoder.planes(), self.hello.format, region),)
        shown = self._shown_format(region, width)
        fitted = tuple(map(resized, planes, shown.plane_shapes))
        return Picture(shown, fitted, self.frame.time_ticks, self.frame.duration_ticks)

    def overlay(self, region: Region | None = None, width: int | None = None) -> Plane:
        """For each pixel of `picture`, an index into the profile's `overlay_labels`."""
        assert self.hello and self._decoder
        region = region or self.view.region
        if self.hello.profile == "roi":
            labels = self._roi.overlay(region)
        else:
            labels = window(self._decoder.overlay(), region, 0, 0)
        return resized(labels, self._shown_format(region, width).plane_shapes[0], blend=False)

    @property
    def _roi(self) -> RoiDecoder:
        if not (self.hello and self.hello.profile == "roi"):
            raise DamagedError("only an ROI stream has views, repairs and a ground")
        return cast("RoiDecoder", self._decoder)

    def _shown_format(self, region: Region, width: int | None) -> VideoFormat:
        assert self.hello
        across, down = (-(-side >> self.view.halvings) for side in (region.width, region.height))
        if width and width <= across:
            across, down = width, max(round(region.height * width / region.width), 1)
        return replace(self.hello.format, width=across, height=down)

    def _greet(self, hello: wire.Hello) -> None:
        known, self.hello = self.hello, hello
        if not known or (known.profile, known.format) != (hello.profile, hello.format):
            self._decoder = get_profile(hello.profile).decoder(hello.format)
            self.frame, self._kept, self.current = None, bytearray(), False
        elif known.view != hello.view:
            self.current = False
        if hello.view or hello.profile == "roi":
            self._roi.look(self.view)

    def _move_ground(self, ground: wire.Ground) -> None:
        decoder, saved, restored = (
            self._roi,
            self._cells(ground.saved),
            self._cells(ground.restored),
        )
        if saved:
            decoder.save_ground(saved)
        if restored:
            decoder.restore_ground(restored)

    def _paint(self, frame: wire.Frame) -> None:
        if self._decoder is None:
            raise DamagedError("a frame comes before the stream's greeting")
        if self.frame is None and not frame.key:
            raise DamagedError("a diff comes before any keyframe")
        self._decoder.apply(frame.payload, key=frame.key, cells=self._cells(frame.cells))
        self.frame = frame
        if frame.keep:
            self._kept = bytearray(frame.payload)

    def _refine(self, refine: wire.Refine) -> None:
        if not (self.hello and self._decoder and self.frame) or refine.offset > len(self._kept):
            raise DamagedError("a repair builds on bytes that never came")
        if refine.offset + len(refine.data) > MAX_FRAME_BYTES:
            raise DamagedError("a repair is past the limit on a frame's size")
        self._kept[refine.offset :] = refine.data
        if not refine.rungs:
            return
        profile, kept = get_profile(self.hello.profile), bytes(self._kept)
        info = profile.describe(lambda _: kept)
        if refine.rungs > len(info.rung_bytes) or len(kept) < info.rung_bytes[refine.rungs - 1]:
            raise DamagedError("a repair paints more than has come")
        payload = profile.payload(kept, info, refine.rungs)
        self._roi.apply(payload, key=True, cells=self._cells(refine.cells), ground=refine.ground)

    def _cells(self, packed: bytes) -> Cells | None:
        assert self.hello
        size = self.hello.format.width, self.hello.format.height
        return Cells.parse(packed, *size) if packed else None


def resized(plane: Plane, shape: tuple[int, int], *, blend: bool = True) -> Plane:
    if plane.shape[:2] == shape:
        return np.ascontiguousarray(plane)
    import cv2

    # Averaging is dear, and needed only where plain interpolation would skip pixels.
    method = cv2.INTER_AREA if 2 * shape[0] < len(plane) else cv2.INTER_LINEAR
    scaled = cv2.resize(plane, shape[::-1], interpolation=method if blend else cv2.INTER_NEAREST)
    return np.asarray(scaled, np.uint8)
