"""Encoding beside FFmpeg's libopenjpeg, and the viewer's time for a diff."""

import itertools
import statistics
import subprocess
import sys
import tempfile
import time
from bisect import bisect_left
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.common import MEDIA, ROOT, mse, psnr, publish, table
from benchmarks.footage import fixed_clip
from benchmarks.serving import encoded
from codec.container import Reader
from codec.encoding import encode_file
from codec.jpeg2000.library import opj
from codec.video.input import VideoInput

CLIPS = "vtest.avi", "traffic_720p.mp4", "quiet_1080p.mp4"
_MATCHED_FRAMES, _MAX_LEVEL = 8, 64


def seconds(*command: object) -> float:
    started = time.perf_counter()
    subprocess.run(list(map(str, command)), cwd=ROOT, check=True, stderr=subprocess.DEVNULL)
    return time.perf_counter() - started


def peer_options(level: int) -> tuple[object, ...]:
    return "-an", "-c:v", "libopenjpeg", "-compression_level", level


def luma_psnr(clip: Path, coded: Path) -> float:
    """Of the first few frames."""
    with VideoInput(clip, quiet=True) as source, VideoInput(coded, quiet=True) as decoded:
        pairs = itertools.islice(zip(source, decoded, strict=False), _MATCHED_FRAMES)
        return psnr(statistics.mean(mse(a.planes[0], b.planes[0]) for a, b in pairs))


def matched_level(clip: Path, ours_db: float, output: Path) -> int:
    """The peer's highest compression that is no worse than ours."""

    def is_worse(level: int) -> bool:
        options = *peer_options(level), "-frames:v", _MATCHED_FRAMES
        seconds("ffmpeg", "-y", "-i", clip, *options, output)
        return luma_psnr(clip, output) < ours_db

    return max(bisect_left(range(1, _MAX_LEVEL), True, key=is_worse), 1)


def share_in_openjpeg(clip: Path, output: Path) -> float:
    """Of the process's CPU time, the part inside opj_encode: block coder, wavelet and packets."""
    inside, original = [], opj.opj_encode

    def timed(*arguments: object) -> object:
        started = time.thread_time()
        result = original(*arguments)
        inside.append(time.thread_time() - started)
        return result

    started = time.process_time()
    with mock.patch.object(opj, "opj_encode", timed):
        encode_file(clip, output, frames=100)
    return sum(inside) / (time.process_time() - started)


def diff_times(path: Path) -> list[tuple[float, float]]:
    """For each diff, its area and the seconds to read, check and paint it and copy the picture."""
    timings = []
    with Reader(path) as reader:
        profile, decoder = reader.profile, reader.profile.decoder(reader.format)
        for index in range(len(reader)):
            started = time.perf_counter()
            info = reader.info(index)
            data = reader.read(index, info.diff_bytes)
            profile.verify(data, info)
            decoder.apply(profile.payload(data, info, info.diff_rungs), key=not info.base)
            decoder.planes()
            timings.append((info.area, time.perf_counter() - started))
    return timings[1:]


def small_change_times(folder: Path) -> str:
    """One 64x64 object moving over a still of the 1080p clip, scaled to each size."""
    results = []
    for width, height in ((768, 576), (1280, 720), (1920, 1080), (3840, 2160)):
        graph = (
            f"[0]trim=end_frame=1,scale={width}:{height},loop=29:1[still];"
            "testsrc2=64x64[object];[still][object]overlay=200+n*4:200:shortest=1"
        )
        source, stored = folder / "object.y4m", folder / "object.mj2"
        clip = MEDIA / "fixed" / "traffic_1080p_short.mp4"
        seconds("ffmpeg", "-y", "-i", clip, "-filter_complex", graph, "-frames:v", 30, source)
        encode_file(source, stored)
        median = statistics.median(took for _, took in diff_times(stored))
        results.append(f"{median * 1e3:.1f} ms at {height}p")
    return ", ".join(results)


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        ours_file, peer_file = Path(scratch, "ours.mj2"), Path(scratch, "peer.mov")
        for name in CLIPS:
            clip, timings = fixed_clip(name), diff_times(encoded(name))
            frames = len(timings) + 1
            ours = frames / seconds(sys.executable, "-m", "codec", "encode", clip, ours_file)
            options = peer_options(matched_level(clip, luma_psnr(clip, ours_file), peer_file))
            peer = frames / seconds("ffmpeg", "-y", "-i", clip, *options, peer_file)
            area, took = np.mean(timings, axis=0)
            encoding = f"{ours:.1f}", f"{peer:.1f}", f"{ours / peer:.2f}x"
            share = f"{share_in_openjpeg(clip, ours_file):.0%}"
            rows.append(
                (name, *itertools.chain(encoding, [share, f"{area:.0%}", f"{1 / took:.0f}"]))
            )
        small = small_change_times(Path(scratch))
    heads = "Clip", "Encode fps", "FFmpeg fps", "Faster by", "CPU in OpenJPEG", "Mean ROI"
    publish(
        "speed",
        "Whole commands by the wall clock, start-up included. The peer is `ffmpeg -c:v "
        "libopenjpeg`, at the highest `-compression_level` that matches our whole frames' luma "
        "PSNR. The viewer's figure covers reading, checking, decoding and painting a diff, and "
        "copying the picture."
        f"\n\n{table((*heads, 'Viewer diffs a second'), rows)}\n\n"
        f"A diff of one moving 64x64 object takes the viewer {small}.",
    )


if __name__ == "__main__":
    main()
