"""What a day of a 1080p camera takes on disk, beside x264 and beside the camera's own stream."""

import statistics
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

import codec
from benchmarks.common import mse, psnr, publish, table
from benchmarks.footage import fixed_clip
from benchmarks.plain_jpeg2000 import interpolate
from codec.pictures.picture import Plane
from codec.video.input import VideoInput

_CLIPS = "quiet_1080p.mp4", "busy_1080p.mp4", "night_yard_1080p.mp4"
_X264 = "-c:v libx264 -preset veryfast -tune psnr -g 250"
_FIRST_CRF, _CRF_PER_DB = 26.0, 1.8
_DAY_SECONDS = 86400


def lumas(path: Path) -> Iterable[Plane]:
    with VideoInput(path, quiet=True) as video:
        yield from (picture.planes[0] for picture in video)


def luma_db(clip: Path, seen: Iterable[Plane]) -> float:
    return psnr(statistics.fmean(mse(*pair) for pair in zip(lumas(clip), seen, strict=True)))


def x264(clip: Path, crf: float, output: Path) -> tuple[float, float]:
    """Bytes and PSNR."""
    coding = "-an", "-vsync", "passthrough", *_X264.split(), "-crf", f"{crf:.1f}"
    subprocess.run(
        ["ffmpeg", "-nostdin", "-v", "error", "-y", "-i", clip, *coding, output], check=True
    )
    return output.stat().st_size, luma_db(clip, lumas(output))


def row(clip: Path, folder: Path) -> list[str]:
    ours, theirs = folder / "ours.mj2", folder / "x264.mp4"
    codec.encode(clip, ours, codec.Settings(compact=True))
    with codec.Video(ours) as video:
        seconds, decibels = video.duration, luma_db(clip, (frame.planes[0] for frame in video))
    first = x264(clip, _FIRST_CRF, theirs)
    # A step past the guess, so that the two runs lie apart, and mostly on either side.
    step = _CRF_PER_DB * (first[1] - decibels)
    second = x264(clip, _FIRST_CRF + step + (1 if step > 0 else -1), theirs)
    sizes = ours.stat().st_size, interpolate([first, second], decibels), clip.stat().st_size
    days = (f"{size / seconds * _DAY_SECONDS / 1e9:.1f}" for size in sizes)
    return [clip.stem, f"{decibels:.1f}", *days]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [row(fixed_clip(name), Path(folder)) for name in _CLIPS]
    publish(
        "disk",
        "GB a day, scaled from the whole clip, whose motion is taken to go on day and night. Ours "
        f"is `encode --compact`. x264 runs with `{_X264}` at two rate factors, interpolated to our "
        "PSNR. The source is the clip's own H.264, which a recorder that copies would keep.\n\n"
        + table(("Clip", "Luma dB", "Ours", "x264", "The source"), rows),
    )


if __name__ == "__main__":
    main()
