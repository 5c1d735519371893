"""Rate, storage, the first picture and cutting, beside MJPEG, JPEG 2000, x264 and HLS."""

import asyncio
import itertools
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import av
from matplotlib.figure import Figure

import client
from benchmarks import hls, plain_jpeg2000
from benchmarks.common import MEDIA, PLOTS, ROOT, mse, psnr, publish, table
from benchmarks.hls import X264, ffmpeg, keyframes_every
from benchmarks.serving import encoded, server_process
from benchmarks.throttle import throttled
from codec import Settings, encode
from codec.container import Reader
from codec.pictures.picture import TICKS_PER_SECOND, Picture
from codec.reading import read_pictures
from codec.video.input import VideoInput
from codec.video.output import VideoOutput

CLIPS = ("vtest.avi", "traffic_720p.mp4", "cars_overhead.mp4")
START, FRAMES = 50, 100
QUALITIES = (32, 36, 40, 44)
JPEG_SCALES = (2, 4, 8, 16, 31)
JPEG2000_DB = (33, 37, 41, 45, 49)
JPEG2000_STRIDE = 10
CRFS = (18, 26, 34, 42)
LINK_BPS = 500_000
SEEKS = 8
CUT = range(215, 415)
DIFFS, WHOLE = "ROI-only", "Our whole frames"

Point = tuple[float, float]  # bytes a frame, and luma PSNR
Curves = dict[str, list[Point]]


def luma_db(sources: Iterable[Picture], shown: Iterable[Picture]) -> float:
    pairs = zip(sources, shown, strict=True)
    return psnr(statistics.fmean(mse(a.planes[0], b.planes[0]) for a, b in pairs))


def frame_rate(picture: Picture) -> float:
    return TICKS_PER_SECOND / picture.duration_ticks


def write_stretch(clip: str, output: Path) -> list[Picture]:
    with VideoInput(MEDIA / "fixed" / clip, quiet=True) as video:
        pictures = list(itertools.islice(video, START, START + FRAMES))
    with VideoOutput(output, video.format) as stretch:
        for picture in pictures:
            stretch.write(replace(picture, time_ticks=picture.time_ticks - pictures[0].time_ticks))
    return pictures


def ours(source: Path, pictures: list[Picture], quality: float) -> tuple[Point, Point]:
    """Diffs, and whole frames."""
    output = source.with_name(f"{quality:g}.mj2")
    encode(source, output, Settings(quality=quality))
    with Reader(output) as reader:
        diffs = whole = 0
        for index in range(len(reader)):
            data, info = reader.read(index), reader.info(index)
            diffs += len(reader.profile.payload(data, info, info.diff_rungs))
            whole += len(data)
        return (
            (diffs / len(reader), luma_db(pictures, read_pictures(reader, roi_only=True))),
            (whole / len(reader), luma_db(pictures, read_pictures(reader))),
        )


def by_ffmpeg(source: Path, pictures: list[Picture], *coding: object) -> Point:
    output = source.with_name("peer.mkv")
    ffmpeg("-i", source, *coding, output)
    with av.open(output) as container:
        size = sum(packet.size for packet in container.demux())
    with VideoInput(output, quiet=True) as video:
        return size / len(pictures), luma_db(pictures, video)


def rate_curves(source: Path, pictures: list[Picture]) -> Curves:
    own = [ours(source, pictures, quality) for quality in QUALITIES]
    peer, samples = partial(by_ffmpeg, source, pictures), pictures[::JPEG2000_STRIDE]
    # The same limited-range planes as the others get, where JPEG would stretch them.
    mjpeg = "-c:v", "mjpeg", "-strict", "unofficial", "-pix_fmt", "yuv420p", "-q:v"
    curves = {
        DIFFS: [diffs for diffs, _ in own],
        WHOLE: [whole for _, whole in own],
        "MJPEG": [peer(*mjpeg, scale) for scale in JPEG_SCALES],
        "JPEG 2000 9/7": [plain_jpeg2000.measure(samples, db) for db in JPEG2000_DB],
    }
    for name, gop in (("intra", 1), ("1 s", round(frame_rate(pictures[0]))), ("long GOP", FRAMES)):
        curves[f"x264 {name}"] = [peer(*X264, *keyframes_every(gop), "-crf", crf) for crf in CRFS]
    return curves


