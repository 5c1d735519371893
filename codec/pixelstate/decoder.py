"""The pixel-state decoder."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError
from codec.pictures.cells import Cells
from codec.pictures.picture import Plane, VideoFormat
from codec.pixelstate.block import MOVING, REPAINTED, Canvas, block_kernel, new_block
from codec.pixelstate.body import Body
from codec.pixelstate.header import parse_frame
from codec.pixelstate.painting import begin_block, paint_block
from codec.pixelstate.prediction import load_quad
from codec.pixelstate.rangecoder import Coder, ran_out, read_whole, reader
from codec.pixelstate.state import DecoderState


class PixelStateDecoder:
    def __init__(self, stored: VideoFormat) -> None:
        self._format = stored
        self.state: DecoderState | None = None
        self.frame_id = 0

    def apply(self, payload: bytes, *, key: bool, cells: Cells | None = None) -> None:
        """A frame says itself whether it is standalone, and always sets the whole picture."""
        header, data = parse_frame(payload)
        body = Body.parse(data, header.standalone)
        if header.standalone:
            state = DecoderState.opening(body.jpeg, self._format)
        elif self.state is not None and header.id == self.frame_id + 1:
            state = self.state
        else:
            raise DamagedError("the pixel-state frame needs the frame before it, which is missing")
        state = state.lit(body.light)
        canvas = state.canvas(body.precision, np.zeros_like(state.modes))
        coder = reader(state.contexts.copy(), body.blocks)
        code_blocks(coder, canvas, state.picture, new_block())
        if not read_whole(coder):
            raise DamagedError("the pixel-state frame's blocks do not fill the picture exactly")
        self.state = state.after(canvas, coder.contexts if body.resume is None else body.resume)
        self.frame_id = header.id

    def planes(self) -> tuple[Plane, ...]:
        if self.state is None:
            return tuple(self._blank() for _ in range(3))
        return tuple(self._cropped(plane) for plane in self.state.picture)

    def overlay(self) -> Plane:
        return self._blank() if self.state is None else self._cropped(self.state.states)

    def _blank(self) -> Plane:
        return np.zeros((self._format.height, self._format.width), np.uint8)

    def _cropped(self, plane: Plane) -> Plane:
        return plane[: self._format.height, : self._format.width].copy()


@block_kernel
def code_blocks(coder: Coder, canvas: Canvas, source: Plane, blocks: NDArray[np.void]) -> None:
    """Read a frame's blocks; or write `source` exactly, by the modes and labels given."""
    block = blocks[0]
    for row in range(0, canvas.modes.shape[0], 2):
        for column in range(0, canvas.modes.shape[1], 2):
            highest = begin_block(coder, canvas, block, row, column)
            if highest >= REPAINTED:
                if not coder.registers.reading:
                    for quad in range(4):
                        load_quad(source, block, quad, block.wanted)
                paint_block(coder, canvas, block, int(highest == MOVING))
                if ran_out(coder):
                    return
