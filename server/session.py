"""Plays one stream to one viewer: keeps time, asks the planner, and writes."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from codec import wire
from codec.errors import DamagedError
from codec.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import FrameInfo
from server import messages
from server.delivery import timing
from server.delivery.link import Link
from server.delivery.planner import Budget, Planner, Send, Slice
from server.streams.base import Stream

STALL_SECONDS = 20.0
_POLL_SECONDS = 0.01
_UNPACED_WINDOW = 16
_FIXED_MODE_SLACK_SECONDS = 2.0  # lateness past which a fixed mode pauses a file or skips a camera
_MOST_FOLLOWED_FRAMES = 150  # a longer jump is not worth reading every mask on the way
_log = logging.getLogger(__name__)


class StalledError(Exception):
    """The viewer has taken nothing for STALL_SECONDS."""


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """What a viewer asks for in its URL."""

    start: int = 0
    frames: int | None = None
    mode: str = "auto"
    rate: float = math.inf  # bits a second
    paced: bool = True
    paused: bool = False
    held: int | None = None  # the id of the frame that it shows already


class Session:
    def __init__(
        self,
        stream: Stream,
        wishes: Wishes,
        write: Callable[[bytes], Awaitable[None]],
        *,
        interactive: bool,
        undelivered: Callable[[], int] | None = None,
    ) -> None:
        """An interactive viewer acknowledges. For others, `undelivered` reads the send queue."""
        self._stream, self._wishes, self._write = stream, wishes, write
        self._interactive = interactive
        self._mode, self._paused = wishes.mode, wishes.paused
        adapts = wishes.mode == "auto" and wishes.paced
        self._undelivered = undelivered if adapts else None
        self._link = Link(wishes.rate / 8, acknowledged=interactive or bool(self._undelivered))
        self._loop = asyncio.get_running_loop()
        self._format: VideoFormat | None = None
        self._planner: Planner | None = None
        self._index = max(len(stream) - 1, 0) if stream.live else wishes.start  # the next frame
        self._stop = (
            math.inf if wishes.frames is None or stream.live else self._index + wishes.frames
        )
        self._live_frames_left = (wishes.frames if stream.live else None) or math.inf
        self._last: int | None = None  # the last frame sent
        self._awaited = True  # the viewer waits for a picture, after a join or a seek
        self._origin: float | None = None  # when a stored stream's time 0 is due
        self._seek: tuple[int, int] | None = None
        self._ended = False
        self._state, self._spoke_at = ("", ""), self._loop.time()
        self._waker: asyncio.Future[None] | None = None
        self._awaits_link = False

    def control(self, control: wire.Control) -> None:
        now = self._loop.time()
        if control.received is not None:
            self._link.received(control.received, now)
        if control.shown is not None:
            self._link.shown(control.shown, now)
        if control.seek is not None:
            self._seek = control.seek, control.epoch or 0
        if control.rate is not None:
            self._link.cap = max(control.rate / 8, timing.LEAST_CAP) if control.rate else math.inf
        if control.pause is not None and control.pause != self._paused:
            self._paused, self._origin = control.pause, None
        if control.mode not in (None, self._mode):
            if self._mode == "auto" and self._planner:
                self._planner.forget()
            self._mode = str(control.mode)
        if self._awaits_link or (control.seek, control.pause, control.mode) != (None,) * 3:
            self._wake()

    async def run(self) -> None:
        """Returns at the stream's end, unless the viewer could still seek."""
        stream = self._stream
        stream.demand()
        stream.listeners.add(self._wake)
        stream.counters.viewers += 1
        try:
            greeting = wire.PREAMBLE + (self._greet(len(stream) - 1) if len(stream) else b"")
            await self._send(greeting, "control")
            while self._interactive or not self._ended:
                await self._sleep(await self._step())
        finally:
            stream.listeners.discard(self._wake)
            stream.counters.viewers -= 1

    async def _step(self) -> float:
        """Send what is ready, and say how long it is until more may be."""
        stream, link, now = self._stream, self._link, self._loop.time()
        self._awaits_link = False
        if self._undelivered and link.outstanding:
            delivered = link.position - self._undelivered()
            link.received(delivered, now)
            link.shown(delivered, now)
        if link.silence(now) > STALL_SECONDS:
            raise StalledError
        state = stream.state, stream.detail
        if state != self._state or now - self._spoke_at >= wire.HEARTBEAT_SECONDS:
            self._state = state
            await self._send(bytes(wire.Status(*state)), "control")
        if self._seek:
            await self._start_seek(*self._seek)
        if not self._awaited and (wait := self._link_wait(now)):
            self._awaits_link = True
            return wait

        exhausted = self._index >= len(stream)
        over = self._index >= self._stop or not self._live_frames_left
        if (over or (exhausted and stream.complete)) and not self._ended:
            self._ended = True
            failure = stream.detail if stream.state == "failed" and not over else ""
            await self._send(bytes(wire.End(failure)), "control")
            return 0
        if self._ended or (self._paused and not self._awaited):
            return await self._polish(now)
        if exhausted:
            if not stream.live:
                self._origin = None  # the encoder is behind, so the clock waits for it
            return math.inf
        late = self._lateness(now)
        if late < 0:
            return -late
        await self._play(late, now)
        return 0

    async def _start_seek(self, index: int, epoch: int) -> None:
        stream, self._seek = self._stream, None
        newest = max(len(stream) - 1, 0)
        self._index = newest if stream.live else min(index, newest) if stream.complete else index
        self._stop = self._stop if self._index < self._stop else math.inf
        self._awaited, self._ended, self._origin = True, False, None
        await self._send(bytes(wire.Sought(epoch)), "control")

    def _link_wait(self, now: float) -> float:
        link = self._link
        if not self._wishes.paced:
            return math.inf if link.outstanding >= _UNPACED_WINDOW else link.cap_backlog(now)
        starting = self._origin is None and not self._stream.live and not self._paused
        if link.blocked(now) or (starting and link.silence(now)):
            return math.inf
        return 0 if starting else max(0, link.backlog(now) - timing.MAX_BACKLOG_SECONDS)

    def _lateness(self, now: float) -> float:
        stream = self._stream
        if self._awaited or not self._wishes.paced:
            return 0
        if stream.live:
            if self._index < stream.first:
                return math.inf
            behind = stream.time_ticks(len(stream) - 1) - stream.time_ticks(self._index)
            return behind / TICKS_PER_SECOND
        if self._origin is None:  # the picture that has just arrived is on time by definition
            shown = self._index if self._last is None else min(self._last, self._index)
            self._origin = now - stream.time_ticks(shown) / TICKS_PER_SECOND
        return now - self._origin - stream.time_ticks(self._index) / TICKS_PER_SECOND

    async def _play(self, late: float, now: float) -> None:
        stream = self._stream
        index = self._index = self._catch_up(late, now)
        try:
            if stream.format_at(index) != self._format:
                await self._send(self._greet(index), "control")
            await self._play_frame(index, max(self._lateness(now), 0), now)
        except DamagedError as error:
            _log.warning("%s: frame %d is left out: %s", stream.name, index, error)
            self._planner = Planner(self._format) if self._format else None
        self._index = index + 1

    def _catch_up(self, late: float, now: float) -> int:
        """The frame to send: the next, or a later one if the viewer should skip."""
        stream, index = self._stream, self._index
        if stream.live and (self._awaited or index < stream.first):
            return len(stream) - 1
        if self._mode != "auto":
            if late > _FIXED_MODE_SLACK_SECONDS and stream.live:
                return len(stream) - 1
            if late > _FIXED_MODE_SLACK_SECONDS and self._origin is not None:
                self._origin += late
            return index
        if late < timing.LATE_SECONDS:
            return index
        try:
            ticks = stream.time_ticks(index) + round(late * TICKS_PER_SECOND)
            due = stream.index_at(ticks)
            if late < timing.HOPELESS_SECONDS:
                overdue = [stream.info(at) for at in range(index, due + 1)]
                if due == index or not timing.skip_pays(overdue, self._link.rate(now)):
                    return index
            ticks += round(timing.skip_lead(stream.info(due), self._link, now) * TICKS_PER_SECOND)
        except DamagedError:
            return index
        return int(min(stream.index_at(ticks), self._stop - 1))

    async def _play_frame(self, index: int, late: float, now: float) -> None:
        stream, planner = self._stream, self._planner
        assert planner
        info = stream.info(index)
        skipped = range(index, index) if self._last is None else range(self._last + 1, index)
        needs_key = not planner.holds_base(info)
        restarted = None
        if info.progressive and (needs_key or self._mode == "full"):
            stream.want_background(urgently=True)
            if not info.standalone:
                return
        elif needs_key and not info.standalone:
            restarted = await stream.restart(index)
            info = stream.profile.describe(lambda _: restarted)
        if self._mode == "auto":
            if 0 < len(skipped) <= _MOST_FOLLOWED_FRAMES and skipped[0] >= stream.first:
                for at in skipped:
                    planner.pass_over(stream.info(at))
            send = planner.adapt(index, info, self._budget(index, late, now), now)
            if send.key or planner.wants_background:
                stream.want_background(urgently=False)
        else:
            send = planner.fixed(index, info, whole=self._mode == "full" and info.progressive)
        message = messages.frame_message(stream, index, send, restarted)

        counters = stream.counters
        counters.sent_frames += 1
        counters.skipped_frames += 0 if self._awaited else len(skipped)
        age = time.time() - stream.captured_at(index) if stream.live else late
        counters.delay_seconds += age + self._link.backlog(now)
        self._last, self._awaited = index, False
        self._live_frames_left -= 1
        await self._send(message, _kind(info, send, needs_key))
        if self._mode == "auto":
            await self._refine(planner.repair(now), show=False)

    def _budget(self, index: int, late: float, now: float) -> Budget:
        duration = self._stream.duration_ticks(index) / TICKS_PER_SECOND
        if not self._wishes.paced:
            return timing.unpaced_budget(self._link, duration)
        if self._last is None or self._awaited or index != self._last + 1:
            return timing.key_budget(self._link, now)
        return timing.frame_budget(self._link, duration, late, now)

    async def _polish(self, now: float) -> float:
        """While the picture stands still, send what it is still owed."""
        if self._link.silence(now):
            self._awaits_link = True
            return math.inf
        if wait := self._link.cap_backlog(now):
            return wait
        allowance = self._link.rate(now) * timing.POLISH_SECONDS
        wanted = self._paused and self._mode == "auto"
        piece = self._planner.polish(allowance, now) if self._planner and wanted else None
        await self._refine(piece, show=True)
        return 0 if piece else math.inf

    async def _refine(self, piece: Slice | None, *, show: bool) -> None:
        if piece and self._planner:
            try:
                message = messages.refine_message(self._stream, piece, show=show)
            except DamagedError:
                self._planner.abandon_repair(piece)
            else:
                await self._send(message, "repair")

    def _greet(self, index: int) -> bytes:
        held = self._wishes.held if self._format is None else None
        self._format = self._stream.format_at(index)
        self._planner = Planner(self._format, held)
        return messages.hello_message(self._stream, index)

    async def _send(self, message: bytes, kind: str) -> None:
        self._spoke_at = self._loop.time()
        self._link.sent(len(message), self._spoke_at)
        self._stream.counters.sent_bytes[kind] += len(message)
        try:
            async with asyncio.timeout(STALL_SECONDS):
                await self._write(message)
        except TimeoutError:
            raise StalledError from None

    async def _sleep(self, seconds: float) -> None:
        """Sleep no longer than until the next heartbeat, a new frame or a word from the viewer."""
        if self._undelivered and self._link.outstanding:
            seconds = min(seconds, _POLL_SECONDS)
        seconds = min(seconds, self._spoke_at + wire.HEARTBEAT_SECONDS - self._loop.time())
        if seconds <= 0 or self._seek:
            await asyncio.sleep(0)
            return
        self._waker = self._loop.create_future()
        timer = self._loop.call_later(max(seconds, 0.001), self._wake)
        try:
            await self._waker
        finally:
            timer.cancel()

    def _wake(self) -> None:
        if self._waker and not self._waker.done():
            self._waker.set_result(None)


def _kind(info: FrameInfo, send: Send, needed_key: bool) -> str:
    return "key" if needed_key else "whole" if send.key and info.progressive else "diff"
