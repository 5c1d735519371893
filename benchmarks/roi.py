"""ROI-only delivery beside OpenJPEG's 9/7 coding and our own plain frames, at the same PSNR."""

import functools
import itertools
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from benchmarks import plain_jpeg2000
from benchmarks.common import mse, psnr, publish, table
from benchmarks.footage import fixed_clip, fixed_clips
from benchmarks.serving import encoded
from codec.container import Reader
from codec.encoding import encode_pictures
from codec.pictures.picture import Picture, Plane
from codec.profile import StoredFrame, get_profile
from codec.reading import read_pictures
from codec.settings import Settings
from codec.video.input import VideoInput

_SAMPLES = 20  # the peers code each frame alone, so evenly spaced frames stand for the clip
_ENDS = 50
# A pixel belongs to an object if it is this far from the median picture; in the dark, less far.
_OBJECT_LEVELS, _DARK_OBJECT_LEVELS = 25, 4


@dataclass(frozen=True)
class Delivery:
    sizes: list[int]
    errors: list[float]
    object_error: float
    plain_share: float
    samples: list[Picture]


@functools.cache
def median_picture(clip: Path, frames: int, stride: int) -> Plane:
    with VideoInput(clip, quiet=True) as video:
        lumas = [picture.planes[0] for picture in itertools.islice(video, 0, frames, stride)]
    return np.asarray(np.median(lumas, axis=0), np.uint8)


def deliver(clip: Path, stored: Path) -> Delivery:
    """What a viewer in roi mode gets from the first frame on."""
    with Reader(stored) as reader, VideoInput(clip, quiet=True) as video:
        infos = [reader.info(index) for index in range(len(reader))]
        sizes = [
            len(reader.profile.payload(reader.read(i), f, f.diff_rungs))
            for i, f in enumerate(infos)
        ]
        errors, samples, stride = [], [], max(1, len(reader) // _SAMPLES)
        median, object_error, object_pixels = median_picture(clip, len(reader), stride), 0.0, 0
        levels = _DARK_OBJECT_LEVELS if "night" in clip.name else _OBJECT_LEVELS
        shown = read_pictures(reader, roi_only=True)
        for index, (source, picture) in enumerate(
            zip(itertools.islice(video, len(reader)), shown, strict=True)
        ):
            errors.append(mse(source.planes[0], picture.planes[0]))
            objects = (cv2.absdiff(source.planes[0], median) > levels).view(np.uint8)
            object_error += cv2.norm(source.planes[0], picture.planes[0], cv2.NORM_L2SQR, objects)
            object_pixels += cv2.countNonZero(objects)
            if index % stride == stride // 2:
                samples.append(source)
    plain_share = float(np.mean([not info.base for info in infos]))
    return Delivery(sizes, errors, object_error / object_pixels, plain_share, samples)


def own_plain(pictures: list[Picture], quality: float) -> tuple[float, float]:
    settings = Settings(mask="none", quality=quality)
    items = encode_pictures(pictures, pictures[0].format, settings)
    frames = [item for item in items if isinstance(item, StoredFrame)]
    decoder, errors = get_profile("roi").decoder(pictures[0].format), []
    for frame, picture in zip(frames, pictures, strict=True):
        decoder.apply(frame.data, key=True)
        errors.append(mse(decoder.planes()[0], picture.planes[0]))
    return float(np.mean([len(frame.data) for frame in frames])), psnr(float(np.mean(errors)))


def own_plain_bytes_at(pictures: list[Picture], db: float) -> float:
    quality = 2 * db - own_plain(pictures, db)[1]
    return plain_jpeg2000.interpolate([own_plain(pictures, quality + d) for d in (-1, 1)], db)


def stored_overhead(clip: Path) -> float:
    with VideoInput(clip) as video, Reader(encoded(clip.name)) as reader:
        items = encode_pictures(video, video.format, Settings(mask="none"))
        plain = sum(len(item.data) for item in items if isinstance(item, StoredFrame))
        return sum(map(reader.size, range(len(reader)))) / plain - 1


def main() -> None:
    rows, drift = [], ""
    for clip in fixed_clips():
        run = deliver(clip, encoded(clip.name))
        size, db = float(np.mean(run.sizes)), psnr(float(np.mean(run.errors)))
        peer, plain = plain_jpeg2000.bytes_at(run.samples, db), own_plain_bytes_at(run.samples, db)
        sizes = (f"{count / 1000:.1f}" for count in (size, peer, plain))
        ratios = f"{peer / size:.2f}x", f"{plain / size:.2f}x", f"{run.plain_share:.0%}"
        quality = f"{db:.2f}", f"{psnr(run.object_error):.2f}"
        rows.append((clip.name, *quality, *itertools.chain(sizes, ratios)))
        if clip.stem == "vtest":
            first, last = (
                psnr(float(np.mean(e))) for e in (run.errors[1 : _ENDS + 1], run.errors[-_ENDS:])
            )
            drift = (
                f"its first {_ENDS} diffs have {first:.2f} dB and its last {_ENDS} {last:.2f} dB"
            )
    overhead = stored_overhead(fixed_clip("vtest.avi"))
    heads = "Clip", "Luma dB", "Objects", "ROI-only KB", "9/7 KB", "Our plain KB", "Less than 9/7"
    publish(
        "roi",
        "Whole clips at the default settings, first keyframe included. PSNR is of the mean squared "
        "error over the whole picture, and over objects: the pixels that are more than "
        f"{_OBJECT_LEVELS} levels from the clip's median picture, or {_DARK_OBJECT_LEVELS} at "
        "night. Sizes are codestream bytes a frame; the wire adds 54. The "
        "9/7 peer is OpenJPEG with its defaults and its own rate optimiser, on the same planes. "
        f"Both peers code about {_SAMPLES} evenly spaced frames, interpolated to our PSNR.\n\n"
        + table((*heads, "Less than plain", "Frames coded plain"), rows)
        + f"\n\nThe stored vtest.avi is {overhead:.1%} larger than with `--mask none`; {drift}.",
    )


if __name__ == "__main__":
    main()
