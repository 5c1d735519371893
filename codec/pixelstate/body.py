"""The parts of a frame that follow its header."""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from codec.errors import DamagedError
from codec.pixelstate.header import pack_length, parse_length
from codec.pixelstate.light import UNCHANGED, Light
from codec.pixelstate.rangecoder import Contexts
from codec.pixelstate.syntax import CONTEXT_COUNT
from codec.settings import MAX_TOLERANCE

_FIXED = struct.Struct("3B")
_LIGHT = struct.Struct("6b")
_HAS_LIGHT = 0x80


@dataclass(frozen=True)
class Precision:
    tolerance: int
    moving_step: int
    stationary_step: int


@dataclass(frozen=True, eq=False)
class Body:
    precision: Precision
    light: Light = UNCHANGED
    jpeg: bytes = b""  # in standalone frames only
    resume: Contexts | None = None  # what the next frame starts with, in a restart frame
    blocks: bytes = b""

    def __bytes__(self) -> bytes:
        precision, lit = self.precision, self.light != UNCHANGED
        first = precision.tolerance | _HAS_LIGHT * lit
        parts = [_FIXED.pack(first, precision.moving_step, precision.stationary_step)]
        if lit:
            parts.append(_LIGHT.pack(*self.light))
        if self.jpeg:
            for part in (self.jpeg, b"" if self.resume is None else _pack_contexts(self.resume)):
                parts += pack_length(len(part)), part
        return b"".join([*parts, self.blocks])

    @classmethod
    def parse(cls, data: bytes, standalone: bool) -> Body:
        fixed, data = _take(data, _FIXED.size)
        first, *steps = _FIXED.unpack(fixed)
        precision = Precision(first & ~_HAS_LIGHT, *steps)
        if precision.tolerance > MAX_TOLERANCE:
            raise DamagedError("the pixel-state frame's tolerance is out of range")
        light, jpeg, resume = UNCHANGED, b"", b""
        if first & _HAS_LIGHT:
            packed, data = _take(data, _LIGHT.size)
            light = _LIGHT.unpack(packed)
        if standalone:
            jpeg, data = _take_counted(data)
            resume, data = _take_counted(data)
        return cls(precision, light, jpeg, _parse_contexts(resume) if resume else None, data)


def _take(data: bytes, count: int) -> tuple[bytes, bytes]:
    if count > len(data):
        raise DamagedError("a part of the pixel-state frame runs past its end")
    return data[:count], data[count:]


def _take_counted(data: bytes) -> tuple[bytes, bytes]:
    count, start = parse_length(data, 0)
    return _take(data[start:], count)


def _pack_contexts(contexts: Contexts) -> bytes:
    planes = [(contexts >> shift).astype(np.uint8) for shift in (16, 8, 0)]
    return zlib.compress(np.concatenate(planes).tobytes(), wbits=-15)


def _parse_contexts(packed: bytes) -> Contexts:
    inflater = zlib.decompressobj(-15)
    try:
        data = inflater.decompress(packed, 3 * CONTEXT_COUNT + 1)
    except zlib.error:
        data = b""
    if len(data) != 3 * CONTEXT_COUNT or not inflater.eof:
        raise DamagedError("the pixel-state frame's contexts are malformed")
    high, low, count = np.frombuffer(data, np.uint8).reshape(3, -1).astype(np.int32)
    contexts: Contexts = high << 16 | low << 8 | count
    return contexts
