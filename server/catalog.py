"""The streams on offer, by name. No request reaches a file except through here."""

from __future__ import annotations

import asyncio
import logging
import os
import re
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from codec.container import is_stored
from codec.errors import RoistreamError
from codec.picture import Picture
from codec.settings import PROFILE_NAMES, Settings
from server.capture import Capture, is_camera
from server.recording import Recorder
from server.sources import Source, default_name, file_name
from server.streams.base import Counters, Stream
from server.streams.growing import GrowingStream
from server.streams.stored import StoredStream

_VIDEO_SUFFIX = re.compile(
    r"\.(mj2|mjp2|mp4|m4v|mov|mkv|webm|avi|m?2?ts|mpe?g|wmv|flv|ogv|y4m|dv|3gp|mxf|h26[45]|mjpeg)",
    re.IGNORECASE,
)
_RESCAN_SECONDS = 0.5
_STOP_SECONDS = 2.0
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
        self._recordings = recordings
        self._files: dict[str, Path] = {}
        self._folders = [recordings] if recordings else []
        self._found: dict[str, Path] = {}  # stored files in the folders, which come and go
        self._scanned_at = 0.0
        self._open: weakref.WeakValueDictionary[tuple[str, Version], StoredStream] = (
            weakref.WeakValueDictionary()
        )
        self._summaries: dict[str, tuple[Version, dict[str, Any]]] = {}
        self._captures: list[Capture] = []
        self._stops: list[Callable[[float], None]] = []
        for source in sources:
            self._add(source)

    def start(self) -> None:
        for capture in self._captures:
            capture.start()
        self._encode_next()

    async def close(self) -> None:
        await asyncio.gather(*(asyncio.to_thread(capture.stop) for capture in self._captures))
        await asyncio.gather(*(asyncio.to_thread(stop, _STOP_SECONDS) for stop in self._stops))

    def names(self) -> list[str]:
        self._rescan()
        return [*self.running, *self._files, *self._found]

    def get(self, name: str) -> Stream | None:
        """Raises RoistreamError or OSError for a file that is offered but cannot be read."""
        if name in self.running:
            return self.running[name]
        if name not in self._files and name not in self._found:
            self._rescan()
        path = self._files.get(name) or self._found.get(name)
        if path is None or not path.exists():
            return None
        key = name, _version(path)
        stream = self._open.get(key)
        if stream is None:
            stream = self._open[key] = StoredStream(name, path, self.counters[name])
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

    def _add(self, source: Source) -> None:
        name = source.name or default_name(source.location)
        variants = {name: source.settings}
        if source.both_profiles:
            other = next(p for p in PROFILE_NAMES if p != source.settings.profile)
            variants[f"{name}-{other}"] = replace(source.settings, profile=other, lossless=False)
        path = Path(source.location)
        if is_camera(source.location):
            self._add_camera(source, variants)
        elif path.is_dir() and (videos := _videos_in(path)):
            self._add_folder(source, videos)
        elif path.is_file() and is_stored(path):
            stream = StoredStream(name, path, Counters())
            if stream.reader.damage:
                _log.warning("%s", stream.reader.damage)
            self._files[self._claim(name)] = path
            if source.both_profiles and stream.profile.name == "roi":
                pixelstate = replace(source.settings, profile="pixelstate", lossless=False)
                self._add_video(f"{name}-pixelstate", path, pixelstate)
        else:
            for variant, settings in variants.items():
                self._add_video(variant, path, settings)

    def _add_folder(self, source: Source, videos: list[Path]) -> None:
        self._folders.append(Path(source.location))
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
        from server.streams.live import LiveStream  # loads the encoder, which files do not need

        streams = []
        for name, settings in variants.items():
            self._claim(name)
            maker = self._make_recorder if source.record else None
            recorder = maker(name, settings.profile) if maker else None
            streams.append(LiveStream(name, settings, self.counters[name], recorder))
            self.running[name] = streams[-1]
            self._stops.append(streams[-1].stop)

        def on_picture(picture: Picture, captured_at: float) -> None:
            for stream in streams:
                stream.on_picture(picture, captured_at)

        def on_state(state: str, detail: str) -> None:
            for stream in streams:
                stream.on_state(state, detail)

        self._captures.append(Capture(source.location, on_picture=on_picture, on_state=on_state))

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
        known, found = set(self._found.values()), {}
        for path in dict.fromkeys(p for folder in self._folders for p in _videos_in(folder)):
            if path in known or is_stored(path):
                names = file_name(path), f"{file_name(path.parent)}-{file_name(path)}"
                taken = self.running.keys() | self._files.keys()
                if name := next((n for n in names if n not in found and n not in taken), None):
                    found[name] = path
        for name in self._found.keys() - found.keys():
            self._summaries.pop(name, None)
            self.counters.pop(name, None)
        self._found, self._scanned_at = found, time.monotonic()


def _version(path: Path) -> Version:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _videos_in(folder: Path) -> list[Path]:
    """Videos in a folder and in those directly inside it, where recordings go. No links."""
    videos = []
    for parent, children, names in os.walk(folder):
        inside = Path(parent) != folder
        children[:] = [] if inside else [name for name in children if not name.startswith(".")]
        for path in (Path(parent, name) for name in names if not name.startswith(".")):
            if _VIDEO_SUFFIX.fullmatch(path.suffix) and not path.is_symlink() and path.is_file():
                videos.append(path)
    return sorted(videos)
