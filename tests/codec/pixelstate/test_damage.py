"""Frames that are damaged, out of order or from another version."""

import hashlib
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import codec.pixelstate
from benchmarks.common import ROOT
from codec.errors import DamagedError
from codec.pictures.picture import VideoFormat
from codec.pixelstate import PROFILE
from codec.pixelstate.body import Body
from codec.pixelstate.header import pack_frame, parse_frame, seal
from tests.codec.pixelstate.clips import decode, describe, encode, format_of, ground, with_box

CLIP = [with_box(ground(37, 29), left, 5, 12) for left in range(0, 30, 6)]
FORMAT = format_of(CLIP)


@pytest.fixture(scope="module")
def frames():
    return encode(CLIP)


def test_any_flipped_or_missing_byte_is_refused_and_changes_nothing(frames):
    decoder = PROFILE.decoder(FORMAT)
    for frame, expected in zip(frames, decode(frames, FORMAT)[0], strict=True):
        for at in range(len(frame)):
            for bad in (frame[:at], frame[:at] + bytes([frame[at] ^ 1]) + frame[at + 1 :]):
                with pytest.raises(DamagedError):
                    PROFILE.verify(bad, describe(frame))
                with pytest.raises(DamagedError):
                    decoder.apply(bad, key=False)
        decoder.apply(frame, key=False)
        assert np.array_equal(np.dstack(decoder.planes()), expected)


def test_a_frame_that_fails_in_its_last_block_changes_nothing(frames):
    decoder = PROFILE.decoder(FORMAT)
    decoder.apply(frames[0], key=True)
    header, body = parse_frame(frames[1])
    with pytest.raises(DamagedError, match="do not fill"):
        decoder.apply(pack_frame(header.id, False, header.shares, body + b"\0"), key=False)
    for frame in frames[1:]:
        decoder.apply(frame, key=False)
    assert np.array_equal(np.dstack(decoder.planes()), decode(frames, FORMAT)[0][-1])


@pytest.mark.parametrize("order", [[1], [0, 2], [0, 1, 1]])
def test_a_diff_needs_its_base(frames, order):
    with pytest.raises(DamagedError, match="needs the frame before"):
        decode([frames[index] for index in order], FORMAT)


def test_a_newer_version_is_refused_by_name(frames):
    with pytest.raises(DamagedError, match="version 2 is unknown"):
        describe(seal(b"\x21" + frames[0][1:]))


def test_a_background_of_another_size_is_refused(frames):
    with pytest.raises(DamagedError, match="the picture's size"):
        decode(frames, VideoFormat(38, 29, "rgb"))


def test_a_background_of_many_scans_is_refused(frames):
    header, data = parse_frame(frames[0])
    body = Body.parse(data, standalone=True)
    jpeg = body.jpeg[:-2] + body.jpeg[body.jpeg.index(b"\xff\xda") :]
    with pytest.raises(DamagedError, match="one-scan"):
        decode([pack_frame(1, True, header.shares, bytes(replace(body, jpeg=jpeg)))], FORMAT)


def test_fuzzed_frames_stay_inside_every_array(frames, tmp_path):
    exact = encode(CLIP, tolerance=0)
    runs = [frames, exact, [PROFILE.restart(FORMAT, frames[:2]), *frames[2:]]]
    (tmp_path / "runs").write_bytes(pickle.dumps((FORMAT, runs)))
    # numba's cache does not tell checked code from unchecked, so this one has a folder of its own.
    package = Path(codec.pixelstate.__file__).parent
    sources = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(package.glob("*.py"))))
    cache = ROOT / ".pytest_cache" / "bounds-checked" / sources.hexdigest()[:16]
    result = subprocess.run(
        [sys.executable, "-m", "tests.codec.pixelstate.fuzz", tmp_path / "runs", "1500"],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(cache)},
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert (result.returncode, result.stderr) == (0, "")
    refused, decoded = map(int, result.stdout.split())
    assert refused > 300 and decoded > 100
