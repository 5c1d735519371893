"""The streams on offer, by name. No request reaches a file except through here."""

from __future__ import annotations

import asyncio
import logging
import math
import os
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from codec.container import is_stored
from codec.errors import RoistreamError
from codec.pictures.picture import Picture
from codec.settings import PROFILE_NAMES, Settings
from codec.video.input import VideoInput
from server.archive.folder import in_use
from server.archive.recorder import Recorder
from server.capture import Capture, is_camera
from server.config.sources import LIVE_FILE, Source, default_name, file_name, redacted
from server.streams.base import Counters, Stream
from server.streams.folders import StoredFiles, videos_in
from server.streams.growing import GrowingStream
from server.streams.stored import StoredStream

_RESCAN_SECONDS = 0.5
_STOP_SECONDS = 1.0
_GROWTH_STEP = 1.02
_log = logging.getLogger(__name__)

RecorderMaker = Callable[[str, str], Recorder]  # takes a stream's name and its profile's
Version = tuple[int, int, int]


class Catalog:
    """Made, used and closed on the event loop."""

    def __init__(
        self,
        sources: Sequence[Source],
        recordings: Path | None = None,
        make_recorder: RecorderMaker | None = None,
    ) -> None:
        self.counters: defaultdict[str, Counters] = defaultdict(Counters)
        self.running: dict[str, Stream] = {}  # cameras, and videos that we encode
        self._make_recorder = make_recorder
        self._recordings = recordings and recordings.resolve()
        self._files: dict[str, Path] = {}
        self._kept_open: dict[str, StoredStream] = {}  # of those; a folder may hold too many
        self._folders = StoredFiles([recordings] if recordings else [])
        self._found: dict[str, Path] = {}  # stored files in the folders, which come and go
        self._scanned_at = -math.inf
        self._open: weakref.WeakValueDictionary[tuple[str, Version], StoredStream] = (
            weakref.WeakValueDictionary()
        )
        self._summaries: dict[str, tuple[Version, dict[str, Any]]] = {}
        self._captures: list[Capture] = []
        self._stops: list[Callable[[float], None]] = []
        try:
            for source in _named(sources):
                self._add(source)
        except BaseException:
            self._stop()
            raise

    def start(self) -> None:
        for capture in self._captures:
            capture.start()
        self._encode_next()

    async def close(self) -> None:
        # Not the loop's own pool, whose threads may all be waiting for a kernel to compile.
        with ThreadPoolExecutor(1) as pool:
            await asyncio.wrap_future(pool.submit(self._stop))

    def names(self) -> list[str]:
        self._rescan()
        return [*self.permanent_names(), *self._found]

    def permanent_names(self) -> list[str]:
        return [*self.running, *self._files]

    def get(self, name: str) -> Stream | None:
        """Raises RoistreamError or OSError for a file that is offered but cannot be read."""
        if name in self.running:
            return self.running[name]
        if name not in self._files and name not in self._found:
            self._rescan()
        path = self._files.get(name) or self._found.get(name)
        if path is None or not path.exists() or (name in self._found and path.is_symlink()):
            return None
        key = name, _version(path)
        stream = self._open.get(key)
        if stream is None:
            stream = self._open[key] = StoredStream(name, path, self.counters[name])
        if name in self._files:
            self._kept_open[name] = stream
        return stream

    def summary(self, name: str) -> dict[str, Any] | None:
        """A stream's entry in the listing; None if it has gone or does not open."""
        if name in self.running:
            return {"recorded": False} | self.running[name].summary()
        path = self._files.get(name) or self._found.get(name)
        try:
            if path is None:
                return None
            version = _version(path)
            if name not in self._summaries or self._summaries[name][0] != version:
                entry = StoredStream(name, path, Counters()).summary()
                recorded = bool(self._recordings and path.is_relative_to(self._recordings))
                self._summaries[name] = version, {"recorded": recorded} | entry
        except (RoistreamError, OSError):
            return None
        return self._summaries[name][1]

    def _stop(self) -> None:
        with ThreadPoolExecutor(len(self._stops) + 1) as pool:
            list(pool.map(Capture.stop, self._captures))
            list(pool.map(lambda stop: stop(_STOP_SECONDS), self._stops))

    def _add(self, source: Source) -> None:
        name = source.name
        assert name
        variants = {name: source.settings}
        if source.both_profiles:
            other = next(p for p in PROFILE_NAMES if p != source.settings.profile)
            variants[f"{name}-{other}"] = replace(source.settings, profile=other, lossless=False)
        path = Path(source.location)
        if is_camera(source.location):
            self._add_camera(source, variants)
        elif path.is_dir() and (videos := [Path(video) for video in videos_in(path)]):
            self._add_folder(source, videos)
        elif path.is_file() and is_stored(path):
            stream = StoredStream(name, path, Counters())
            if stream.reader.damage:
                _log.warning("%s", stream.reader.damage)
            self._files[self._claim(name)] = path
            self.get(name)
            if source.both_profiles and stream.profile.name == "roi":
                pixelstate = replace(source.settings, profile="pixelstate", lossless=False)
                self._add_video(f"{name}-pixelstate", path, pixelstate)
        else:
            for variant, settings in variants.items():
                self._add_video(variant, path, settings)

    def _add_folder(self, source: Source, videos: list[Path]) -> None:
        self._folders.roots.append(Path(source.location))
        stems = [file_name(path) for path in videos]
        for path, stem in zip(videos, stems, strict=True):
            if is_stored(path):
                continue
            name = stem + path.suffix if stems.count(stem) > 1 else stem
            try:
                self._add(replace(source, location=str(path), name=name))
            except RoistreamError as error:
                _log.warning("left out: %s", error)

    def _add_video(self, name: str, path: Path, settings: Settings) -> None:
        self._claim(name)
        stream = GrowingStream(name, path, settings, self.counters[name], self._encode_next)
        self.running[name] = stream
        self._stops.append(stream.stop)

    def _add_camera(self, source: Source, variants: dict[str, Settings]) -> None:
        from codec.encoding import compile_kernels
        from server.streams.live import LiveStream  # loads the encoder, which files do not need

        streams: list[LiveStream] = []

        def on_picture(picture: Picture, captured_at: float) -> None:
            for stream in streams:
                stream.on_picture(picture, captured_at)

        def on_state(state: str, detail: str) -> None:
            for stream in streams:
                stream.on_state(state, detail)

        prepare = partial(compile_kernels, *variants.values(), live=True)
        self._captures.append(
            Capture(source.location, on_picture=on_picture, on_state=on_state, prepare=prepare)
        )
        for name, settings in variants.items():
            self._claim(name)
            maker = self._make_recorder if source.record else None
            recorder = maker(name, settings.profile) if maker else None
            streams.append(LiveStream(name, settings, self.counters[name], recorder))
            self.running[name] = streams[-1]
            self._stops.append(streams[-1].stop)

    def _claim(self, name: str) -> str:
        if name in self.running or name in self._files:
            raise RoistreamError(f"two sources are named {name!r}; rename one with NAME=SOURCE")
        return name

    def _encode_next(self) -> None:
        """Videos are encoded in turn, except that a viewer starts its own at once."""
        if not any(stream.state == "encoding" for stream in self.running.values()):
            waiting = (stream for stream in self.running.values() if stream.state == "waiting")
            if stream := next(waiting, None):
                stream.demand()

    def _rescan(self) -> None:
        if time.monotonic() - self._scanned_at < _RESCAN_SECONDS:
            return
        found = self._folders.scan(taken=self.running.keys() | self._files.keys())
        for name in self._found.keys() - found.keys():
            self._summaries.pop(name, None)
            self.counters.pop(name, None)
        self._found, self._scanned_at = found, time.monotonic()


