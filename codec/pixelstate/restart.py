"""A standalone frame that leaves a decoder in the very state that a run of frames does."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError
from codec.pictures.picture import VideoFormat
from codec.pixelstate.block import (
    FROM_BACKGROUND,
    FROM_NEIGHBOURS,
    HELD,
    QUAD,
    REPAINTED,
    new_block,
)
from codec.pixelstate.body import Body, Precision
from codec.pixelstate.decoder import PixelStateDecoder, code_blocks
from codec.pixelstate.header import pack_frame
from codec.pixelstate.rangecoder import writer, written
from codec.pixelstate.state import DecoderState

_EXACT = Precision(0, 0, 0)


def restart_frame(stored: VideoFormat, run: Sequence[bytes]) -> bytes:
    """The run's JPEG and contexts as they are, and every quad but the background's losslessly."""
    decoder = PixelStateDecoder(stored)
    for frame in run:
        decoder.apply(frame, key=False)
    if (last := decoder.state) is None:
        raise DamagedError("there is no frame to restart from")
    if len(run) == 1:
        return run[0]
    state = DecoderState.opening(last.jpeg, stored).lit(last.light)
    canvas = state.canvas(_EXACT, np.where(last.modes == HELD, REPAINTED, last.modes))
    over_background = last.picture.astype(np.int16) - last.background
    smoother = _roughness(over_background) < _roughness(last.picture.astype(np.int16))
    canvas.labels[:] = np.where(smoother, FROM_BACKGROUND, FROM_NEIGHBOURS)
    coder = writer(state.contexts, last.picture.size)
    code_blocks(coder, canvas, last.picture, new_block())
    body = Body(_EXACT, last.light, last.jpeg, last.contexts, written(coder))
    shares = state.after(canvas, last.contexts).shares(stored)
    return pack_frame(decoder.frame_id, True, shares, bytes(body))


def _roughness(planes: NDArray[np.int16]) -> NDArray[np.int64]:
    """By quad, how badly green follows from the pixels to the left and above."""
    green = np.pad(planes[1], ((1, 0), (1, 0)), "edge")
    misses = np.abs(np.diff(np.diff(green, axis=0), axis=1))
    rows: NDArray[np.int64] = misses.reshape(-1, QUAD, misses.shape[1]).sum(axis=1)
    return np.add.reduceat(rows, np.arange(0, rows.shape[1], QUAD), axis=1)
