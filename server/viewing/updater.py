"""Keeps one viewer's picture up to date: fetches for the planner, and makes its messages."""

from __future__ import annotations

import asyncio
import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from codec import wire
from codec.errors import DamagedError
from codec.pictures.cells import Grid
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View
from codec.profile import NO_BASE, FrameInfo
from server.delivery.ledger import Change
from server.delivery.planner import Planner
from server.delivery.plans import AGED_PLANES, Budget
from server.delivery.repairs import tile_share
from server.streams.base import LoadedFrame, Stream
from server.streams.sharing import cache, remember
from server.viewing import crops, messages

_MOST_FOLLOWED_FRAMES = 150  # a longer jump is not worth reading every mask on the way
_SHOW_AGAIN = bytes(wire.Refine(0, 0, True, b"", b""))
_RESTART_EVERY_FRAMES = 64  # repairs start only at multiples, so that viewers share the frames
_WORTH_CROPPING = 0.75  # of the picture: a repair of more is sent as it is stored
# A restart frame is lossless, so it has about this many bit-planes below those of a lossy frame.
_LOSSLESS_PLANES = 5


class Update(NamedTuple):
    messages: bytes
    kind: str  # for the metrics


class Updater:
    """For pictures of one format. Its methods raise DamagedError unless they say otherwise."""

    def __init__(
        self,
        stream: Stream,
        video_format: VideoFormat,
        view: View,
        mode: str,
        *,
        held: int | None,
        keeps_ground: bool,
    ) -> None:
        self.format = video_format
        self._set_view(view)
        self.view_is_new = False  # it has not been shown yet, and may hold stale cells
        self.planner = Planner(video_format, view, held, keeps_ground=keeps_ground)
        self._stream, self._mode, self._keeps_ground = stream, mode, keeps_ground
        self._now = asyncio.get_running_loop().time
        self._latest: tuple[int, LoadedFrame] | None = None  # the frame on show, as it is stored
        self._whole_bytes = 0  # of the last standalone frame, as it is stored
        self._source = b""  # the frame that the repair under way comes from
        self._unshown = False  # a repair has painted since the picture was last shown

    def is_ready(self) -> bool:
        """False while what crops frames is being loaded, which may take seconds."""
        return not self._crops or crops.is_prepared()

    async def fetch(self, index: int, stored: LoadedFrame, mode: str) -> LoadedFrame | None:
        """The frame, or one made in its place; None while a camera has no background to give."""
        stream, planner, info = self._stream, self.planner, stored.info
        if self.view_is_new or self._mode == "auto" != mode:  # a fixed mode repairs nothing
            planner.require_keyframe()
        self._mode, needs_key = mode, not planner.holds_base(info)
        if stream.live and info.progressive and (needs_key or mode == "full"):
            stream.want_background(urgently=True)
            return stored if info.standalone else None
        if needs_key and not info.standalone:
            return await stream.reach(
                index, self._latest[0] if self._latest and planner.held else None
            )
        return stored

    async def frame(
        self, index: int, stored: LoadedFrame, frame: LoadedFrame, budget: Budget
    ) -> Update:
        """What shows the frame that `fetch` gave."""
        stream, planner, auto = self._stream, self.planner, self._mode == "auto"
        needs_key = not planner.holds_base(frame.info)
        skipped = await self._skipped(index) if auto and needs_key else []
        if stored.info.standalone or (frame.info.standalone and not self._whole_bytes):
            self._whole_bytes = (
                stored.size if stored.info.standalone else frame.info.rung_bytes[-1] // 5
            )
        whole_bytes = max(self._whole_bytes or 10 * stored.size, 1) * self.byte_share
        fits = auto and whole_bytes <= budget.bytes and not budget.decoder_behind
        whole = needs_key or fits or self._mode == "full"
        part = await self._cropped(index, frame, whole=whole) if self._crops else frame

        change = self._change(stored if frame.info.base == NO_BASE else frame)
        if auto:
            for earlier in skipped:
                planner.note_skipped(earlier)
            send = planner.adapt(change, _judged(part, stored), whole_bytes, budget, self._now())
            if send.key or planner.wants_repair:
                stream.want_background(urgently=False)
        else:
            whole = self._mode == "full" and part.info.progressive
            send = planner.fixed(change, part.info, whole=whole)
        if send.keep:
            part = await self._loaded_whole(index, part)
            self._source = self._verified(part)
        view = self.view if self._crops else None
        message = await messages.frame_message(stream, index, part, send, view)
        self._latest, self.view_is_new, self._unshown = (index, stored), False, False
        kind = "key" if needs_key else "whole" if send.key and part.info.progressive else "diff"
        return Update(messages.ground_message(send) + message, kind)

    async def repair(self) -> bytes:
        """What to send in the room that the last frame left. Damage only puts it off."""
        if self.planner.wants_repair:
            with suppress(DamagedError):
                await self._begin_repair(await self._source_while_playing(), exactly=False)
        piece = self.planner.repair(self._now())
        self._unshown = piece is not None and len(piece.cells) > 0
        return messages.slice_messages(self._source, piece, show=False) if piece else b""

    async def refine_still(self, allowance: float) -> bytes:
        """What sharpens a picture that stands still, if anything is at hand. It never raises."""
        self._mode = "auto"
        if self.view_is_new:
            return b""
        if self._latest and self._shows_latest() and self.planner.wants_still():
            index, stored = self._latest
            with suppress(DamagedError):
                if stored.info.standalone:
                    await self._begin_repair(await self._loaded_whole(index, stored), exactly=True)
                elif self._stream.live and not self.planner.is_coarse:
                    pass  # a restart frame would only have the picture that the viewer has
                elif frame := self._stream.standalone_if_ready(index):
                    await self._begin_repair(frame, exactly=True)
                elif not self._stream.live:
                    return b""
        piece = self.planner.slice(allowance, self._now())
        unshown, self._unshown = self._unshown, False
        if piece:
            return messages.slice_messages(self._source, piece, show=True)
        return _SHOW_AGAIN if unshown else b""

    def follow(self, stream: Stream) -> None:
        """Go on in a stream that has the same frames, and more."""
        self._stream = stream

    def start_over(self) -> None:
        """After damage, nothing is known of the viewer's picture."""
        self.planner = Planner(self.format, self.view, keeps_ground=self._keeps_ground)

    def look(self, view: View) -> None:
        """`reveal` or a keyframe must follow."""
        self._set_view(view)
        self.planner.look(view)
        self.view_is_new = True

    async def reveal(self, allowance: float, *, playing: bool) -> bytes | None:
        """What shows the latest frame in a new view; None if that is left to the next frame."""
        planner = self.planner
        if not (self._latest and self._shows_latest()):
            return None
        index, stored = self._latest
        if not (planner.is_stale or (planner.is_coarse and stored.info.standalone)):
            self.view_is_new = False
            return _SHOW_AGAIN
        if stored.info.standalone:
            frame = await self._loaded_whole(index, stored)
        elif playing:
            return None
        else:
            frame = await self._stream.standalone(index)
        cells = planner.owed(exactly=False)
        part = await self._for_cells(index, frame, cells)
        allowance = allowance if self._mode == "auto" else math.inf
        send = planner.coarse_key(_judged(part, stored), cells, allowance, self._now())
        self._source = self._verified(part)
        if send.resolutions:  # a Refine cannot leave out resolutions, so its frame must lack them
            planner.end_repair()
            await crops.prepare()
            smaller = replace(self.view, halvings=part.info.resolutions - send.resolutions)
            part = crops.to_cells(self._stream, frame, smaller, cells)
        data = part.data[: part.info.rung_bytes[send.rungs - 1]]
        self.view_is_new = False
        refine = wire.Refine(0, send.rungs, True, messages.packed(send.cells), data)
        return messages.ground_message(send) + bytes(refine)

    def _set_view(self, view: View) -> None:
        self.view, self._crops = view, not view.needs_all(self.format)
        # Of a stored frame's bytes. It is a guess until a whole frame has been cropped.
        self.byte_share = float(view.cells(self.format).mean())

    def _shows_latest(self) -> bool:
        """False after damage, and while a keyframe is awaited."""
        return self._latest is not None and self.planner.held == self._latest[1].info.id

    async def _skipped(self, index: int) -> list[Change]:
        stream = self._stream
        skipped = range(self._latest[0] + 1 if self._latest else index, index)
        if not (0 < len(skipped) <= _MOST_FOLLOWED_FRAMES and skipped[0] >= stream.first):
            return []
        try:
            return [self._change(await stream.load(at)) for at in skipped]
        except DamagedError:  # the planner then takes every cell for stale
            return []

    def _change(self, frame: LoadedFrame) -> Change:
        key = self._stream.tag, frame.info.id, frame.info.base, "change"
        change: Change | None = cache.get(key)
        if change is None:
            remember(key, change := Change.of(frame.info, self.format, live=self._stream.live))
        return change

    async def _cropped(self, index: int, frame: LoadedFrame, *, whole: bool) -> LoadedFrame:
        await crops.prepare()
        if whole := whole and frame.info.standalone:
            frame = await self._loaded_whole(index, frame)
        part = crops.to_view(self._stream, frame, self.view, whole=whole)
        if whole:
            self.byte_share = len(part.data) / len(frame.data)
        return part

    async def _for_cells(self, index: int, frame: LoadedFrame, cells: Grid) -> LoadedFrame:
        """Only the blocks that those cells need, unless that saves little or must be waited for."""
        if self._crops:
            await crops.prepare()
        elif tile_share(cells) >= _WORTH_CROPPING or not crops.is_prepared():
            return frame
        return crops.to_cells(self._stream, frame, self.view, cells)

    async def _source_while_playing(self) -> LoadedFrame | None:
        assert self._latest
        stream, (index, stored) = self._stream, self._latest
        if stored.info.standalone:
            return await self._loaded_whole(index, stored)
        if stream.live or not self.planner.is_coarse:
            return None
        # A compact file may have no standalone frame for long, so one is made ahead of time.
        ahead = index + -index % _RESTART_EVERY_FRAMES
        frame = stream.standalone_if_ready(ahead) if ahead < len(stream) else None
        return frame if ahead == index else None

    async def _begin_repair(self, frame: LoadedFrame | None, *, exactly: bool) -> None:
        if frame and self._latest and (cells := self.planner.owed(exactly=exactly)).any():
            index, stored = self._latest
            part = await self._for_cells(index, frame, cells)
            self._source = self._verified(part)
            self.planner.begin_repair(_judged(part, stored), None if part is frame else cells)

    async def _loaded_whole(self, index: int, frame: LoadedFrame) -> LoadedFrame:
        return frame if frame.whole else await self._stream.load(index, whole=True)

    def _verified(self, frame: LoadedFrame) -> bytes:
        self._stream.profile.verify(frame.data, frame.info)
        return frame.data


def _judged(frame: LoadedFrame, stored: LoadedFrame) -> FrameInfo:
    """A frame's description, with its bit-planes counted as the stored frame counts them."""
    info = frame.info
    if info.rung_coarseness[0] <= stored.info.rung_coarseness[0]:
        return info
    planes = (max(n - _LOSSLESS_PLANES, min(n, AGED_PLANES)) for n in info.rung_coarseness)
    return replace(info, rung_coarseness=tuple(planes))
