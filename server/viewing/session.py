"""Plays one stream to one viewer: keeps time, asks the updater, and writes. See states.py."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from codec import wire
from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View, region_from_json
from server.delivery import timing
from server.delivery.link import Link
from server.delivery.plans import Budget
from server.delivery.playhead import Playhead
from server.streams.base import LoadedFrame, Stream
from server.streams.past import PastStream, Place
from server.viewing import messages
from server.viewing.channel import POLL_SECONDS, STALL_SECONDS, Channel, StalledError
from server.viewing.request import ViewerRequest, past_the_end
from server.viewing.states import TRANSITIONS, State, Trigger
from server.viewing.timeshift import Jump, catch_up, skim
from server.viewing.updater import Updater

_STILL_SECONDS = 1.5  # a coarse picture that stands this long is repaired and shown again
_JOINING = (State.JOINING, State.JOINING_PAUSED)
_ENDED = (State.ENDED, State.ENDED_PAUSED)
_PAUSED = (State.PAUSED, State.ENDED_PAUSED)
_log = logging.getLogger(__name__)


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
        self._stream, self._request, self._interactive = stream, asked, interactive
        self.state = State.JOINING_PAUSED if asked.paused else State.JOINING
        self._mode = asked.mode
        undelivered = undelivered if asked.mode == "auto" and asked.paced else None
        self._link = Link(asked.rate / 8, acknowledged=interactive or bool(undelivered))
        self.channel = Channel(write, stream.counters, self._link, undelivered)
        self._loop = asyncio.get_running_loop()
        self._updater: Updater | None = None
        self._region, self._width = asked.view, asked.width
        self._view_changed = self._refines_at_end = False
        self._head = Playhead(stream, asked.start, asked.frames, camera=stream.past is not None)
        self._head.set_speed(asked.speed)
        self._last_duration_ticks = 0
        self._skims_until = 0.0
        self._played_at = 0.0
        self._announced_frames: int | None = None
        self._jump: Jump | None = None
        self._status = "", ""

    def control(self, control: wire.Control) -> None:
        if control.received is not None:
            self.channel.acknowledge(control.received, shown=False)
        if control.shown is not None:
            self.channel.acknowledge(control.shown, shown=True)
        self._jump = Jump.asked(control, self._jump)
        if control.speed is not None:
            self._head.set_speed(control.speed)
        if control.rate is not None:
            self._link.cap = max(control.rate / 8, timing.LEAST_CAP) if control.rate else math.inf
        trigger = Trigger.PAUSE if control.pause else Trigger.RESUME
        if control.pause is not None and self._on(trigger):
            self._head.clock.stop()
        self._mode = control.mode or self._mode
        if control.view is not None:
            self._region = region_from_json(control.view) if control.view else None
        if control.width is not None:
            self._width = control.width or None
        self._view_changed |= (control.view, control.width) != (None, None)
        steering = self._jump, control.speed, control.rate, control.pause, control.mode
        if steering != (None,) * 5 or self._view_changed:
            self.channel.wake()

    async def run(self) -> None:
        """Returns at the stream's end, unless the viewer could still seek."""
        stream = self._stream
        stream.demand()
        stream.listeners.add(self.channel.wake)
        stream.counters.viewers += 1
        try:
            # One watchdog, put off now and then, costs far less than a timeout on every write.
            async with asyncio.timeout(STALL_SECONDS) as watchdog:
                hello = self._greet(stream.format) if len(stream) else b""
                await self.channel.send(wire.PREAMBLE + hello)
                while self._interactive or self.state not in _ENDED:
                    deadline = self._loop.time() + STALL_SECONDS
                    if deadline - (watchdog.when() or 0) > STALL_SECONDS / 10:
                        watchdog.reschedule(deadline)
                    await self.channel.sleep(await self._step() or await self._step())
        except TimeoutError:
            raise StalledError from None
        finally:
            self._stream.listeners.discard(self.channel.wake)
            stream.counters.viewers -= 1

    def _on(self, trigger: Trigger) -> bool:
        """Follow the table, and say whether the state changed."""
        before, self.state = self.state, TRANSITIONS[self.state].get(trigger, self.state)
        return self.state is not before

    async def _step(self) -> float:
        """Send what is ready, and say how long it is until more may be."""
        head, now = self._head, self._loop.time()
        if self.state in _ENDED and not self._interactive:
            return 0
        self.channel.check(now)
        await self._send_news(now)
        if self.state not in _JOINING and (wait := self._link_wait(now)):
            return wait

        if self._view_changed:
            await self._change_view()
        if self._updater and not self._updater.is_ready():
            return POLL_SECONDS  # heartbeats go on meanwhile
        if self._updater and self._updater.view_is_new and self.state not in _JOINING:
            await self._reveal(self._updater)
        head.keep_inside()
        stream = self._stream
        exhausted = head.index >= len(stream)
        match self.state:
            case State.ENDED if not self._refines_at_end:
                return math.inf
            case State.ENDED | State.ENDED_PAUSED:
                return await self._refine_still(exactly=True)
            case _ if head.has_all_it_asked_for:
                return await self._end("")
            case State.PAUSED if isinstance(stream, PastStream):
                return await self._refine_still(exactly=True)
            case _ if exhausted and isinstance(stream, PastStream):
                return await self._carry_on(stream)
            case _ if exhausted and stream.complete:
                return await self._end(self._shortfall())
            case State.PAUSED:
                return await self._refine_still(exactly=True)
            case _ if exhausted:
                head.clock.stop()  # the camera or the encoder sets the pace
                still_in = self._played_at + _STILL_SECONDS - now
                return still_in if still_in > 0 else await self._refine_still(exactly=False)
            case _:
                return await self._play()

    async def _send_news(self, now: float) -> None:
        stream = self._stream
        if self._updater and stream.expected_frames != self._announced_frames:
            await self.channel.send(self._greet(self._updater.format))
        status = stream.state, stream.detail
        if status != self._status or self.channel.owes_heartbeat(now):
            self._status = status
            await self.channel.send(bytes(wire.Status(*status)))
        if jump := self._jump:
            head, self._jump = self._head, None
            shown = head.index if self.state in _JOINING or head.last is None else head.last
            place = await jump.destination(Place(stream, shown))
            await self.channel.send(bytes(wire.Sought(jump.epoch)))
            await self._go_to(place)

    async def _go_to(self, place: Place) -> None:
        moves = place.stream is not self._stream
        if moves:
            self._head.leave_for(place.stream)
        self._on(Trigger.SEEK)
        self._head.seek(place.frame)
        if moves:
            await self._enter(place.stream)

    async def _carry_on(self, stream: PastStream) -> float:
        """From the end of a recording to what was recorded next, or else to the camera."""
        assert stream.past is not None
        if following := await stream.past.after(stream):
            self._head.carry_on(following)
            await self._enter(following, grown=following.first == stream.first)
        elif stream.past.camera.complete:
            await self._end("")
        else:
            await self._go_to(Place(stream.past.camera, 0))
        return 0

    async def _enter(self, stream: Stream, *, grown: bool = False) -> None:
        self._stream.listeners.discard(self.channel.wake)
        stream.listeners.add(self.channel.wake)
        self._stream, self._request = stream, replace(self._request, start=0, held=None)
        updater = self._updater
        if updater and grown:
            updater.follow(stream)
        elif video_format := stream.format if len(stream) else updater and updater.format:
            self._updater = None
            await self.channel.send(self._greet(video_format))

    async def _change_view(self) -> None:
        updater, self._view_changed = self._updater, False
        if updater and (view := self._view(updater.format)) != updater.view:
            updater.look(view)
            self._refines_at_end = self.state in _ENDED
            await self.channel.send(self._greet(updater.format))

    async def _reveal(self, updater: Updater) -> None:
        """Show the picture in its new view, unless a keyframe is about to."""
        allowance = timing.view_bytes(self._link, self._loop.time())
        playing = self._next_frame_is_near()
        with suppress(RoistreamError):
            if revealed := await updater.reveal(allowance, playing=playing):
                await self.channel.send(revealed, "key")
        if updater.view_is_new and not playing:
            self._on(Trigger.SEEK)  # the frame on show is damaged, or a camera no longer has it
            self._head.seek(self._head.last or 0)

    def _next_frame_is_near(self) -> bool:
        stream = self._stream
        more = stream.state == "live" or self._head.index < len(stream)
        return self.state is State.PLAYING and more and not self._head.has_all_it_asked_for

    def _shortfall(self) -> str:
        """Why the viewer gets less than it asked for, if it does."""
        stream, head = self._stream, self._head
        if stream.state == "failed":
            return stream.detail
        if stream.live:  # it has only its recordings
            return "" if self._updater else f"the camera is {stream.state}: {stream.detail}"
        return past_the_end(stream, self._request.start) if head.last is None else ""

    async def _end(self, error: str) -> float:
        self._on(Trigger.END_SENT)
        self._refines_at_end = False
        await self.channel.send(bytes(wire.End(error)))
        return 0

    def _link_wait(self, now: float) -> float:
        # A file's clock starts once the first picture has arrived.
        paced, paused = self._request.paced, self.state in _PAUSED
        if paced and not (self._head.clock.running or paused or self._stream.live):
            return self.channel.until_delivered(now)
        return self.channel.until_room(now, paced=paced)

    async def _play(self) -> float:
        """Send the next frame if it is due, or a later one if the viewer should skip."""
        stream, head, state = self._stream, self._head, self.state
        if stream.live and (state in _JOINING or head.index < stream.first):
            head.skip_to(math.inf)
        following, skims = head.index, self._skims()
        try:
            if skims:
                ticks = head.skim_ticks(timing.SKIM_SECONDS, self._loop.time())
                if (index := await skim(stream, head.index, ticks)) == len(stream):
                    head.index = index
                    return 0
                head.skip_to(index)
            frame = await stream.load(head.index)
            if self.state is not state:
                return 0
            late = self._lateness(frame)
            if late < 0:
                head.index = following  # the speed may change meanwhile
            if late < -_STILL_SECONDS:
                return min(-late, await self._refine_still(exactly=False))
            if late < 0:
                return -late
            if late >= timing.LATE_SECONDS and not skims:
                self._skims_until = self._loop.time() + timing.SKIM_WHEN_LATE_SECONDS
                if self._skims():
                    return 0
                await self._catch_up(frame, late)
                frame = await stream.load(head.index)
                late = max(self._lateness(frame), 0)
            await self._play_frame(head.index, frame, late)
        except DamagedError as error:
            _log.warning("%s: frame %d is left out: %s", stream.name, head.index, error)
            if self._updater:
                self._updater.start_over()
        except RoistreamError as error:
            await self._end(f"frame {head.index}: {error}")
        head.advance()
        return await self._until_next_frame() if state is State.PLAYING and not skims else 0

    async def _until_next_frame(self) -> float:
        """Reads it ahead of time. Unless it is due soon, the next step decides what to do."""
        stream, head = self._stream, self._head
        if stream.live or head.index >= len(stream) or head.has_all_it_asked_for:
            return 0
        try:
            wait = -self._lateness(await stream.load(head.index))
        except RoistreamError:
            return 0
        return wait if 0 < wait < _STILL_SECONDS else 0

    def _skims(self) -> bool:
        head, adapts = self._head, self._mode == "auto" and self._request.paced
        if not (head.speed > 1 and adapts and self.state is State.PLAYING):
            return False
        too_many = head.seconds_for(self._last_duration_ticks) < 1 / timing.MOST_FRAMES_A_SECOND
        return too_many or self._loop.time() < self._skims_until

    def _lateness(self, frame: LoadedFrame) -> float:
        if self.state is not State.PLAYING or not self._request.paced:
            return 0
        return self._head.lateness(frame.time_ticks, self._loop.time())

    async def _catch_up(self, frame: LoadedFrame, late: float) -> None:
        stream, head, now = self._stream, self._head, self._loop.time()
        if self._mode == "auto":
            # Sizes are the stored frames', of which a view takes only a share.
            rate = self._link.rate(now) / (self._updater.byte_share if self._updater else 1)
            with suppress(DamagedError):
                await catch_up(stream, head, frame, late, rate, self._link.backlog(now))
        elif late > timing.FIXED_MODE_LATE_SECONDS:
            if stream.live:
                head.skip_to(math.inf)
            else:
                head.clock.postpone(late)

    async def _play_frame(self, index: int, stored: LoadedFrame, late: float) -> None:
        stream, head = self._stream, self._head
        known = self._updater and self._updater.format
        if stored.format is not known and stored.format != known:
            await self.channel.send(self._greet(stored.format))
        updater, started = self._updater, self._loop.time()
        assert updater
        frame = await updater.fetch(index, stored, self._mode)
        if frame is None:
            return
        # A file's clock waits for it, or the viewer would skip again.
        if frame is not stored and not self._skims():
            head.clock.postpone(self._loop.time() - started)
        late = late if frame is stored else max(self._lateness(stored), 0)
        update = await updater.frame(index, stored, frame, self._budget(index, stored, late))

        counters, now = stream.counters, self._loop.time()
        counters.sent_frames += 1
        if self.state not in _JOINING and head.last is not None:
            counters.skipped_frames += max(index - head.last - 1, 0)
        age = time.time() - stored.captured_at if stream.live else late
        counters.delay_seconds += age + self._link.backlog(now)
        head.note_sent(stored.time_ticks)
        self._on(Trigger.FRAME_SENT)
        self._played_at, self._last_duration_ticks = now, stored.duration_ticks
        await self.channel.send(*update)
        if repair := await updater.repair():
            await self.channel.send(repair, "repair")

    def _budget(self, index: int, frame: LoadedFrame, late: float) -> Budget:
        duration, now = self._head.seconds_for(frame.duration_ticks), self._loop.time()
        if not self._request.paced:
            return timing.unpaced_budget(self._link, duration)
        if self._stream.complete and len(self._stream) == 1:
            return Budget(math.inf, 0)  # a still has no later frames to repair it in
        if self._skims():
            return timing.frame_budget(self._link, timing.SKIM_SECONDS, 0, now)
        if self.state in _JOINING or index - 1 != self._head.last:
            return timing.key_budget(self._link, now)
        return timing.frame_budget(self._link, duration, late, now)

    async def _refine_still(self, *, exactly: bool) -> float:
        """While the picture stands still, send what it is still owed."""
        updater, now = self._updater, self._loop.time()
        if self._mode != "auto" or updater is None or not (exactly or updater.planner.is_coarse):
            return math.inf
        if wait := self.channel.until_delivered(now) or self._link.cap_backlog(now):
            return wait
        repair = await updater.refine_still(self._link.rate(now) * timing.STILL_SLICE_SECONDS)
        if repair:
            await self.channel.send(repair, "repair")
        return 0 if repair else math.inf

    def _view(self, video_format: VideoFormat) -> View:
        if self._stream.profile.name != "roi":  # a pixel-state frame cannot be taken apart
            return View.of(video_format)
        return View.of(video_format, self._region, self._width)

    def _greet(self, video_format: VideoFormat) -> bytes:
        stream, asked, updater = self._stream, self._request, self._updater
        if not updater or video_format != updater.format:
            as_asked = (self._region, self._width) == (asked.view, asked.width)
            self._updater = updater = Updater(
                stream,
                video_format,
                self._view(video_format),
                self._mode,
                held=asked.held if as_asked and not updater else None,
                keeps_ground=asked.keeps_ground,
            )
        self._announced_frames = stream.expected_frames
        view = None if updater.view == View.of(video_format) else updater.view
        return messages.hello_message(stream, video_format, self._announced_frames, view)
