"""The pixel-state profile beside MPEG-4 and x264, on the fixed-camera clips at 320x240."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np

from benchmarks.common import psnr, publish, table
from benchmarks.footage import fixed_clip, fixed_clips
from benchmarks.pixelstate_original import code_as_original
from codec.pictures.picture import TICKS_PER_SECOND, Picture, Plane, VideoFormat
from codec.pixelstate import PROFILE
from codec.settings import Settings
from codec.video.convert import convert, to_rgb
from codec.video.frames import to_frame
from codec.video.input import VideoInput

FORMAT = VideoFormat(320, 240)
SETTINGS = Settings(profile="pixelstate")
KEY_SECONDS = 8
PEER_LEAD_DB = 0.8
MOVING_LEVELS, OBJECT_LEVELS = 15, 25
# Each peer's settings from fine to coarse, and the place among them to start looking.
PEER_SETTINGS = {"mpeg4": (range(1, 32), 2), "libx264": (range(2, 51, 3), 5)}

METHOD = f"""\
Each clip is scaled to 320x240 in 4:2:0, so that the peers lose nothing to a change of layout, and
coded whole at the default tolerance of {SETTINGS.tolerance}. All have a keyframe every \
{KEY_SECONDS} s. Sizes count frames,
not containers. *Saving* is against 24-bit RGB. PSNR is over R, G and B, from the error pooled over
the clip. The regions come from the source alone, and so are the same for every codec: a *moving*
pixel has a channel more than {MOVING_LEVELS} levels from the frame before, and an *object* pixel \
one more than {OBJECT_LEVELS} from
the clip's median picture. The peers (FFmpeg's mpeg4 at a fixed quantiser; x264 medium by CRF, with
B-frames) are interpolated between their two nearest settings to a whole-picture PSNR \
{PEER_LEAD_DB} dB
above ours. *Original* is [the coder that the profile refines](pixelstate.md#method).\
"""


class Score(NamedTuple):
    frame_bytes: float
    whole_db: float
    objects_db: float
    moving_db: float

    def columns(self) -> list[str]:
        saving = 1 - self.frame_bytes / (3 * FORMAT.width * FORMAT.height)
        return [f"{self.frame_bytes:,.0f}", f"{saving:.2%}", *(f"{db:.1f}" for db in self[1:])]


class Footage:
    def __init__(self, path: Path) -> None:
        with VideoInput(path) as video:
            self.pictures = [convert(picture, FORMAT) for picture in video]
        self.rgb = np.array([to_rgb(picture) for picture in self.pictures])
        self.fps = round(TICKS_PER_SECOND / self.pictures[0].duration_ticks, 1)
        self.key_interval = round(KEY_SECONDS * self.fps)
        median = np.median(self.rgb[:: 1 + len(self.rgb) // 100], axis=0).astype(np.uint8)
        self._regions = [
            (_apart(rgb, median, OBJECT_LEVELS), _apart(rgb, before, MOVING_LEVELS))
            for rgb, before in zip(self.rgb, [self.rgb[0], *self.rgb[:-1]], strict=True)
        ]

    def score(self, total_bytes: int, decoded: Iterable[Plane]) -> Score:
        squares, pixels = np.zeros(3), np.zeros(3)
        for rgb, shown, regions in zip(self.rgb, decoded, self._regions, strict=True):
            squares += [cv2.norm(rgb, shown, cv2.NORM_L2SQR, mask) for mask in (None, *regions)]
            pixels += [rgb.size // 3, *map(cv2.countNonZero, regions)]
        return Score(total_bytes / len(self.rgb), *map(psnr, squares / (3 * pixels)))


def _apart(a: Plane, b: Plane, levels: int) -> Plane:
    return np.asarray(np.maximum.reduce(cv2.split(cv2.absdiff(a, b))) > levels, np.uint8)


def run_profile(pictures: Sequence[Picture]) -> tuple[list[bytes], float, float]:
    """The frames, and how many a second one thread encodes and decodes."""
    source = pictures[0].format
    encoder = PROFILE.encoder(source, SETTINGS)
    decoder = PROFILE.decoder(PROFILE.stored_format(source))
    start = time.perf_counter()
    frames = [job().data for picture in pictures for job in encoder.push(picture)]
    encoded = time.perf_counter()
    for frame in frames:
        decoder.apply(frame, key=False)
        decoder.planes()
    return frames, len(frames) / (encoded - start), len(frames) / (time.perf_counter() - encoded)


def decode(frames: list[bytes]) -> Iterable[Plane]:
    decoder = PROFILE.decoder(PROFILE.stored_format(FORMAT))
    for frame in frames:
        decoder.apply(frame, key=False)
        yield np.dstack(decoder.planes())


def run_peer(clip: Footage, codec: str, setting: int) -> Score:
    encoder = av.CodecContext.create(codec, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = FORMAT.width, FORMAT.height, "yuv420p"
    encoder.framerate = Fraction(clip.fps).limit_denominator(10)
    encoder.time_base = 1 / encoder.framerate
    encoder.gop_size, encoder.thread_count = clip.key_interval, 1
    quantiser = {"flags": "+qscale", "qmin": str(setting), "qmax": str(setting)}
    encoder.options = quantiser if codec == "mpeg4" else {"crf": str(setting)}
    packets = []
    for index, picture in enumerate(clip.pictures):
        frame = to_frame(picture)
        frame.pts, frame.time_base = index, encoder.time_base
        packets += encoder.encode(frame)
    packets += encoder.encode(None)
    decoder = av.CodecContext.create(codec.replace("libx", "h"), "r")
    assert isinstance(decoder, av.VideoCodecContext)
    frames = (frame for packet in [*packets, None] for frame in decoder.decode(packet))
    decoded = (np.asarray(frame.to_ndarray(format="rgb24"), np.uint8) for frame in frames)
    return clip.score(sum(packet.size for packet in packets), decoded)


def match_peer(clip: Footage, codec: str, whole_db: float) -> tuple[str, Score]:
    """The two settings on either side of that PSNR, and the score between them."""
    settings, place = PEER_SETTINGS[codec]
    near = run_peer(clip, codec, settings[place])
    direction = 1 if near.whole_db > whole_db else -1
    while 0 <= place + direction < len(settings):
        far = run_peer(clip, codec, settings[place + direction])
        if (near.whole_db - whole_db) * (far.whole_db - whole_db) <= 0:
            part = (whole_db - near.whole_db) / (far.whole_db - near.whole_db)
            size = near.frame_bytes * (far.frame_bytes / near.frame_bytes) ** part
            decibels = (a + (b - a) * part for a, b in zip(near[1:], far[1:], strict=True))
            low, high = sorted((settings[place], settings[place + direction]))
            return f"{low} to {high}", Score(size, *decibels)
        near, place = far, place + direction
    return f"{settings[place]}, its limit", near


def mean_shares(frames: list[bytes]) -> list[str]:
    def shares(frame: bytes) -> list[float]:
        return list(PROFILE.shares(lambda count: frame[:count]).values())

    return [f"{share:.1%}" for share in np.mean([shares(frame) for frame in frames], axis=0)]


def margin_row(name: str, margins: Sequence[float]) -> list[str]:
    saving, gain_db, x264_saving, x264_gain_db = margins
    against_x264 = [f"{-x264_saving:+.0%}", f"{x264_gain_db:+.1f}"]
    return [name, f"{-saving:+.0%}", f"{gain_db:+.1f}", *against_x264]


def speed_at_720p() -> str:
    with VideoInput(fixed_clip("traffic_720p.mp4")) as video:
        _, encode_fps, decode_fps = run_profile(list(itertools.islice(video, 400)))
    return (
        f"At 1280x720, 400 frames of traffic_720p.mp4 (25 fps) encode at {encode_fps:.0f} fps "
        f"and decode at {decode_fps:.0f} fps."
    )


def main() -> None:
    scores, states, margins = [], [], {}
    for path in fixed_clips():
        clip = Footage(path)
        run_profile(clip.pictures[:2])  # loads the kernels
        frames, encode_fps, decode_fps = run_profile(clip.pictures)
        ours = clip.score(sum(map(len, frames)), decode(frames))
        quantisers, mpeg4 = match_peer(clip, "mpeg4", ours.whole_db + PEER_LEAD_DB)
        rate_factors, x264 = match_peer(clip, "libx264", ours.whole_db + PEER_LEAD_DB)
        scores.append([path.name, "pixel-state", *ours.columns()])
        if path.stem == "vtest":
            sizes, pictures = zip(*code_as_original(clip.rgb, clip.key_interval), strict=True)
            scores.append(["", "original", *clip.score(sum(sizes), pictures).columns()])
        scores.append(["", f"mpeg4, q {quantisers}", *mpeg4.columns()])
        scores.append(["", f"x264, CRF {rate_factors}", *x264.columns()])
        speeds = [f"{encode_fps:.0f}", f"{decode_fps:.0f}"]
        states.append([path.name, str(len(frames)), *mean_shares(frames), *speeds])
        margins[path.name] = [
            margin
            for peer in (mpeg4, x264)
            for margin in (1 - ours.frame_bytes / peer.frame_bytes, ours.moving_db - peer.moving_db)
        ]
    margins["mean of the clips"] = np.mean(list(margins.values()), axis=0).tolist()

    score_heads = ["Clip", "Coder", "Bytes a frame", "Saving", "Whole dB", "Objects", "Moving"]
    margin_heads = ["Clip", "Size to mpeg4", "Moving dB", "Size to x264", "Moving dB"]
    labels = [label.capitalize() for label in PROFILE.overlay_labels]
    parts = (
        METHOD,
        table(score_heads, scores),
        "Our size, and our lead in PSNR on moving pixels, against each peer.",
        table(margin_heads, itertools.starmap(margin_row, margins.items())),
        "The mean share of the picture in each state, and frames a second on one thread, from "
        "pictures in memory. Similar pixels move too, but are not counted under Moving.",
        table(["Clip", "Frames", *labels, "Encode fps", "Decode fps"], states),
        speed_at_720p(),
    )
    publish("pixelstate", "\n\n".join(parts))


if __name__ == "__main__":
    main()
