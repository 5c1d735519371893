"""The pixel-state encoder. It holds back no pictures, so files and cameras are coded alike."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, Picture, Plane, VideoFormat
from codec.pixelstate.analysis import Analysis, drift_bound
from codec.pixelstate.background import BackgroundModel
from codec.pixelstate.block import (
    MOVING,
    REPAINTED,
    Canvas,
    Labels,
    block_kernel,
    new_block,
    quad_mode,
)
from codec.pixelstate.body import Body, Precision
from codec.pixelstate.header import pack_frame
from codec.pixelstate.light import follow_light
from codec.pixelstate.painting import begin_block, correction_step, paint_block
from codec.pixelstate.prediction import load_quad
from codec.pixelstate.quantiser import choose_corrections, choose_levels
from codec.pixelstate.rangecoder import Coder, writer, written
from codec.pixelstate.search import choose_labels
from codec.pixelstate.state import DecoderState, to_padded_planes
from codec.pixelstate.transform import add_residual
from codec.profile import Job, StoredFrame, frame_ids
from codec.settings import Settings
from codec.video.convert import to_rgb

_KEY_INTERVAL_TICKS = 8 * TICKS_PER_SECOND


class PixelStateEncoder:
    def __init__(self, source: VideoFormat, settings: Settings) -> None:
        self._format, self._settings = source, settings
        self._ids = frame_ids()
        tolerance = settings.tolerance
        self._precision = Precision(tolerance, tolerance + 2, max(tolerance + 8, 12))
        self._key_ticks = 0
        self._state: DecoderState | None = None
        self._analysis: Analysis
        self._model: BackgroundModel
        self._labels: Labels

    def push(self, picture: Picture, *, key: bool = False, background: bool = True) -> list[Job]:
        rgb = to_rgb(picture)
        if rgb.shape[:2] != (self._format.height, self._format.width):
            raise RoistreamError("a picture's size differs from that of its video")
        planes = to_padded_planes(rgb)
        if self._state is None:
            self._analysis = Analysis(planes, self._format, self._settings)
            self._labels = np.zeros(self._analysis.moving.shape, np.int32)
        if self._state is None or key:
            self._model = BackgroundModel(planes)
        self._analysis.push(planes)
        self._model.learn(planes, self._analysis.moving)

        state, jpeg = self._state, b""
        age_ticks = picture.time_ticks - self._key_ticks
        if state is None or key or not 0 <= age_ticks < _KEY_INTERVAL_TICKS:
            self._key_ticks = picture.time_ticks
            step = self._precision.stationary_step // 2
            jpeg = self._model.jpeg(self._format.width, self._format.height, step)
            state = DecoderState.opening(jpeg, self._format)
        state = state.lit(follow_light(planes, state.picture, state.light))
        self._state, blocks = self._paint(state, planes, standalone=bool(jpeg))

        body = bytes(Body(self._precision, state.light, jpeg, blocks=blocks))
        data = pack_frame(next(self._ids), bool(jpeg), self._state.shares(self._format), body)
        frame = StoredFrame(data, picture.time_ticks, picture.duration_ticks)
        return [lambda: frame]

    def flush(self) -> list[Job]:
        return []

    def _paint(
        self, state: DecoderState, planes: Plane, *, standalone: bool
    ) -> tuple[DecoderState, bytes]:
        modes = self._analysis.modes(state, self._precision.stationary_step, standalone)
        canvas = state.canvas(self._precision, modes)
        coder = writer(state.contexts.copy(), planes.size)
        bound = drift_bound(self._settings.tolerance)
        _encode_blocks(coder, canvas, planes, self._labels, bound, new_block())
        self._labels = canvas.labels
        return state.after(canvas, coder.contexts), written(coder)


@block_kernel
def _encode_blocks(
    coder: Coder,
    canvas: Canvas,
    source: Plane,
    earlier: Labels,
    stationary_bound: int,
    blocks: NDArray[np.void],
) -> None:
    block = blocks[0]
    for row in range(0, canvas.modes.shape[0], 2):
        for column in range(0, canvas.modes.shape[1], 2):
            highest = begin_block(coder, canvas, block, row, column)
            if highest < REPAINTED:
                continue
            painted = 0
            for quad in range(4):
                if quad_mode(canvas.modes, block, quad) >= REPAINTED:
                    painted |= 1 << quad
                    load_quad(source, block, quad, block.wanted)
            step = canvas.moving_step if highest == MOVING else canvas.stationary_step
            choose_labels(canvas, block, painted, step, earlier)
            if canvas.tolerance:
                choose_levels(block, painted, step)
                add_residual(block, step)
                for quad in range(4):
                    mode = quad_mode(canvas.modes, block, quad)
                    if mode >= REPAINTED:
                        bound = canvas.tolerance if mode == MOVING else stationary_bound
                        choose_corrections(block, quad, bound, correction_step(canvas.tolerance))
            paint_block(coder, canvas, block, int(highest == MOVING))
