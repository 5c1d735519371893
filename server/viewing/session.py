"""Plays one stream to one viewer: keeps time, asks the planner, and writes. See states.py."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from codec import wire
from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import FrameInfo
from server.delivery import timing
from server.delivery.link import Link
from server.delivery.planner import Budget, Planner, Send, Slice
from server.delivery.playhead import Playhead
from server.streams.base import Frame, Stream
from server.viewing import messages
from server.viewing.states import TRANSITIONS, Event, State

STALL_SECONDS = 20.0
_POLL_SECONDS = 0.01
_UNPACED_WINDOW = 16
_STILL_SECONDS = 1.5  # a coarse picture that stands this long is repaired and shown again
_MOST_FOLLOWED_FRAMES = 150  # a longer jump is not worth reading every mask on the way
_RESTART_EVERY_FRAMES = 64  # repairs start only at multiples, so that viewers share the frames
_JOINING = (State.JOINING, State.JOINING_PAUSED)
_ENDED = (State.ENDED, State.ENDED_PAUSED)
_log = logging.getLogger(__name__)


class StalledError(Exception):
    """The viewer has taken nothing for STALL_SECONDS."""


@dataclass(frozen=True, kw_only=True)
class ViewerRequest:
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
        asked: ViewerRequest,
        write: Callable[[bytes], Awaitable[None]],
        *,
        interactive: bool,
        undelivered: Callable[[], int] | None = None,
    ) -> None:
        """An interactive viewer acknowledges. For others, `undelivered` reads the send queue."""
        self._stream, self._request, self._write = stream, asked, write
        self._interactive = interactive
        self.state = State.JOINING_PAUSED if asked.paused else State.JOINING
        self._mode = asked.mode
        adapts = asked.mode == "auto" and asked.paced
        self._undelivered = undelivered if adapts else None
        self._link = Link(asked.rate / 8, acknowledged=interactive or bool(self._undelivered))
        self._loop = asyncio.get_running_loop()
        self._format: VideoFormat | None = None
        self._planner: Planner | None = None
        self._head = Playhead(stream, asked.start, asked.frames)
        self._played_at = 0.0
        self._announced_frames: int | None = None
        self._seek: tuple[int, int] | None = None
        self._status, self._spoke_at = ("", ""), self._loop.time()
        self._waker: asyncio.Future[None] | None = None
        self._woken = self._awaits_link = False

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
        if control.pause is not None and self._on(Event.PAUSE if control.pause else Event.RESUME):
            self._head.clock.stop()
        if control.mode not in (None, self._mode):
            if self._mode == "auto" and self._planner:
                self._planner.require_keyframe()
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
            # One watchdog, put off now and then, costs far less than a timeout on every write.
            async with asyncio.timeout(STALL_SECONDS) as watchdog:
                hello = self._greet(stream.format) if len(stream) else b""
                await self._send(wire.PREAMBLE + hello, "control")
                while self._interactive or self.state not in _ENDED:
                    deadline = self._loop.time() + STALL_SECONDS
                    if deadline - (watchdog.when() or 0) > STALL_SECONDS / 10:
                        watchdog.reschedule(deadline)
                    await self._sleep(await self._step() or await self._step())
        except TimeoutError:
            raise StalledError from None
        finally:
            stream.listeners.discard(self._wake)
            stream.counters.viewers -= 1

    def _on(self, event: Event) -> bool:
        """Follow the table, and say whether the state changed."""
        before, self.state = self.state, TRANSITIONS[self.state].get(event, self.state)
        return self.state is not before

    async def _step(self) -> float:
        """Send what is ready, and say how long it is until more may be."""
        stream, head, now = self._stream, self._head, self._loop.time()
        self._woken = self._awaits_link = False
        if self.state in _ENDED and not self._interactive:
            return 0
        self._check_link(now)
        await self._send_news(now)
        if self.state not in _JOINING and (wait := self._link_wait(now)):
            self._awaits_link = True
            return wait

        head.keep_inside()
        exhausted = head.index >= len(stream)
        match self.state:
            case State.ENDED:
                return math.inf
            case State.ENDED_PAUSED:
                return await self._refine_still(exactly=True)
            case _ if head.has_all_it_asked_for or (exhausted and stream.complete):
                return await self._end(self._shortfall())
            case State.PAUSED:
                return await self._refine_still(exactly=True)
            case _ if exhausted:
                head.clock.stop()  # the camera or the encoder sets the pace
                still_in = self._played_at + _STILL_SECONDS - now
                return still_in if still_in > 0 else await self._refine_still(exactly=False)
            case _:
                return await self._play()

    def _check_link(self, now: float) -> None:
        link = self._link
        if self._undelivered and link.outstanding:
            delivered = link.position - self._undelivered()
            link.received(delivered, now)
            link.shown(delivered, now)
        if link.silence(now) > STALL_SECONDS:
            raise StalledError

    async def _send_news(self, now: float) -> None:
        stream = self._stream
        if self._format and stream.expected_frames != self._announced_frames:
            await self._send(self._greet(self._format), "control")
        status = stream.state, stream.detail
        if status != self._status or now - self._spoke_at >= wire.HEARTBEAT_SECONDS:
            self._status = status
            await self._send(bytes(wire.Status(*status)), "control")
        if self._seek:
            (index, epoch), self._seek = self._seek, None
            self._on(Event.SEEK)
            self._head.seek(index)
            await self._send(bytes(wire.Sought(epoch)), "control")

    def _shortfall(self) -> str:
        """Why the viewer gets less than it asked for, if it does."""
        stream, head = self._stream, self._head
        if head.has_all_it_asked_for:
            return ""
        if stream.state == "failed":
            return stream.detail
        return past_the_end(stream, self._request.start) if head.last is None else ""

    async def _end(self, error: str) -> float:
        self._on(Event.END_SENT)
        await self._send(bytes(wire.End(error)), "control")
        return 0

    def _link_wait(self, now: float) -> float:
        link = self._link
        if not self._request.paced:
            return math.inf if link.outstanding >= _UNPACED_WINDOW else link.cap_backlog(now)
        # The clock starts once the first picture has arrived.
        paused = self.state in (State.PAUSED, State.ENDED_PAUSED)
        starting = not (paused or self._stream.live or self._head.clock.running)
        if link.blocked(now) or (starting and not link.idle):
            return math.inf
        return 0 if starting else max(0, link.backlog(now) - timing.MAX_BACKLOG_SECONDS)

    async def _play(self) -> float:
        """Send the next frame if it is due, or a later one if the viewer should skip."""
        stream, head, state = self._stream, self._head, self.state
        if stream.live and (state in _JOINING or head.index < stream.first):
            head.skip_to(math.inf)
        try:
            frame = await stream.load(head.index)
            if self.state is not state:
                return 0
            late = self._lateness(frame)
            if late < -_STILL_SECONDS:
                return min(-late, await self._refine_still(exactly=False))
            if late < 0:
                return -late
            if late >= timing.LATE_SECONDS:
                await self._catch_up(frame, late)
                frame = await stream.load(head.index)
            await self._play_frame(head.index, frame)
        except DamagedError as error:
            _log.warning("%s: frame %d is left out: %s", stream.name, head.index, error)
            self._planner = self._new_planner(self._format) if self._format else None
        except RoistreamError as error:
            await self._end(f"frame {head.index}: {error}")
        head.advance()
        return 0

    def _lateness(self, frame: Frame) -> float:
        if self.state is not State.PLAYING or not self._request.paced:
            return 0
        return self._head.lateness(frame.time_ticks, self._loop.time())

    async def _catch_up(self, frame: Frame, late: float) -> None:
        stream, head = self._stream, self._head
        if self._mode == "auto":
            with suppress(DamagedError):
                await self._skip_if_it_pays(frame, late)
        elif late > timing.FIXED_MODE_LATE_SECONDS:
            if stream.live:
                head.skip_to(math.inf)
            else:
                head.clock.postpone(late)

    async def _skip_if_it_pays(self, frame: Frame, late: float) -> None:
        stream, head, link, now = self._stream, self._head, self._link, self._loop.time()
        due_ticks = frame.time_ticks + round(late * TICKS_PER_SECOND)
        if late < timing.ALWAYS_SKIP_SECONDS:
            overdue = [frame.info]
            for index in range(head.index + 1, len(stream)):
                if (later := await stream.load(index)).time_ticks > due_ticks:
                    break
                overdue.append(later.info)
            if len(overdue) == 1 or not timing.skip_pays(overdue, link.rate(now)):
                return
            due = overdue[-1]
        else:
            due = (await stream.load(await stream.index_at(due_ticks))).info
        lead_ticks = round(timing.skip_lead(due, link, now) * TICKS_PER_SECOND)
        head.skip_to(await stream.index_at(due_ticks + lead_ticks))

    async def _play_frame(self, index: int, frame: Frame) -> None:
        stream, head = self._stream, self._head
        if frame.format != self._format:
            await self._send(self._greet(frame.format), "control")
        planner = self._planner
        assert planner
        skipped = range(index if head.last is None else head.last + 1, index)
        followed = self._mode == "auto" and len(skipped) <= _MOST_FOLLOWED_FRAMES
        passed = []
        if skipped and followed and skipped[0] >= stream.first:
            passed = [(await stream.load(at)).info for at in skipped]
        needs_key = not planner.holds_base(frame.info)
        if stream.live and frame.info.progressive and (needs_key or self._mode == "full"):
            stream.want_background(urgently=True)
            if not frame.info.standalone:
                return
        elif needs_key and not frame.info.standalone:
            frame = await self._reach(index, head.last if planner.held else None)
            passed = [] if planner.holds_base(frame.info) else passed

        info, now, late = frame.info, self._loop.time(), max(self._lateness(frame), 0)
        if self._mode == "auto":
            for earlier in passed:
                planner.note_skipped(earlier)
            send = planner.adapt(index, info, self._budget(index, frame, late, now), now)
            if send.key or planner.wants_background:
                stream.want_background(urgently=False)
        else:
            send = planner.fixed(index, info, whole=self._mode == "full" and info.progressive)
        message = await messages.frame_message(stream, index, frame, send)

        counters = stream.counters
        counters.sent_frames += 1
        counters.skipped_frames += 0 if self.state in _JOINING else len(skipped)
        age = time.time() - frame.captured_at if stream.live else late
        counters.delay_seconds += age + self._link.backlog(now)
        head.note_sent(frame.time_ticks)
        self._on(Event.FRAME_SENT)
        self._played_at = now
        await self._send(message, _kind(info, send, needs_key))
        if self._mode == "auto":
            if not stream.live and planner.lacks_repair and planner.wants_background:
                self._repair_from_restart(planner, index)
            await self._refine(planner.repair(now), show=False)

    async def _reach(self, index: int, held: int | None) -> Frame:
        """A file's clock waits while the frame is made, or the viewer would skip again at once."""
        started = self._loop.time()
        frame = await self._stream.reach(index, held)
        self._head.clock.postpone(self._loop.time() - started)
        return frame

    def _repair_from_restart(self, planner: Planner, index: int) -> None:
        """A compact file may have no standalone frame for long, so one is made ahead of time."""
        ahead = index + -index % _RESTART_EVERY_FRAMES
        frame = self._stream.standalone_if_ready(ahead) if ahead < len(self._stream) else None
        if frame and ahead == index:
            planner.repair_from(index, frame.info)

    def _budget(self, index: int, frame: Frame, late: float, now: float) -> Budget:
        duration = frame.duration_ticks / TICKS_PER_SECOND
        if not self._request.paced:
            return timing.unpaced_budget(self._link, duration)
        if self._stream.complete and len(self._stream) == 1:
            return Budget(math.inf, 0)  # a still has no later frames to repair it in
        if self.state in _JOINING or index - 1 != self._head.last:
            return timing.key_budget(self._link, now)
        return timing.frame_budget(self._link, duration, late, now)

    async def _refine_still(self, *, exactly: bool) -> float:
        """While the picture stands still, send what it is still owed."""
        planner, now = self._planner, self._loop.time()
        if self._mode != "auto" or planner is None or not (exactly or planner.is_coarse):
            return math.inf
        if not self._link.idle:
            self._awaits_link = True
            return math.inf
        if wait := self._link.cap_backlog(now):
            return wait
        if planner.lacks_still and not self._stream.live and self._head.last is not None:
            if not (frame := self._stream.standalone_if_ready(self._head.last)):
                return math.inf
            planner.repair_from(self._head.last, frame.info)
        piece = planner.refine_still(self._link.rate(now) * timing.STILL_SLICE_SECONDS, now)
        await self._refine(piece, show=True)
        return 0 if piece else math.inf

    async def _refine(self, piece: Slice | None, *, show: bool) -> None:
        if piece and self._planner:
            try:
                message = await messages.refine_message(self._stream, piece, show=show)
            except DamagedError:
                self._planner.abandon_repair(piece)
            else:
                await self._send(message, "repair")

    def _new_planner(self, video_format: VideoFormat, held: int | None = None) -> Planner:
        return Planner(video_format, held, live=self._stream.live)

    def _greet(self, video_format: VideoFormat) -> bytes:
        if video_format != self._format:
            self._planner = self._new_planner(
                video_format, None if self._format else self._request.held
            )
        self._format, self._announced_frames = video_format, self._stream.expected_frames
        return messages.hello_message(self._stream, video_format, self._announced_frames)

    async def _send(self, message: bytes, kind: str) -> None:
        self._spoke_at = self._loop.time()
        self._link.sent(len(message), self._spoke_at)
        self._stream.counters.sent_bytes[kind] += len(message)
        await self._write(message)

    async def _sleep(self, seconds: float) -> None:
        """Sleep no longer than until the next heartbeat, a new frame or a word from the viewer."""
        if self._undelivered and self._link.outstanding:
            seconds = min(seconds, _POLL_SECONDS)
        seconds = min(seconds, self._spoke_at + wire.HEARTBEAT_SECONDS - self._loop.time())
        if seconds <= 0 or self._woken:
            await asyncio.sleep(0)
            return
        self._waker = self._loop.create_future()
        timer = self._loop.call_later(max(seconds, 0.001), self._wake)
        try:
            await self._waker
        finally:
            timer.cancel()

    def _wake(self) -> None:
        self._woken = True  # in case the session is waiting for the disk or the socket
        if self._waker and not self._waker.done():
            self._waker.set_result(None)


def past_the_end(stream: Stream, start: int) -> str:
    return (
        f"start {start} is past the last frame, {len(stream) - 1}" if start >= len(stream) else ""
    )


def _kind(info: FrameInfo, send: Send, needed_key: bool) -> str:
    return "key" if needed_key else "whole" if send.key and info.progressive else "diff"
