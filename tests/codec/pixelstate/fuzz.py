"""Feeds the decoder damaged frames whose CRC is right. Run with NUMBA_BOUNDSCHECK=1.

python -m tests.codec.pixelstate.fuzz FRAMES.pickle ROUNDS
"""

import pickle
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from codec.errors import DamagedError
from codec.pixelstate import PROFILE
from codec.pixelstate.body import Body, Precision
from codec.pixelstate.header import pack_frame, parse_frame


def mangled(data, rng):
    data = bytearray(data)
    at = rng.integers(len(data))
    kind = rng.integers(4)
    if kind == 0:
        data[at] ^= 1 << rng.integers(8)
    elif kind == 1:
        del data[at : at + rng.integers(1, 200)]
    else:
        count = rng.integers(1, 3000)
        data[at:] = rng.bytes(count) if kind == 2 else bytes([rng.choice([0, 255])]) * count
    return bytes(data)


def damaged(frame, rng):
    header, data = parse_frame(frame)
    body = Body.parse(data, header.standalone)
    kind = rng.integers(4)
    if kind == 0:
        data = mangled(data, rng)
    elif kind == 1:
        data = bytes(replace(body, blocks=mangled(body.blocks, rng)))
    elif kind == 2:
        precision = Precision(rng.choice([0, 1, 64]), *rng.integers(256, size=2))
        data = bytes(replace(body, precision=precision, light=tuple(rng.integers(-128, 128, 6))))
    elif header.standalone:
        resume = rng.choice([0, 255, 0xFFFF00, 0xFFFFFF], 1000).astype(np.int32)
        count = 1000 if body.resume is None else len(body.resume)
        data = bytes(replace(body, resume=resume[:count]))
    return pack_frame(header.id, header.standalone, header.shares, data)


def fuzz(video_format, runs, rounds):
    rng, outcomes = np.random.default_rng(0), Counter()
    for _ in range(rounds):
        run = runs[rng.integers(len(runs))]
        decoder, target = PROFILE.decoder(video_format), rng.integers(len(run))
        for index, frame in enumerate(run):
            before = decoder.state
            try:
                decoder.apply(damaged(frame, rng) if index == target else frame, key=False)
            except DamagedError:
                assert decoder.state is before
                outcomes["refused"] += 1
                break
        else:
            outcomes["decoded"] += 1
    return outcomes


if __name__ == "__main__":
    outcomes = fuzz(*pickle.loads(Path(sys.argv[1]).read_bytes()), int(sys.argv[2]))
    print(outcomes["refused"], outcomes["decoded"])
