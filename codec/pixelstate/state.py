"""All that a decoder remembers between frames. Each frame makes a new state."""

from __future__ import annotations

from dataclasses import dataclass, replace

import cv2
import numpy as np

from codec.pictures.picture import Plane, VideoFormat
from codec.pixelstate.background import decode_jpeg
from codec.pixelstate.block import (
    BLOCK,
    MARGIN,
    QUAD,
    SHOWN_MOVING,
    SHOWN_SIMILAR,
    SHOWN_STATIONARY,
    Canvas,
    Modes,
)
from codec.pixelstate.body import Precision
from codec.pixelstate.header import WHOLE_SHARE
from codec.pixelstate.light import UNCHANGED, Light, relight
from codec.pixelstate.rangecoder import Contexts, new_contexts
from codec.pixelstate.syntax import CONTEXT_COUNT


@dataclass(frozen=True, eq=False)
class DecoderState:
    jpeg: bytes
    plate: Plane  # the JPEG, decoded
    light: Light
    background: Plane  # the plate in that light
    picture: Plane
    modes: Modes
    states: Plane
    contexts: Contexts

    @classmethod
    def opening(cls, jpeg: bytes, format: VideoFormat) -> DecoderState:
        """What a standalone frame is a diff against."""
        plate = to_padded_planes(decode_jpeg(jpeg, format.width, format.height))
        _, rows, columns = plate.shape
        modes = np.zeros((rows // QUAD, columns // QUAD), np.int8)
        states = np.zeros((rows, columns), np.uint8)
        return cls(jpeg, plate, UNCHANGED, plate, plate, modes, states, new_contexts(CONTEXT_COUNT))

    def lit(self, light: Light) -> DecoderState:
        """The state with its background in this light, and its picture changed by as much."""
        if light == self.light:
            return self
        change = tuple(new - old for new, old in zip(light, self.light, strict=True))
        background, picture = relight(self.plate, light), relight(self.picture, change)
        return replace(self, light=light, background=background, picture=picture)

    def canvas(self, precision: Precision, modes: Modes) -> Canvas:
        """Where the next frame is painted."""
        _, rows, columns = self.picture.shape
        reference = np.empty((3, rows + 2 * MARGIN, columns + 2 * MARGIN), np.uint8)
        for plane, bordered in zip(self.picture, reference, strict=True):
            cv2.copyMakeBorder(
                plane, MARGIN, MARGIN, MARGIN, MARGIN, cv2.BORDER_REPLICATE, dst=bordered
            )
        return Canvas(
            picture=self.background.copy(),
            background=self.background,
            reference=reference,
            modes=modes,
            previous_modes=self.modes,
            labels=np.zeros(modes.shape, np.int32),
            states=np.zeros((rows, columns), np.uint8),
            tolerance=precision.tolerance,
            moving_step=precision.moving_step,
            stationary_step=precision.stationary_step,
        )

    def after(self, canvas: Canvas, contexts: Contexts) -> DecoderState:
        picture, modes, states = canvas.picture, canvas.modes, canvas.states
        return replace(self, picture=picture, modes=modes, states=states, contexts=contexts)

    def shares(self, format: VideoFormat) -> tuple[int, int, int]:
        states = self.states[: format.height, : format.width]
        moving, stationary, similar = (
            int(np.count_nonzero(states == shown)) * WHOLE_SHARE // states.size
            for shown in (SHOWN_MOVING, SHOWN_STATIONARY, SHOWN_SIMILAR)
        )
        return moving, stationary, similar


def to_padded_planes(rgb: Plane) -> Plane:
    """Planes of whole blocks, with the last row and column repeated."""
    below, beside = -rgb.shape[0] % BLOCK, -rgb.shape[1] % BLOCK
    if below or beside:
        rgb = np.pad(rgb, ((0, below), (0, beside), (0, 0)), "edge")
    planes = np.empty((3, *rgb.shape[:2]), np.uint8)
    cv2.split(rgb, list(planes))
    return planes