def _named(sources: Sequence[Source]) -> list[Source]:
    """Each with a name. Cameras of one make have the same path, so theirs are numbered."""
    for source in sources:
        _check(source.location)
    wanted = [source.name or default_name(source.location) for source in sources]
    yields = [source.name is None and is_camera(source.location) for source in sources]
    taken = {name for name, numbered in zip(wanted, yields, strict=True) if not numbered}
    named = []
    for source, stem, numbered in zip(sources, wanted, yields, strict=True):
        choices = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        name = next(choice for choice in choices if not (numbered and choice in taken))
        taken.add(name)
        named.append(replace(source, name=name))
    return named


def _check(location: str) -> None:
    """A camera may turn up later. A file that is missing, or is no video, is a mistake."""
    file = location.removeprefix(LIVE_FILE)
    if is_camera(file):
        return
    if not file or not os.path.exists(file):  # noqa: PTH110  (Path raises on a name too long)
        raise RoistreamError(f"{redacted(file) or repr(location)}: no such file, folder or camera")
    if file != location and not is_stored(file):
        VideoInput(file, quiet=True).close()


def _version(path: Path) -> Version:
    status = path.stat()
    if path.absolute() in in_use:  # it has no index yet, so opening it reads every record
        return status.st_ino, int(math.log(status.st_size + 1, _GROWTH_STEP)), 0
    return status.st_ino, status.st_size, status.st_mtime_ns
