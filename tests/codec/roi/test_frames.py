"""Stored frames as other decoders, and damage, find them."""

import io
import shutil
import struct
import subprocess
import zlib
from dataclasses import replace

import av
import numpy as np
import pytest
from PIL import Image

from codec import Video
from codec.errors import DamagedError, RoistreamError
from codec.jpeg2000 import codestream, openjpeg
from codec.pictures.picture import VideoFormat
from codec.roi import PROFILE, frame
from codec.video.frames import PIXEL_FORMATS, to_planes
from tests.coding import encode, luma_psnr, same_planes, store
from tests.footage import SMALL, yard

OBJECT = np.s_[42:62, 8:28]


@pytest.fixture(scope="module")
def pictures():
    return yard(3)


@pytest.fixture(scope="module")
def data(pictures):
    return encode(pictures)[2].data


def described(data):
    return frame.describe(lambda count: data[:count])


def decoded(payload):
    return next([p.astype(np.uint8) for p in planes] for planes in openjpeg.decompress(payload))


def test_every_component_declares_a_shift(data):
    segments = [segment for segment, _ in codestream.walk(lambda _: data)]
    shifts = [segment.body for segment in segments if segment.marker == codestream.RGN]
    assert [body[:2] for body in shifts] == [b"\0\0", b"\1\0", b"\2\0"]
    assert all(body[2] > 0 for body in shifts)


def test_the_object_comes_first_and_every_layer_adds_quality(pictures, data):
    info = described(data)
    rungs = range(1, len(info.rung_bytes) + 1)
    views = [decoded(frame.truncate(data, info, count)) for count in rungs]
    layers = views[info.resolutions - 1 :: info.resolutions]
    inside = [luma_psnr(planes, pictures[2], OBJECT) for planes in layers]
    overall = [luma_psnr(planes, pictures[2]) for planes in layers]
    assert len(layers) == 8
    assert inside[0] < inside[1] < inside[2] < inside[3]
    assert inside[3] > 40
    assert overall[3] < 25 < overall[4] < overall[5] < overall[6] < overall[7]
    assert frame.truncate(data, info, len(info.rung_bytes)) == data


@pytest.mark.parametrize("settings", [{"quality": 20}, {}, {"quality": 55}, {"lossless": True}])
def test_ffmpeg_decodes_whole_frames_as_we_do(pictures, settings):
    for stored in encode(pictures, **settings):
        (picture,) = av.CodecContext.create("jpeg2000", "r").decode(av.Packet(stored.data))
        planes = [
            np.frombuffer(plane, np.uint8).reshape(-1, plane.line_size)[:, : plane.width]
            for plane in picture.planes
        ]
        assert same_planes(planes, decoded(stored.data))


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.parametrize("layout", PIXEL_FORMATS)
@pytest.mark.parametrize("settings", [{"quality": 25}, {}, {"quality": 55}, {"lossless": True}])
def test_the_installed_ffmpeg_and_pyav_play_a_file_exactly(layout, settings, tmp_path):
    moving = yard(4, VideoFormat(331, 203, layout), noise=0.0 if settings else 1.0)
    path = store(tmp_path / "a.mj2", [*moving, replace(moving[-1], time_ticks=10**5)], **settings)
    with Video(path) as video:
        ours = [frame.planes for frame in video]
    command = ["ffmpeg", "-v", "error", "-i", path, "-vsync", "0", "-f", "rawvideo", "-"]
    done = subprocess.run(command, capture_output=True, check=True)
    samples = [[np.dstack(planes)] if layout == "rgb" else planes for planes in ours]
    assert done.stderr == b""
    assert done.stdout == b"".join(plane.tobytes() for planes in samples for plane in planes)
    with av.open(path) as container:
        for theirs, planes in zip(container.decode(), ours, strict=True):
            assert same_planes(to_planes(theirs, moving[0].format), planes)


def test_pillow_opens_an_rgb_frame():
    pictures = yard(2, VideoFormat(67, 45, "rgb"))
    with Image.open(io.BytesIO(encode(pictures, lossless=True)[1].data)) as image:
        assert np.array_equal(np.asarray(image), np.dstack(pictures[1].planes))


def test_a_diff_is_verified_without_its_background(data):
    info = described(data)
    assert info.diff_bytes < len(data) / 2
    frame.verify(data[: info.diff_bytes], info)
    with pytest.raises(DamagedError, match="as long as"):
        frame.verify(data[: info.diff_bytes - 1], info)


def test_every_flipped_byte_and_every_cut_is_noticed(data):
    for at in range(len(data)):
        flipped = data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :]
        for damaged in (flipped, data[:at]) if at != described(data).diff_bytes else (flipped,):
            with pytest.raises(DamagedError):
                frame.verify(damaged, described(damaged))


def resealed(data, original):
    """With the header's checksum made right again, so that the checks behind it are reached."""
    end = described(original).header_bytes - codestream.TILE_HEADER_BYTES - 4
    checksum = zlib.crc32(data[:57] + data[59:end])
    return data[:end] + struct.pack(">I", checksum) + data[end + 4 :]


def test_a_later_version_is_named_as_such(data):
    with pytest.raises(RoistreamError, match="unknown version"):
        described(resealed(data.replace(b"ROId\x01", b"ROId\x02"), data))


def test_a_header_that_claims_a_huge_picture_never_reaches_openjpeg(data):
    huge = resealed(data[:8] + struct.pack(">II", 2**20, 2**20) + data[16:], data)
    with pytest.raises(DamagedError, match="does not match"):
        PROFILE.decoder(SMALL).apply(huge, key=True)


def test_fuzzed_frames_decode_or_leave_the_picture_alone(data):
    rng, decoder = np.random.default_rng(0), PROFILE.decoder(SMALL)
    decoder.apply(data, key=True)
    header_bytes, refused = described(data).header_bytes, 0
    for trial in range(1500):
        damaged = bytearray(data)
        for at in rng.integers(0, header_bytes if trial % 3 else len(data), rng.integers(1, 4)):
            damaged[at] = rng.integers(256)
        before = decoder.planes()
        try:
            decoder.apply(resealed(bytes(damaged), data), key=trial % 2 == 0)
        except RoistreamError:
            refused += 1
            assert same_planes(decoder.planes(), before)
    assert 300 < refused < 1400
