"""The streams on offer, by name. No request reaches a file except through here."""

from __future__ import annotations

import asyncio
import logging
import math
import os
import sys
import time
import weakref
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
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
from server.archive.history import History
from server.archive.keeper import Archive
from server.archive.recorder import Recorder
from server.capture import Capture
from server.config.address import LIVE_FILE, is_camera
from server.config.sources import Source, default_name, file_name, redacted
from server.streams.base import Counters, Stream
from server.streams.folders import StoredFiles, videos_in
from server.streams.growing import GrowingStream
from server.streams.notices import NoticeBoard
from server.streams.on_demand import OnDemand
from server.streams.past import Past, RetiredCamera
from server.streams.recordings import Recordings
from server.streams.sharing import SharedJobs
from server.streams.stored import StoredStream

_RESCAN_SECONDS = 0.5
_STOP_SECONDS = 1.0
_GROWTH_STEP = 1.02
_log = logging.getLogger(__name__)

Version = tuple[int, int, int]
Summaries = dict[str, tuple[Version, dict[str, Any]]]


class Catalog:
    """It belongs to the event loop. Once it is made, only threads touch the disk for it."""

    def __init__(
        self,
        sources: Sequence[Source],
        archive: Archive | None = None,
        recording_seconds: float = 300,
    ) -> None:
        self.counters: defaultdict[str, Counters] = defaultdict(Counters)
        self.running: dict[str, Stream] = {}  # cameras, and videos that we encode
        self.notices = NoticeBoard()
        self._on_demand = OnDemand(self.running)
        self._archive, self._recording_seconds = archive, recording_seconds
        self._files: dict[str, Path] = {}
        self._kept_open: dict[str, StoredStream] = {}  # named files only, as a folder has too many
        self._folders = StoredFiles(archive.folder if archive else None)
        self._recordings = Recordings(archive) if archive else None
        self._found: dict[str, Path] = {}  # stored files in the folders, which come and go
        self._scanned_at = -math.inf
        self._open: weakref.WeakValueDictionary[tuple[str, Version], StoredStream] = (
            weakref.WeakValueDictionary()
        )
        self._summaries: Summaries = {}
        self._jobs: SharedJobs[Any] = SharedJobs()
        self._captures: list[Capture] = []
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

    async def names(self) -> list[str]:
        """All but those of single recordings."""
        await self._rescan()
        return [*self.permanent_names(), *self._found, *await self._retired_names()]

    def permanent_names(self) -> list[str]:
        return [*self.running, *self._files]

    async def get(self, name: str) -> Stream | None:
        """Raises RoistreamError or OSError for a file that is offered but cannot be read."""
        if name in self._on_demand.names:
            return self._on_demand.get(name)
        if name in self.running:
            return self.running[name]
        path = self._files.get(name) or self._found.get(name)
        if path is None and self._recordings:
            path = await self._recordings.path_of(name)
        if path is None:
            await self._rescan()
            if (path := self._found.get(name)) is None:
                return await self._retired(name)
        if not (version := await asyncio.to_thread(self._version, path, name in self._files)):
            return None
        key, opened = (name, version), partial(StoredStream, name, path, self.counters[name])
        stream: StoredStream = self._open.get(key) or await self._jobs.run(key, opened)
        self._open[key] = stream
        if name in self._files:
            self._kept_open[name] = stream
        return stream

    async def listing(self, recordings: int = sys.maxsize) -> list[dict[str, Any]]:
        """An entry for each stream, less the files that do not open and the older recordings."""
        await self._rescan()
        summarise = partial(self._summarise, self._files | self._found)
        self._summaries = await self._jobs.run("listing", summarise)
        retired = [await self._retired(name) for name in await self._retired_names()]
        entries = [stream.summary() for stream in (*self.running.values(), *retired) if stream]
        entries += [entry for _, entry in self._summaries.values()]
        if self._recordings:
            entries = await self._recordings.added_to(entries, recordings)
        viewers = {name: counters.viewers for name, counters in self.counters.items()}
        return [entry | {"viewers": viewers.get(entry["name"], 0)} for entry in entries]

    async def _retired_names(self) -> list[str]:
        taken = {*self.permanent_names(), *self._found}
        cameras = await self._recordings.cameras() if self._recordings else []
        return [camera for camera in cameras if camera not in taken]

    async def _retired(self, name: str) -> Stream | None:
        if not self._archive or name not in await self._retired_names():
            return None
        history = History(self._archive, name)
        for newest in await asyncio.to_thread(history.latest, 1):
            camera = RetiredCamera(name, newest.profile, self.counters[name])
            camera.past = Past(camera, history, None)
            return camera
        return None

    def _summarise(self, paths: dict[str, Path]) -> Summaries:
        summaries = {}
        for name, path in paths.items():
            with suppress(RoistreamError, OSError):
                version, known = self._version(path, name in self._files), self._summaries.get(name)
                if known and known[0] == version:
                    summaries[name] = known
                elif version:
                    entry = StoredStream(name, path, Counters()).summary()
                    recorded = bool(self._archive and path.is_relative_to(self._archive.folder))
                    summaries[name] = version, entry | {"recorded": recorded}
        return summaries

    def _version(self, path: Path, follow_link: bool) -> Version | None:
        """It changes when the file should be opened anew. None if there is no file to serve."""
        if not path.exists() or (not follow_link and path.is_symlink()):
            return None
        status = path.stat()
        if self._archive and self._archive.is_open(path):  # opening it reads every record
            return status.st_ino, int(math.log(status.st_size + 1, _GROWTH_STEP)), 0
        return status.st_ino, status.st_size, status.st_mtime_ns

    def _stop(self) -> None:
        with ThreadPoolExecutor(len(self._captures) + len(self.running) + 1) as pool:
            list(pool.map(Capture.stop, self._captures))
            list(pool.map(lambda stream: stream.stop(_STOP_SECONDS), list(self.running.values())))

    def _add(self, source: Source) -> None:
        name = source.name
        assert name
        variants = variants_of(source)
        path = Path(source.location)
        if is_camera(source.location):
            self._add_camera(source, variants)
        elif path.is_dir() and (videos := [Path(video) for video in videos_in(path)]):
            self._add_folder(source, videos)
        elif path.is_file() and is_stored(path):
            stream = self._kept_open[name] = StoredStream(name, path, self.counters[name])
            if stream.reader.damage:
                _log.warning("%s", stream.reader.damage)
            self._files[self._claim(name)] = path
            if version := self._version(path, follow_link=True):
                self._open[name, version] = stream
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
                for variant, settings in variants_of(replace(source, name=name)).items():
                    self._on_demand.add(
                        self._claim(variant), path, settings, self.counters[variant]
                    )
            except RoistreamError as error:
                _log.warning("left out: %s", error)

    def _add_video(self, name: str, path: Path, settings: Settings) -> None:
        VideoInput.to_encode(path, settings, quiet=True).close()  # refuses a bad file now
        self.running[self._claim(name)] = GrowingStream(
            name, path, settings, self.counters[name], lambda _: self._encode_next()
        )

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
            Capture(
                source.location,
                on_picture=on_picture,
                on_state=on_state,
                prepare=prepare,
                settings=source.settings,
                options=source.camera,
            )
        )
        for name, settings in variants.items():
            self._claim(name)
            recorder = None
            if self._archive and source.record:
                seconds = self._recording_seconds
                recorder = Recorder(
                    self._archive, name, settings.profile, recording_seconds=seconds
                )
            streams.append(LiveStream(name, settings, self.counters[name], recorder, self.notices))
            self.running[name] = streams[-1]
            if self._archive:
                streams[-1].past = Past(streams[-1], History(self._archive, name), recorder)

    def _claim(self, name: str) -> str:
        if name in self.running or name in self._files:
            raise RoistreamError(f"two sources are named {name!r}; rename one with NAME=SOURCE")
        return name

    def _encode_next(self) -> None:
        """Named videos are encoded in turn, except that a viewer starts its own at once."""
        named = [s for s in self.running.values() if s.name not in self._on_demand.names]
        waiting = [stream for stream in named if stream.state == "waiting"]
        if waiting and not any(stream.state == "encoding" for stream in named):
            waiting[0].demand()

    async def _rescan(self) -> None:
        if time.monotonic() - self._scanned_at < _RESCAN_SECONDS:
            return
        scan = partial(self._folders.scan, taken=set(self.permanent_names()))
        found = await self._jobs.run("scan", scan)
        gone = await self._recordings.gone() if self._recordings else []
        for name in {*self._found, *gone} - found.keys():
            self.counters.pop(name, None)
        self._found, self._scanned_at = found, time.monotonic()


def variants_of(source: Source) -> dict[str, Settings]:
    """The streams that a source gives, by name."""
    variants = {str(source.name): source.settings}
    if source.both_profiles:
        other = next(p for p in PROFILE_NAMES if p != source.settings.profile)
        variants[f"{source.name}-{other}"] = replace(source.settings, profile=other, lossless=False)
    return variants


def _named(sources: Sequence[Source]) -> list[Source]:
    """Each with a name. Cameras of one make have the same path, so theirs are numbered."""
    for source in sources:
        _check(source.location)
    wanted = [source.name or default_name(source.location) for source in sources]
    numberable = [source.name is None and is_camera(source.location) for source in sources]
    taken = {name for name, numbered in zip(wanted, numberable, strict=True) if not numbered}
    named = []
    for source, stem, numbered in zip(sources, wanted, numberable, strict=True):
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
