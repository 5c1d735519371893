"""The published decoder."""

from __future__ import annotations

import zlib

import cv2
import numpy as np

from codec.cells import Cells
from codec.errors import DamagedError
from codec.picture import Plane, VideoFormat
from codec.pixelstate.header import WHOLE_SHARE, pack_frame, pack_length, parse_frame, parse_length


def pack(frame_id: int, jpeg: bytes, states: Plane, body: bytes) -> bytes:
    a, b, c = (int((states == state).mean() * WHOLE_SHARE) for state in (1, 2, 3))
    return pack_frame(frame_id, bool(jpeg), (a, b, c), pack_length(len(jpeg)) + jpeg + body)


class PixelStateDecoder:
    def __init__(self, stored: VideoFormat) -> None:
        self.rgb = self.plate = np.zeros((stored.height, stored.width, 3), np.uint8)
        self.states = np.zeros((stored.height, stored.width), np.uint8)
        self.id, self.jpeg = 0, b""

    def apply(self, payload: bytes, *, key: bool, cells: Cells | None = None) -> None:
        header, body = parse_frame(payload)
        if not header.standalone and header.id != self.id + 1:
            raise DamagedError("the pixel-state frame needs the frame before it")
        length, start = parse_length(body, 0)
        jpeg, plate, previous = self.jpeg, self.plate, self.rgb
        if header.standalone:
            jpeg = body[start : start + length]
            coded = np.frombuffer(jpeg, np.uint8)
            previous = plate = np.asarray(cv2.imdecode(coded, cv2.IMREAD_COLOR))
        data = np.frombuffer(zlib.decompress(body[start + length :]), np.uint8)
        states = data[: self.states.size].reshape(self.states.shape)
        y, x = np.nonzero(states == 3)
        labels, values = np.split(data[states.size :], [len(y)])
        rgb = np.where(states[..., None] == 0, plate, previous)
        rgb[y, x] = previous[y + (labels >> 4) - 8, x + (labels & 15) - 8]
        rgb[states == 1] = values.reshape(-1, 3)
        self.id, self.jpeg, self.plate, self.rgb, self.states = header.id, jpeg, plate, rgb, states

    def planes(self) -> tuple[Plane, ...]:
        return tuple(self.rgb[..., channel].copy() for channel in range(3))

    def overlay(self) -> Plane:
        return self.states.copy()