def kilobits(size: float, fps: float) -> float:
    return size * 8 * fps / 1000


def rate_at(points: list[Point], db: float, fps: float) -> str:
    """Kbit/s between two measured points; outside them, the nearest with its own PSNR."""
    for low, high in itertools.pairwise(sorted(points, key=lambda point: point[1])):
        if low[1] <= db <= high[1] and low[1] < high[1]:
            return f"{kilobits(plain_jpeg2000.interpolate([low, high], db), fps):.0f}"
    size, nearest = min(points, key=lambda point: abs(point[1] - db))
    return f"{kilobits(size, fps):.0f} at {nearest:.1f} dB"


def plot(clip: str, curves: Curves, fps: float) -> str:
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, points in curves.items():
        rates, levels = zip(*((kilobits(size, fps), db) for size, db in points), strict=True)
        axes.semilogx(rates, levels, "o-" if name in (DIFFS, WHOLE) else ".--", label=name)
    axes.set(title=clip, xlabel="kbit/s", ylabel="Luma PSNR, dB")
    axes.grid(which="both", alpha=0.25)
    figure.legend(loc="outside right center", frameon=False)
    file = f"rate-{Path(clip).stem}.png"
    figure.savefig(PLOTS / file, dpi=90)
    return f"![Rate against PSNR on {clip}](images/{file})"


def rates_and_storage(scratch: Path) -> str:
    rates: dict[str, list[str]] = defaultdict(list)
    storage, plots = [], []
    for clip in CLIPS:
        source = scratch / "stretch.y4m"
        pictures = write_stretch(clip, source)
        curves, fps = rate_curves(source, pictures), frame_rate(pictures[0])
        db = curves[DIFFS][QUALITIES.index(round(Settings().quality))][1]
        rates["Luma dB"].append(f"{db:.1f}")
        for name, points in curves.items():
            rates[name].append(rate_at(points, db, fps))
        plots.append(plot(clip, curves, fps))
        renditions = hls.write_ladder(source, scratch / clip, round(hls.SEGMENT_SECONDS * fps))
        stored = source.with_name(f"{Settings().quality:g}.mj2").stat().st_size
        sizes = (f"{size / 1000:.0f}" for size in (stored, sum(renditions), renditions[0]))
        storage.append([clip, *sizes, f"{stored / sum(renditions):.1f}x"])
    return "\n\n".join(
        [
            f"Kbit/s at the PSNR of our default diffs, on frames {START} to {START + FRAMES - 1} "
            "of each clip, first keyframe included. Less is better. Rates are of coded frames "
            "with no container, interpolated between the plotted points; where a coder's points "
            "do not span that PSNR, the nearest is given. x264 runs at `-preset medium -tune "
            "psnr`, and its long GOP has one keyframe. Plain JPEG 2000 codes one frame in "
            f"{JPEG2000_STRIDE}. The clips were compressed before, by coders that use blocks.",
            table(["", *CLIPS], [[name, *cells] for name, cells in rates.items()]),
            *plots,
            "Storage of the same frames, each side at its default quality. The HLS ladder is x264 "
            f"at CRF {hls.CRF} in {hls.SEGMENT_SECONDS} s MPEG-TS segments, at "
            f"{', '.join(hls.RENDITIONS)} of the width and height.",
            table(
                ["Clip", "Ours, KB", "Ladder, KB", "Its top rendition, KB", "Ours / ladder"],
                storage,
            ),
        ]
    )


async def our_first_picture(url: str, frame: int, rate: int | None) -> tuple[float, Picture]:
    async with client.watch(url, start=frame, max_rate=rate) as viewer:
        began = time.monotonic()
        shown = await anext(viewer)
        assert shown.index == frame
        return time.monotonic() - began, shown.picture


