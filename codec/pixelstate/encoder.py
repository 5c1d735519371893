"""The published encoder: three states, position labels, LZ and Huffman coding."""

from __future__ import annotations

import zlib
from collections import deque

import cv2
import numpy as np

from codec.kernels import kernel
from codec.picture import TICKS_PER_SECOND, Picture, Plane, VideoFormat
from codec.pixelstate.decoder import PixelStateDecoder, pack
from codec.profile import Job, StoredFrame, frame_ids
from codec.settings import Settings
from codec.video.convert import to_rgb


@kernel
def _search(rgb: Plane, previous: Plane, states: Plane, labels: Plane, tolerance: int) -> None:
    height, width = states.shape
    for y in range(height):
        for x in range(width):
            best = tolerance + 1
            for label in range(256 if states[y, x] == 1 else 0):
                v, u = y + (label >> 4) - 8, x + (label & 15) - 8
                if 0 <= v < height and 0 <= u < width:
                    error = 0
                    for c in range(3):
                        error = max(error, abs(np.int64(rgb[y, x, c]) - previous[v, u, c]))
                    if error < best:
                        best, labels[y, x], states[y, x] = error, label, 3


class PixelStateEncoder:
    def __init__(self, source: VideoFormat, settings: Settings) -> None:
        self._tolerance = settings.tolerance
        self._ids = frame_ids()
        self._decoder = PixelStateDecoder(source)
        self._past: deque[Plane] = deque(maxlen=2)
        self._key_ticks = 0

    def push(self, picture: Picture, *, key: bool = False, background: bool = True) -> list[Job]:
        rgb, decoder, jpeg = to_rgb(picture), self._decoder, b""
        if key or not self._past:
            self._past.clear()
            self._past.append(rgb)
            self._model = rgb.astype(np.float32)
            key = True
        moving = np.max([cv2.absdiff(rgb, past).max(2) for past in self._past], 0) > 15
        self._past.append(rgb)
        plate, previous = decoder.plate, decoder.rgb
        if key or picture.time_ticks - self._key_ticks >= 8 * TICKS_PER_SECOND:
            self._key_ticks = picture.time_ticks
            coded = cv2.imencode(".jpg", self._model.astype(np.uint8))[1]
            jpeg, plate = coded.tobytes(), np.asarray(cv2.imdecode(coded, cv2.IMREAD_COLOR))
            previous = plate
        states = np.where(cv2.absdiff(rgb, plate).max(2) > 24, 2, 0).astype(np.uint8)
        states[moving | (states == 2) & (cv2.absdiff(rgb, previous).max(2) > 24)] = 1
        cv2.accumulateWeighted(rgb, self._model, 0.05, (states == 0).view(np.uint8))
        labels = np.zeros_like(states)
        _search(rgb, previous, states, labels, self._tolerance)
        body = zlib.compress(b"".join(map(bytes, (states, labels[states == 3], rgb[states == 1]))))
        data = pack(next(self._ids), jpeg, states, body)
        decoder.apply(data, key=bool(jpeg))
        return [lambda: StoredFrame(data, picture.time_ticks, picture.duration_ticks)]

    def flush(self) -> list[Job]:
        return []
