"""python -m benchmarks.revision REV [CLIP ...]: the diffs' bytes against those of a git revision.

That revision codes each clip at several qualities, and is interpolated to today's PSNR.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, psnr
from benchmarks.footage import fixed_clip, fixed_clips
from benchmarks.plain_jpeg2000 import interpolate
from benchmarks.roi import deliver

_FRAMES, _QUALITIES = 200, (38, 40, 42)


def measure(tree: Path, clip: Path, output: Path, quality: float) -> tuple[float, float, float]:
    """Bytes a frame, and the PSNR of the whole picture and of objects."""
    command = "-m", "codec", "encode", clip, output, "--frames", _FRAMES, "--quality", quality
    subprocess.run([sys.executable, *map(str, command)], cwd=tree, check=True, capture_output=True)
    run = deliver(clip, output)
    return statistics.mean(run.sizes), psnr(statistics.mean(run.errors)), psnr(run.object_error)


def bytes_at(points: list[tuple[float, float]], db: float) -> float:
    return interpolate(points[:2] if db < points[1][1] else points[1:], db)


def main(revision: str, *names: str) -> None:
    composed = "quiet_1080p.mp4", "busy_1080p.mp4"
    clips = [*map(fixed_clip, names)] or [*fixed_clips(), *map(fixed_clip, composed)]
    with tempfile.TemporaryDirectory() as scratch:
        tree, output = Path(scratch), Path(scratch, "coded.mj2")
        archive = subprocess.check_output(["git", "archive", revision, "codec"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
        for clip in clips:
            size, *ours = measure(ROOT, clip, output, 40)
            # A dark scene is coded finer than asked.
            extra = max(round(ours[0] - 42), 0)
            points = [measure(tree, clip, output, quality + extra) for quality in _QUALITIES]
            whole, objects = (
                size / bytes_at([(point[0], point[1 + kind]) for point in points], db) - 1
                for kind, db in enumerate(ours)
            )
            print(
                f"{clip.name}: {size:.0f} bytes a frame; {whole:+.1%} at {ours[0]:.2f} dB, "
                f"and {objects:+.1%} at {ours[1]:.2f} dB on objects",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
