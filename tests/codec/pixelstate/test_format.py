"""The frame format stays as it is stored and documented."""

import hashlib
from pathlib import Path

import numpy as np
from hypothesis import given, settings

from codec.pictures.picture import VideoFormat
from codec.pixelstate import PROFILE
from tests.codec.pixelstate.clips import decode, describe, encode, format_of
from tests.codec.pixelstate.reference import Reference
from tests.codec.pixelstate.test_properties import clips, tolerances


def test_stored_frames_of_version_1_decode_as_they_always_did():
    """They hold motion, a change of light, a restart and exact samples."""
    data, frames = (Path(__file__).parent / "version1.frames").read_bytes(), []
    while data:
        (size,) = describe(data).rung_bytes
        frames.append(data[:size])
        data = data[size:]
    pictures, _ = decode(frames, VideoFormat(45, 30, "rgb"))
    digest = hashlib.sha256(pictures.tobytes()).hexdigest()
    assert digest == "4bfe1a70703b923c4c937810585af43fda9b94092cf4d9074b8e1b8a8d0e882c"


@settings(max_examples=12)
@given(clips(), tolerances)
def test_a_decoder_written_from_the_manual_agrees(clip, tolerance):
    video_format, reference = format_of(clip), Reference()
    frames = encode(clip, tolerance=tolerance)
    frames += [PROFILE.restart(video_format, frames[:3]), *frames[3:]]
    for frame, picture in zip(frames, decode(frames, video_format)[0], strict=True):
        padded = reference.decode(frame)
        assert np.array_equal(padded[: video_format.height, : video_format.width], picture)
