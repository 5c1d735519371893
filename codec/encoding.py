"""Encodes a video: scene cuts become keyframes, and threads finish the frames."""

from __future__ import annotations

import itertools
import os
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
from tqdm import tqdm

from codec.compaction import StandalonePolicy
from codec.container import Writer
from codec.editing.dating import Redating
from codec.errors import RoistreamError
from codec.events.notes import LOOK_TICKS
from codec.pictures.picture import Layout, Picture, VideoFormat
from codec.profile import Job, StoredFrame, describe, get_profile
from codec.scenes import create_detector
from codec.scenes.cut import Cut
from codec.settings import Settings
from codec.video.input import VideoInput

MAX_THREADS = 64
# The part of encoding that runs in order cannot feed more than this.
_DEFAULT_MAX_THREADS = 8
# A compact stream hears of each frame's size this late, so its frames never depend on timing.
_POLICY_LAG_FRAMES = 4


def default_threads() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _DEFAULT_MAX_THREADS)


class SceneEncoder:
    """A profile's encoder behind the scene detector."""

    def __init__(self, source: VideoFormat, settings: Settings, *, live: bool = False) -> None:
        for region in settings.always + settings.ignore:
            if region.x >= source.width or region.y >= source.height:
                raise RoistreamError(
                    f"the region at {region.x},{region.y} lies outside the "
                    f"{source.width}x{source.height} picture"
                )
        self._encoder = get_profile(settings.profile).encoder(source, settings, live=live)
        self._detector = create_detector()

    def push(
        self, picture: Picture, *, key: bool = False, background: bool = True
    ) -> tuple[list[Job], list[Cut]]:
        verdict = self._detector.push(picture)
        jobs = self._encoder.push(picture, key=key or verdict.abrupt, background=background)
        return jobs, verdict.cuts

    def flush(self) -> tuple[list[Job], list[Cut]]:
        return self._encoder.flush(), self._detector.flush()


def compile_kernels(*all_settings: Settings, live: bool = False) -> None:
    """Compile, or load from the cache, what codes any source with these settings, both ways."""
    for settings, layout in itertools.product(all_settings, get_args(Layout)):
        source = VideoFormat(96, 64, layout)
        encoder = SceneEncoder(source, replace(settings, always=(), ignore=()), live=live)
        profile = get_profile(settings.profile)
        decoder = profile.decoder(profile.stored_format(source))
        random = np.random.default_rng(0)
        scene = [random.integers(96, 160, shape, np.uint8) for shape in source.plane_shapes]
        for step in range(4):  # a keyframe, then diffs of a bright square that moves
            planes = tuple(plane.copy() for plane in scene)
            planes[0][16:32, 8 * step : 8 * step + 16] = 255
            picture = Picture(source, planes, step * LOOK_TICKS)
            for job in encoder.push(picture, background=step < 3)[0]:
                frame = job()
                if step == 0:
                    decoder.apply(frame.data, key=True)


def encode_pictures(
    pictures: Iterable[Picture],
    source: VideoFormat,
    settings: Settings,
    *,
    threads: int | None = None,
) -> Generator[StoredFrame | Cut, None, None]:
    """Frames in order, and cuts as they are confirmed. Only a few pictures are held at a time."""
    threads = default_threads() if threads is None else threads
    if not 1 <= threads <= MAX_THREADS:
        raise RoistreamError(f"threads must be from 1 to {MAX_THREADS}, not {threads}")
    encoder = SceneEncoder(source, settings)
    profile = get_profile(settings.profile)
    policy = StandalonePolicy(source) if settings.compact and profile.name == "roi" else None
    pending: deque[Future[StoredFrame]] = deque()
    unnoted: deque[Future[StoredFrame]] = deque()

    def push(picture: Picture) -> tuple[list[Job], list[Cut]]:
        if policy is None:
            return encoder.push(picture)
        while len(unnoted) > _POLICY_LAG_FRAMES:
            frame = unnoted.popleft().result()
            policy.note(describe(profile, frame.data), frame.time_ticks)
        return encoder.push(picture, background=policy.is_due(picture.time_ticks))

    steps = (push(p) if p else encoder.flush() for p in itertools.chain(pictures, [None]))
    with ThreadPoolExecutor(threads, "encode") as pool:
        for jobs, cuts in steps:
            yield from cuts
            for future in map(pool.submit, jobs):
                pending.append(future)
                if policy:
                    unnoted.append(future)
            while pending and (threads == 1 or len(pending) > threads + 1 or pending[0].done()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def encode_file(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    frames: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Encode a video file or a folder of images, or only its first `frames` frames."""
    settings = settings or Settings()
    source, output = Path(source), Path(output)
    if source.exists() and output.exists() and output.samefile(source):
        raise RoistreamError(f"{output} is the input; choose another output")
    with VideoInput.to_encode(source, settings) as video:
        stored = get_profile(settings.profile).stored_format(video.format)
        total = min(filter(None, (frames, video.frame_count)), default=None)
        pictures = itertools.islice(video, frames)
        dating = Redating(source, retimed=bool(settings.source_fps))
        with (
            Writer(output, settings.profile, stored) as writer,
            closing(encode_pictures(pictures, video.format, settings, threads=threads)) as items,
            tqdm(total=total, unit=" frames", disable=None if progress else True) as bar,
        ):
            for item in items:
                if isinstance(item, Cut):
                    writer.mark(item)
                else:
                    for note in dating.before(len(writer), item.time_ticks):
                        writer.note(note)
                    writer.write(item)
                    bar.update()
            for note in dating.at_end(whole=len(writer) != frames):
                writer.note(note)
