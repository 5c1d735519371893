"""A standalone frame that leaves a decoder in the very state that a run of frames does."""

import zlib
from collections.abc import Sequence

import numpy as np

from codec.picture import VideoFormat
from codec.pixelstate.decoder import PixelStateDecoder, pack


def restart_frame(stored: VideoFormat, run: Sequence[bytes]) -> bytes:
    decoder = PixelStateDecoder(stored)
    for frame in run:
        decoder.apply(frame, key=False)
    states = (decoder.states != 0).astype(np.uint8)
    body = zlib.compress(bytes(states) + bytes(decoder.rgb[states == 1]))
    return pack(decoder.id, decoder.jpeg, states, body)
