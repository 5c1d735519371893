"""Watching one stream: steering it, handing out its pictures, and reconnecting.

One task makes connection after connection, each for what is left of the request. It decodes a
message, offers the picture, and waits until the caller has taken it.

Steering goes to the feed as a control. A feed that cannot be told anything is hung up on, and the
next connection asks afresh. A jump starts a new epoch: until the server or a new connection answers
it, pictures are decoded but not offered.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import astuple, replace
from datetime import datetime

from client.feeds.base import Feed, Inbox, Incoming, LinkError, RefusedError, Request
from client.link import Link, State
from client.position import Position
from client.presenter import Offer, Presenter
from client.shown import Shown
from client.times import wall_microseconds
from codec import wire
from codec.container.walltime import MICROSECONDS, ticks_to_us
from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.support.pacing import Pacer

_MOST_DAMAGED_IN_A_ROW = 12
_USUAL_FRAME_US = 40_000
_NO_PAST = "the stream is not a recorded camera, so it has no times of day"
_log = logging.getLogger(__name__)


class Viewer:
    """Yields each picture as it comes. After the last one, a seek lets it be iterated again."""

    def __init__(self, feed: Feed, request: Request, *, overlay: bool = False) -> None:
        self.hello: wire.Hello | None = None
        self.status = wire.Status("connecting")
        self.paused = self.ended = False
        self.first_picture_ms: float | None = None
        self._feed, self._asked, self._link, self._pacer = feed, request, Link(), Pacer()
        self._presenter = Presenter(request.view, request.width, overlay=overlay)
        at_us = request.at_us
        self._at = Position(index=request.start, wall_us=at_us, in_past=at_us is not None)
        self._epoch = self._answered = 0
        self._taken = 0  # frames
        self._damaged = 0  # messages, since the last picture
        self._view_changed = False  # since this connection began
        self._resumable = False  # the next connection may build on the picture
        self._offer: Offer | None = None
        self._error: Exception | None = None
        self._changed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._reader: asyncio.Task[None] | None = None
        self._began = 0.0

    @property
    def connected(self) -> bool:
        return self._link.state is State.UP

    @property
    def reconnects(self) -> int:
        return self._link.reconnects

    @property
    def received_bytes(self) -> int:
        return self._feed.received_bytes

    @property
    def position(self) -> int:
        """The frame on show, or the one that a seek is about to bring."""
        return self._at.index

    @property
    def speed(self) -> float:
        return 1 if self._live and not self._at.in_past else self._asked.speed

    def pause(self) -> None:
        """Pictures that are already on their way still come."""
        self._set_paused(True)

    def resume(self) -> None:
        self._set_paused(False)

    def seek(self, index: int) -> None:
        """The next picture is this frame, even if paused. A camera goes to its newest."""
        if self.hello and self.hello.frames and self.status.state != "encoding":
            index = min(index, self.hello.frames - 1)
        self._jump(self._at.at_frame(index), wire.Control(seek=max(index, 0)))

    def go_to(self, at: datetime | str) -> None:
        """The next picture is a recorded camera's of that time, or the first after it."""
        self._go_to(wall_microseconds(at))

    def skip(self, seconds: float) -> None:
        """Go on or back by so long. In a recorded camera's past, a gap is passed over."""
        if not self._archive:
            frames = seconds * MICROSECONDS / (self._at.frame_us or _USUAL_FRAME_US)
            self.seek(self._at.index + (round(frames) or (seconds > 0) - (seconds < 0)))
        elif seconds < 0 or self._at.in_past:
            wall_us = self._at.wall_us or round(time.time() * MICROSECONDS)
            # A time in a gap leads to the frame after it, and so a step back crosses the gap.
            self._go_to(max(wall_us + round(seconds * MICROSECONDS), 0), -1 if seconds < 0 else 0)

    def step(self, frames: int) -> None:
        """Go on or back by so many frames: in a recorded camera's past, up to 1000."""
        if not (self._archive and (wall_us := self._at.wall_us)):
            return self.seek(self._at.index + frames)
        frames = min(max(frames, -wire.MAX_STEP), wire.MAX_STEP)
        at = self._at
        # The server may have sent more than is on show; but only it knows where a jump has led.
        control = wire.Control(at=wall_us if at.in_past and not at.awaited else None, step=frames)
        return self._jump(at.at_time(wall_us + frames * at.frame_us), control)

    def set_speed(self, speed: float) -> None:
        """From 0.25 to 32, for a file or a camera's past. It is 1 again on catching up."""
        self._feed.require_time_controls()
        self._asked = replace(self._asked, speed=wire.parse_speed(str(speed)))
        self._steer(wire.Control(speed=self._asked.speed))

    def set_view(self, view: Sequence[int] | str | None = None, width: int | None = None) -> None:
        """Look at another rectangle, or all of the picture. It comes even if paused or ended."""
        before, self._asked = self._asked, self._asked.with_view(view, width)
        if self._asked == before:
            return
        region, width = self._asked.view, self._asked.width
        self._presenter.look(region, width)
        self._changed.set()
        if not self._feed.takes_views:
            return
        self._view_changed, self._resumable = True, False
        control = wire.Control(view=list(astuple(region)) if region else [], width=width or 0)
        if self._reader and not self._feed.say(control):
            if self._at.in_past:
                self.step(0)
            else:
                self.seek(self._at.index)

    async def __aenter__(self) -> Viewer:
        await asyncio.to_thread(_load_decoder)  # or the server would take us for a slow link
        self._began = time.monotonic()
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_: object) -> None:
        assert self._task
        self._task.cancel()
        await asyncio.wait([self._task])
        await self._feed.close()
        self._link.close()
        self.ended, self._offer = True, None
        self._changed.set()

    def __aiter__(self) -> Viewer:
        return self

    async def __anext__(self) -> Shown:
        if self._task is None:
            raise RuntimeError("enter the viewer with `async with` first")
        while self._offer is None:
            if self._error:
                raise self._error
            if (self.paused or self.ended) and await self._offer_new_view():
                continue
            if self.ended and not (self._presenter.view_owed and self._server_answers_views):
                raise StopAsyncIteration
            await self._change()
        (shown, frame), self._offer = self._offer, None
        self._changed.set()
        self._presenter.note_taken()
        self._move(
            Position(
                index=shown.index,
                wall_us=frame.captured_us,
                frame_us=ticks_to_us(frame.duration_ticks),
                in_past=self._at.in_past and not self._live,
                awaited=False,
            )
        )
        if self.first_picture_ms is None:
            self.first_picture_ms = (time.monotonic() - self._began) * 1e3
        if shown.refined:
            return shown
        self._taken += 1
        return replace(shown, delay_ms=self._delay_ms(frame))

    def _delay_ms(self, frame: wire.Frame) -> float:
        if self._live:
            return time.time() * 1e3 - frame.captured_us / 1e3
        early = self._pacer.delay(
            frame.time_ticks / TICKS_PER_SECOND / self.speed, time.monotonic()
        )
        return max(0.0, -early) * 1e3

    @property
    def _live(self) -> bool:
        return bool(self.hello and self.hello.live)

    @property
    def _archive(self) -> bool:
        return bool(self.hello and self.hello.archive)

    @property
    def _server_answers_views(self) -> bool:
        return self._feed.takes_views and self.connected and self._taken > 0

    async def _change(self) -> None:
        self._changed.clear()
        await self._changed.wait()

    def _set_paused(self, paused: bool) -> None:
        if paused == self.paused:
            return
        self.paused = paused
        if not paused and self._live and not self._at.in_past:
            self._feed.say(wire.Control(pause=False))
            self.seek(0)
        else:
            self._steer(wire.Control(pause=paused))

    def _steer(self, control: wire.Control) -> None:
        self._pacer.stop()
        if not self._feed.say(control) and not self.ended:
            self._forget_pictures()
            self._hang_up()

    def _go_to(self, wall_us: int, step: int = 0) -> None:
        self._feed.require_time_controls()
        if self.hello and not self._archive:
            raise RoistreamError(_NO_PAST)
        self._jump(self._at.at_time(wall_us), wire.Control(at=wall_us, step=step or None))

    def _jump(self, position: Position, control: wire.Control) -> None:
        self._move(position)
        self.ended = False
        self._forget_pictures()
        if not self._feed.say(replace(control, epoch=self._epoch)):
            self._hang_up()

    def _move(self, position: Position) -> None:
        if self._at.in_past and not position.in_past:
            self._asked = replace(self._asked, speed=1)
        self._at = position

    def _forget_pictures(self) -> None:
        self._epoch += 1
        self._offer = None
        self._pacer.stop()
        self._changed.set()

    def _hang_up(self) -> None:
        if self._reader:
            self._reader.cancel()

    async def _run(self) -> None:
        try:
            while True:
                try:
                    await self._connection()
                except LinkError as error:
                    await self._back_off(error)
                except DamagedError as error:
                    self._note_damage(error)
                except RefusedError as error:
                    if not (self._taken and error.status == (404 if self._at.in_past else 400)):
                        raise
                    self._end("")  # the link broke just after the last frame
                while self.ended and self._epoch == self._answered:
                    await self._change()
        except Exception as error:
            self._error = error
            self._link.close()
            self._changed.set()

    async def _connection(self) -> None:
        self._answered, self._view_changed = self._epoch, False
        request = self._request()
        if request.frames == 0:
            self._end("")
            return
        inbox = Inbox()
        self._pacer.stop()
        reader = self._reader = asyncio.create_task(self._feed.run(request, inbox))
        reader.add_done_callback(lambda _: inbox.close())
        try:
            while incoming := await inbox.peek():
                if not reader.cancelled():
                    await self._take(incoming)
                inbox.pop()
                if not isinstance(incoming.message, wire.Ground):
                    self._feed.say(wire.Control(shown=incoming.position))
        finally:
            reader.cancel()
            await asyncio.gather(reader, return_exceptions=True)
        if not reader.cancelled():
            reader.result()

    def _request(self) -> Request:
        """What is left of what was asked for."""
        asked, at = self._asked, self._resumed_at()
        frames = asked.frames
        if frames and (self._live or at.in_past):
            frames = max(frames - self._taken, 0)
        elif frames:
            stop = asked.start + frames
            frames = (
                stop - at.index if self._at.index < stop else None
            )  # a seek may leave the range
        held = self._presenter.compositor.frame
        return replace(
            asked,
            start=0 if self._live or self._archive else at.index,
            at_us=(at.wall_us or 0) if at.in_past else None,
            frames=frames,
            paused=self.paused,
            held=held.id if held and self._resumable else None,
        )

    def _resumed_at(self) -> Position:
        stays = self._at.awaited or (self.paused and self._damaged < 2)
        return self._at if stays else self._at.following()

    async def _take(self, incoming: Incoming) -> None:
        message = incoming.message
        self._link.note_message()
        if isinstance(message, wire.Status):
            self._note_status(message)
        elif isinstance(message, wire.Sought):
            self._answered = message.epoch
        elif isinstance(message, wire.End):
            if self._answered == self._epoch:
                self._end(message.error)
        else:
            await self._decode(incoming)

    async def _decode(self, incoming: Incoming) -> None:
        try:
            offer = await self._presenter.apply(incoming)
        except DamagedError as error:
            if self._feed.repeatable:
                raise
            if not self._damaged:
                _log.warning("a frame is left out: %s", error)
            self._damaged = 1
            return
        self.hello = self._presenter.compositor.hello
        if (
            self._at.in_past and self.hello and not self._archive
        ):  # an older server ignores the time
            raise RoistreamError(_NO_PAST)
        if not offer:
            return
        self._damaged, self._resumable = 0, not self._view_changed
        if self._answered == self._epoch:
            self._offer = offer
            self._presenter.note_offered(offer[0])
            self._changed.set()
            while self._offer:
                await self._change()

    async def _offer_new_view(self) -> bool:
        """Of a picture that stands still. False if there is nothing to do but wait."""
        if not self._presenter.view_owed or self._at.awaited:
            return False
        epoch, offer = self._epoch, await self._presenter.in_new_view()
        if offer and epoch == self._epoch and not self._offer:
            self._offer = offer
        return bool(offer or self._offer or self._error)

    def _end(self, error: str) -> None:
        if error:
            raise RoistreamError(error)
        self.ended = True
        self._changed.set()

    def _note_status(self, status: wire.Status) -> None:
        if status != self.status and {status.state, self.status.state} & {"offline", "failed"}:
            _log.warning("the source is %s%s", status.state, status.detail and f": {status.detail}")
        self.status = status

    def _note_damage(self, error: DamagedError) -> None:
        """The next connection asks for a keyframe: of the same frame, and then of the next."""
        self._resumable, self._damaged = False, self._damaged + 1
        if self._damaged > (_MOST_DAMAGED_IN_A_ROW if self.hello else 1):
            raise error
        if self.hello:
            _log.warning("%s; asking for a keyframe", error)
        if self._damaged > 1:
            self._at = replace(self._resumed_at(), awaited=False)

    async def _back_off(self, error: LinkError) -> None:
        if self._link.state is State.OPENING:
            raise error
        if self.connected and not self.ended:
            _log.warning("%s; reconnecting", error)
        seconds = self._link.note_failure()
        self._changed.set()
        await asyncio.sleep(seconds)


def _load_decoder() -> None:
    import codec.roi.decoder  # noqa: F401
