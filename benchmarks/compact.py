"""Compact files: their size, the time to reach a frame, and what recording one costs."""

import asyncio
import itertools
import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import client
import codec
from benchmarks.common import publish, table
from benchmarks.footage import fixed_clip, fixed_clips
from benchmarks.serving import server_process
from codec.container import Reader
from codec.pictures.picture import TICKS_PER_SECOND, Picture
from codec.video.input import VideoInput
from server.archive.keeper import Archive
from server.archive.recorder import Recorder
from server.streams.base import Counters
from server.streams.live import LiveStream

COMPACT = codec.Settings(compact=True)
_QUIET, _BUSY = "quiet_1080p.mp4", "busy_1080p.mp4"
_FPS = 25
_STILL_SECONDS = 75  # a recording of five minutes has four standalone frames, and this has one
_STILL_FRAMES = _STILL_SECONDS * _FPS
_CAMERA_FRAMES, _CAMERA_RUNS = 100, 3
_SOUGHT_CLIPS = ("quiet_1080p", "busy_1080p", "night_yard_1080p")
_SOUGHT_RUNS = 2


def size_row(path: Path) -> list[object]:
    with Reader(path) as reader:
        infos = [reader.info(index) for index in range(len(reader))]
    count, size = len(infos), path.stat().st_size
    # An empty diff is sent as nothing, but stored as a header.
    sent = sum(info.diff_bytes for info in infos)
    stored = sum(info.diff_bytes if info.standalone else info.rung_bytes[-1] for info in infos)
    ratios = (f"{(size - 100 * count) / diffs:.2f}" for diffs in (stored, sent))
    standalone = sum(info.standalone for info in infos)
    return [path.stem, count, standalone, f"{size / count / 1000:.2f}", *ratios]


def dearest_frames(path: Path) -> list[int]:
    """The last frames of the longest runs of diffs."""
    with Reader(path) as reader:
        starts = [index for index in range(len(reader)) if reader.info(index).standalone]
        runs = sorted(itertools.pairwise([*starts, len(reader)]), key=lambda r: r[0] - r[1])
    return [max(end - 1, _FPS) for _, end in runs[:_SOUGHT_RUNS]]


def indexing_seconds(path: Path, index: int) -> list[float]:
    """For the frame, and for each step back through a second."""
    seconds = []
    with codec.Video(path) as video:
        for at in range(index, index - _FPS - 1, -1):
            started = time.perf_counter()
            video[at]
            seconds.append(time.perf_counter() - started)
    return seconds


async def viewing_seconds(url: str, index: int, steps: int = _FPS) -> list[float]:
    """As `indexing_seconds`, until a viewer has each picture."""
    seconds: list[float] = []
    started = time.perf_counter()
    async with client.watch(url, start=index) as viewer:
        viewer.pause()
        async for shown in viewer:
            if shown.index == index - len(seconds):
                seconds.append(time.perf_counter() - started)
                if len(seconds) > steps:
                    break
                started = time.perf_counter()
                viewer.seek(index - len(seconds))
    return seconds


def seek_rows(path: Path) -> Iterator[list[object]]:
    frames = dearest_frames(path)
    with codec.Video(path) as video:
        video[1]  # loads the decoder
    timings = {"`Video`": [indexing_seconds(path, index) for index in frames]}
    # The server remembers by file, so each run has a copy. The first only loads the encoder.
    copies = [shutil.copy(path, path.with_name(f"{run}.mj2")) for run in range(1 + len(frames))]
    with server_process(*copies) as server:
        first, *urls = (f"{server.url}/streams/{Path(copy).stem}" for copy in copies)
        asyncio.run(viewing_seconds(first, 2, steps=1))
        timings["the client"] = list(map(asyncio.run, map(viewing_seconds, urls, frames)))
    for reader, runs in timings.items():
        steps = [seconds for run in runs for seconds in run[1:]]
        figures = max(run[0] for run in runs), statistics.mean(steps), max(steps)
        yield [path.stem, reader, *(f"{seconds:.3f}" for seconds in figures)]


async def camera_cpu_seconds(pictures: Iterator[Picture], folder: Path | None) -> float:
    """A live stream is given each picture once it has coded the one before, so it drops none."""
    archive = Archive(folder) if folder else None
    recorder = Recorder(archive, "camera", "roi", recording_seconds=300) if archive else None
    stream = LiveStream("camera", COMPACT, Counters(), recorder)
    started, epoch = time.process_time(), time.time()
    for index, picture in enumerate(pictures):
        stream.on_picture(picture, epoch + picture.time_ticks / TICKS_PER_SECOND)
        if not await stream.wait_for(index, 60):
            raise RuntimeError(f"the encoder is stuck: {stream.detail}")
    await asyncio.to_thread(stream.stop, 5)
    if archive:
        archive.close()
    return time.process_time() - started


def cpu_row(clip: Path, folder: Path) -> list[object]:
    def measure(recordings: Path | None) -> float:
        with VideoInput(clip) as video:
            pictures = itertools.islice(video, _CAMERA_FRAMES)
            return asyncio.run(camera_cpu_seconds(pictures, recordings))

    runs = [(measure(None), measure(folder / f"{clip.stem}-{n}")) for n in range(_CAMERA_RUNS)]
    alone, recorded = map(statistics.median, zip(*runs, strict=True))
    return [clip.stem, f"{alone:.2f}", f"{recorded:.2f}", f"{recorded / alone - 1:+.1%}"]


def still_line(folder: Path) -> str:
    with VideoInput(fixed_clip(_QUIET)) as video:
        still = next(iter(video))
    step = TICKS_PER_SECOND // _FPS
    pictures = (replace(still, time_ticks=index * step) for index in range(_STILL_FRAMES))
    asyncio.run(camera_cpu_seconds(pictures, folder / "still"))
    size = sum(path.stat().st_size for path in (folder / "still").rglob("*.mj2")) / _STILL_FRAMES
    return (
        f"The first picture of quiet_1080p, recorded for {_STILL_SECONDS} s at {_FPS} a second, "
        f"takes {size:.0f} bytes a frame: {size * _FPS * 86400 / 1e9:.2f} GB a day."
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        composed, files = [fixed_clip(_QUIET), fixed_clip(_BUSY)], {}
        for clip in (*fixed_clips(), *composed):
            files[clip.stem] = folder / f"{clip.stem}.mj2"
            codec.encode(clip, files[clip.stem], COMPACT)
        heads = "Clip", "Frames", "Standalone", "kB a frame", "Over stored diffs", "Over sent diffs"
        sizes = table(heads, map(size_row, files.values()))
        publish("compact-size", f"{sizes}\n\n{still_line(folder)}")
        rows = [row for name in _SOUGHT_CLIPS for row in seek_rows(files[name])]
        columns = "Clip", "Read by", "First picture, s", "Mean step, s", "Slowest step, s"
        publish("compact-seek", table(columns, rows))
        rows = [cpu_row(clip, folder) for clip in composed]
        publish("compact-cpu", table(("Clip", "Unrecorded, CPU s", "Recorded", "Added"), rows))


if __name__ == "__main__":
    main()