async def first_pictures(clip: Path, ladder: Path) -> str:
    stored = encoded(clip.name)
    with Reader(stored) as reader, VideoInput(clip, quiet=True) as video:
        chosen = random.Random(1).sample(range(len(reader)), SEEKS)
        sources = {index: picture for index, picture in enumerate(video) if index in chosen}
    segment_frames = round(hls.SEGMENT_SECONDS * frame_rate(sources[chosen[0]]))
    hls.write_ladder(clip, ladder, segment_frames)
    runs: dict[str, list[tuple[float, Picture]]] = defaultdict(list)
    renditions = ("top", 0), ("bottom", len(hls.RENDITIONS) - 1)
    with server_process(stored) as server:
        path = f"/streams/{stored.stem}"
        await our_first_picture(server.url + path, 0, None)  # loads both sides' code
        async with hls.serving(ladder) as port:
            for frame in sources:
                for name, rate in (("Ours", None), ("Ours, `--max-rate` set", LINK_BPS)):
                    async with throttled(server.port, LINK_BPS) as proxy:
                        url = f"http://127.0.0.1:{proxy.port}{path}"
                        runs[name].append(await our_first_picture(url, frame, rate))
                place = divmod(frame, segment_frames)
                for (name, rendition), eager in itertools.product(renditions, (False, True)):
                    async with throttled(port, LINK_BPS) as proxy:
                        url = f"http://127.0.0.1:{proxy.port}/{rendition}.m3u8"
                        play = partial(hls.first_picture, url, *place, video.format, eager=eager)
                        how = "decoded as it comes" if eager else "whole segment"
                        runs[f"HLS {name} rendition, {how}"].append(await asyncio.to_thread(play))
    rows = []
    for name, results in runs.items():
        seconds, shown = zip(*results, strict=True)
        times = f"{statistics.median(seconds):.2f}", f"{max(seconds):.2f}"
        rows.append([name, *times, f"{luma_db(sources.values(), shown):.1f}"])
    return (
        f"Time from connecting to the picture of a given frame, for {SEEKS} seeded frames of all "
        f"{clip.name}, through a {LINK_BPS // 1000} kbit/s throttle on loopback that adds no "
        "latency. The HLS player fetches one rendition's playlist and one segment, with no master "
        "playlist and no buffering. PSNR is of that first picture, at full size.\n\n"
        + table(["", "Median, s", "Slowest, s", "Luma dB"], rows)
    )


def median_seconds(action: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def cutting(clip: Path, ladder: Path) -> str:
    h264, theirs, part = (ladder / name for name in ("top.mp4", "part.mp4", "part.mj2"))
    ffmpeg("-i", ladder / "0.m3u8", "-c", "copy", h264)
    with Reader(encoded(clip.name)) as reader:
        start, end = (reader.time_ticks(at) / TICKS_PER_SECOND for at in (CUT.start, CUT.stop))
    cut = [sys.executable, "-m", "codec", "cut", str(reader.path), str(part)]
    cut += [f"--start={CUT.start}", f"--end={CUT.stop}"]
    seconds = median_seconds(partial(subprocess.run, cut, cwd=ROOT, check=True))
    with Reader(part) as result:
        rows = [["Ours", f"{seconds:.2f}", len(result), "no"]]
    for name, coding, loses in (
        ("`ffmpeg -c copy`", ("-c", "copy"), "no"),
        ("FFmpeg, x264 again", (*X264, "-crf", hls.CRF), "yes"),
    ):
        span = "-ss", start, "-i", h264, "-t", end - start
        seconds = median_seconds(partial(ffmpeg, *span, *coding, theirs))
        with av.open(theirs) as container:
            rows.append([name, f"{seconds:.2f}", container.streams.video[0].frames, loses])
    return (
        f"Cutting {len(CUT)} frames from frame {CUT.start} of {clip.name}: the median of three "
        "runs of each command, start-up included. FFmpeg cuts the top rendition as an MP4 file. "
        "Its copy must begin at a keyframe, and hides the extra frames behind an edit list.\n\n"
        + table(["", "Seconds", "Frames in the file", "Loses quality"], rows)
    )


def main() -> None:
    clip = MEDIA / "fixed" / CLIPS[0]
    with tempfile.TemporaryDirectory() as folder:
        ladder = Path(folder, "ladder")
        parts = [rates_and_storage(Path(folder)), asyncio.run(first_pictures(clip, ladder))]
        publish("peers", "\n\n".join([*parts, cutting(clip, ladder)]))


if __name__ == "__main__":
    main()
