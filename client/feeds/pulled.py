"""A stream pulled as segments, which a cache can serve. See docs/scale-out.md."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace

from yarl import URL

from client.feeds.adaptation import LayerMap, RateControl
from client.feeds.base import Feed, Inbox, Incoming, RefusedError, Request, parse
from client.feeds.http import Http
from client.feeds.manifest import MAX_BYTES, Manifest
from client.feeds.playout import Playout
from codec import wire
from codec.errors import DamagedError

_STORED_LEAD_SECONDS, _LIVE_LEAD_SECONDS = 3.0, 1.5
_LATE_SECONDS = 1.0  # from here on the viewer skips ahead
_MANIFEST_SECONDS = 2.0
_MOST_WAITING = 16  # messages that a caller has not taken, past which no manifest is added
_MISS_SECONDS = 0.25
_MOST_MISSES = 12  # in a row, of a finished video: longer than a cache keeps a manifest


class PulledFeed(Feed):
    def __init__(self, http: Http) -> None:
        self.control = RateControl()
        self._http = http
        self._cap_free_at = 0.0

    async def run(self, request: Request, inbox: Inbox) -> None:
        self.control.cap = request.rate / 8 if request.rate else math.inf
        playout = Playout(request)
        puller = _Puller(self, request, await self.manifest(inbox), playout, inbox)
        playing = asyncio.create_task(playout.run(inbox))
        pulling = asyncio.create_task(puller.run())
        try:
            await asyncio.wait([playing, pulling], return_when=asyncio.FIRST_COMPLETED)
            if pulling.done():
                if pulling.exception() and not request.paused:
                    await playout.room(0)  # what has come plays out before the failure counts
                pulling.result()
                await playing
        finally:
            playing.cancel()
            pulling.cancel()
            await asyncio.gather(playing, pulling, return_exceptions=True)

    async def close(self) -> None:
        await self._http.close()

    async def manifest(self, inbox: Inbox) -> Manifest:
        body = b""
        async with self._http.watched(), self._http.get(self._url("manifest.json")) as response:
            while data := await response.content.read(MAX_BYTES - len(body)):
                body += data
        self.received_bytes += len(body)
        manifest = Manifest.parse(body)
        self.control.note_manifest(manifest)
        await inbox.room(_MOST_WAITING)
        inbox.put(Incoming(wire.Status(manifest.state, manifest.detail), 0))
        return manifest

    async def fetch(self, path: str) -> AsyncGenerator[tuple[wire.Message, int], None]:
        """Each message and its size, as soon as it has come."""
        parser, size, waited = wire.Parser(), 0, 0.0
        async with self._http.watched(), self._http.get(self._url(path)) as response:
            began = time.monotonic()  # after the headers, which may have waited for the camera
            try:
                async for data in response.content.iter_any():
                    self._http.heard()
                    size += len(data)
                    self.received_bytes += len(data)
                    for incoming in parse(parser, data):
                        waited += await self._obey_cap(incoming.size)
                        yield incoming.message, incoming.size
                parser.finish()
            finally:
                now = time.monotonic()
                self.control.note_download(size, now - began - waited, now)

    async def _obey_cap(self, size: int) -> float:
        began = time.monotonic()
        self._cap_free_at = max(self._cap_free_at, began) + size / self.control.cap
        while (wait := self._cap_free_at - time.monotonic()) > 0:
            await asyncio.sleep(min(wait, wire.HEARTBEAT_SECONDS))
            self._http.heard()
        return time.monotonic() - began

    def _url(self, path: str) -> URL:
        return (self._http.url / path).with_query(self._http.url.query)


class _Puller:
    """Chooses and fetches, for one connection."""

    def __init__(
        self, feed: PulledFeed, request: Request, manifest: Manifest, playout: Playout, inbox: Inbox
    ) -> None:
        self._feed, self._request, self._playout, self._inbox = feed, request, playout, inbox
        self._control = feed.control
        self._manifest, self._refreshed_at = manifest, time.monotonic()
        self._next = 0 if manifest.live else request.start
        self._stop = math.inf if manifest.live else request.start + (request.frames or math.inf)
        self._adapts = request.mode == "auto" and (request.paced or bool(request.rate))
        self._joined = False  # the picture holds the frame before `_next`
        self._hello: wire.Hello | None = None
        self._layer_map: LayerMap | None = None
        self._repair: tuple[wire.Frame, int, int] | None = None  # a keyframe, its size and layers
        self._repaired_at = -math.inf

    async def run(self) -> None:
        manifest, misses = self._manifest, 0
        if manifest.complete and self._next >= max(manifest.frames, 1):
            cause = f"start {self._next} is past the last frame, {manifest.frames - 1}"
            raise RefusedError(cause, 400)
        while self._next < self._end:
            try:
                await self._step()
                misses = 0
            except RefusedError as error:
                misses += self._manifest.complete
                if error.status != 404 or misses > _MOST_MISSES:
                    raise
                await asyncio.sleep(_MISS_SECONDS)
                await self._refresh()
        failed = self._manifest.state == "failed" and self._next < self._stop
        self._playout.put(wire.End(self._manifest.detail if failed else ""), 0)

    @property
    def _end(self) -> float:
        return min(self._stop, self._manifest.frames if self._manifest.complete else math.inf)

    @property
    def _most_lead(self) -> float:
        return _LIVE_LEAD_SECONDS if self._manifest.live else _STORED_LEAD_SECONDS

    @property
    def _late(self) -> bool:
        return self._request.paced and self._playout.lateness > _LATE_SECONDS

    async def _step(self) -> None:
        manifest = self._manifest
        ahead = math.ceil(self._most_lead / manifest.frame_seconds)
        await self._playout.room(ahead + manifest.segment_frames * manifest.live)
        if not manifest.complete and time.monotonic() - self._refreshed_at > _MANIFEST_SECONDS:
            await self._refresh()
        elif not self._joined:
            await self._join()
        elif self._request.paused:
            await asyncio.Future()
        elif self._late:
            await self._catch_up()
        else:
            await self._consider_repair()
            await self._segment()

    async def _refresh(self) -> None:
        before, self._manifest = self._manifest, await self._feed.manifest(self._inbox)
        self._refreshed_at = time.monotonic()
        replaced = self._manifest.edition != before.edition
        if replaced or 0 < self._manifest.first >= self._next:
            await self._playout.room(0)
            self._next = 0 if self._manifest.live else self._next
            self._skip_to(self._next, restart_clock=True)

    async def _catch_up(self) -> None:
        if not self._manifest.complete:
            await self._refresh()
        manifest = self._manifest
        if manifest.live:
            self._skip_to(self._next, restart_clock=True)
            return
        seconds = self._control.key_seconds(self._control.first_layers()) - self._playout.lead
        target = self._next + math.ceil(seconds / manifest.frame_seconds)
        target = max(target, self._playout.played + 1)
        if self._request.mode != "auto" or (target >= manifest.frames and not manifest.complete):
            self._playout.postpone()
        else:
            target += -target % max(manifest.segment_frames // 2, 1)  # others may ask for the same
            self._skip_to(int(min(target, self._end - 1)), restart_clock=False)

    def _skip_to(self, index: int, *, restart_clock: bool) -> None:
        self._playout.abandon(restart_clock=restart_clock)
        self._next, self._joined, self._repair = index, False, None

    async def _join(self) -> None:
        manifest = self._manifest
        if manifest.live:
            newest = max(manifest.frames - 1, 0)
            self._next = max(self._next, newest - newest % manifest.segment_frames, manifest.first)
        hurried = self._adapts and not self._request.paused
        layers = self._control.first_layers() if hurried else len(manifest.key_bytes)
        hello, frame, size = await self._keyframe(layers)
        self._greet(hello)
        self._put(frame, size, layers)
        self._joined, self._repair = True, None

    async def _consider_repair(self) -> None:
        """Only where a segment starts, so that all viewers ask for the same few keyframes."""
        if not self._adapts or self._repair or self._next % self._manifest.segment_frames:
            return
        assert self._layer_map
        lead = self._playout.lead if self._request.paced else 0
        since = time.monotonic() - self._repaired_at
        if layers := self._control.repair_layers(self._layer_map, lead, since):
            _, frame, size = await self._keyframe(layers)
            self._repair, self._repaired_at = (frame, size, layers), time.monotonic()

    async def _keyframe(self, layers: int) -> tuple[wire.Hello, wire.Frame, int]:
        path = f"keyframes/{self._manifest.edition}/{layers}/{self._next}.rois"
        found: list[tuple[wire.Message, int]] = []
        async with aclosing(self._feed.fetch(path)) as messages:
            async for message, size in messages:
                if isinstance(message, wire.Hello | wire.Frame):
                    found = [*found[-1:], (message, size)]
        match found:
            case [(wire.Hello() as hello, _), (wire.Frame(key=True) as frame, size)]:
                if frame.index >= self._next:
                    return hello, frame, size
        raise DamagedError("a keyframe's URL gives something else")

    async def _segment(self) -> None:
        manifest, span = self._manifest, self._manifest.segment(self._next)
        layers = len(manifest.diff_bytes)
        if self._adapts:
            fullness = self._playout.lead / self._most_lead if self._request.paced else 1
            layers = self._control.diff_layers(manifest, fullness)
        variant = "whole" if self._request.mode == "full" else layers
        path = f"segments/{manifest.edition}/{variant}/{span[0]}-{span[-1]}.rois"
        sizes = []
        async with aclosing(self._feed.fetch(path)) as messages:
            async for message, size in messages:
                if isinstance(message, wire.Hello):
                    self._greet(message)
                elif isinstance(message, wire.Frame) and self._next <= message.index < self._stop:
                    if message.index > self._next and not message.key:
                        self._joined = False  # a damaged frame is left out
                        return
                    self._put(message, size, layers)
                    sizes += [] if message.key else [size]
                    if self._adapts and self._late and self._next < span.stop:
                        break
        if self._next == span.start:  # it held no frame
            self._joined = False
            self._next = span.stop
        if sizes:
            self._control.note_diffs(manifest, layers, sum(sizes) / len(sizes))

    def _greet(self, hello: wire.Hello) -> None:
        hello = replace(hello, frames=self._manifest.expected_frames, archive=False)
        known = self._hello and (self._hello.profile, self._hello.format)
        if known != (hello.profile, hello.format):
            self._layer_map = LayerMap(hello)
        if hello != self._hello:
            self._hello = hello
            self._playout.put(hello, 0)

    def _put(self, frame: wire.Frame, size: int, layers: int) -> None:
        assert self._layer_map
        self._next = frame.index + 1
        if frame.index >= self._stop:
            return
        repair = None
        if self._repair and self._repair[0].index <= frame.index:
            repair, self._repair = self._repair, None
        if repair and repair[0].id == frame.id:
            key, key_size, layers = repair
            if frame.key:  # a cut or a seam, so no cell is worth sparing
                self._layer_map.paint(key, layers)
            frame, size = self._layer_map.repair(key, layers), size + key_size
        else:
            self._layer_map.paint(frame, layers)
        manifest = self._manifest
        hold = manifest.segment_frames * manifest.frame_seconds + _LIVE_LEAD_SECONDS
        self._playout.put(frame, size, hold if manifest.live else None)
