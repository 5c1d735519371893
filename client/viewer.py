"""Watching one stream: decoding its messages, steering it, and reconnecting."""

from __future__ import annotations

import asyncio
import logging
import operator
import random
import time
from collections.abc import Sequence
from dataclasses import astuple, replace
from datetime import datetime
from enum import Enum, auto
from pathlib import Path

from client.compositor import Compositor
from client.feeds.base import Feed, Inbox, Incoming, LinkError, RefusedError, Request
from client.feeds.http import Http
from client.feeds.pulled import PulledFeed
from client.feeds.pushed import PushedFeed
from client.feeds.saved import SavedFeed
from client.shown import Shown
from client.times import wall_microseconds
from codec import wire
from codec.commands.shell import parse_rate
from codec.container.walltime import MICROSECONDS, ticks_to_us, to_datetime
from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.pictures.view import View, contains, require_visible
from codec.settings import Region
from codec.support.pacing import Pacer

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.1, 4.0
_MOST_DAMAGED_IN_A_ROW = 12
_USUAL_FRAME_US = 40_000
_NO_PAST = "the stream is not a recorded camera, so it has no times of day"
_log = logging.getLogger(__name__)


def watch(
    url: str | Path,
    *,
    start: int = 0,
    frames: int | None = None,
    mode: str = "auto",
    max_rate: float | str | None = None,
    pacing: bool = True,
    pull: bool = False,
    token: str | None = None,
    ca_file: str | Path | None = None,
    overlay: bool = False,
    view: Sequence[int] | str | None = None,
    width: int | None = None,
    at: datetime | str | None = None,
    speed: float | str | None = None,
) -> Viewer:
    """A viewer of a stream's URL or a saved stream. Enter it with `async with`, then iterate."""
    if mode not in wire.MODES:
        raise RoistreamError(f"the mode must be one of {', '.join(wire.MODES)}")
    if start < 0 or (frames is not None and frames < 1):
        raise RoistreamError("start counts from 0, and frames from 1")
    rate = None if max_rate is None else parse_rate(str(max_rate))
    feed: Feed
    if "://" not in str(url):
        feed = SavedFeed(Path(url))
    else:
        http = Http(str(url), token, ca_file)
        feed = (PulledFeed if pull else PushedFeed)(http)
        at = http.url.query.get("at") if at is None else at
        speed = http.url.query.get("speed") if speed is None else speed
        view = http.url.query.get("view") if view is None else view
        width = _width_in(http.url.query.get("width")) if width is None else width
    request = Request(
        start=start,
        at_us=None if at is None else wall_microseconds(at),
        speed=1 if speed is None else wire.parse_speed(str(speed)),
        frames=frames,
        mode=mode,
        rate=rate,
        paced=pacing,
    )
    if at is not None and start:
        raise RoistreamError("give a time or a start, and not both")
    if at is not None or request.speed != 1:
        _require_pushed(feed)
    return Viewer(feed, _with_view(request, view, width), overlay=overlay)


def _width_in(text: str | None) -> int | None:
    if text is not None and not (text.isdecimal() and len(text) < 20):
        raise RoistreamError("the URL's width must be a number of pixels from 1")
    return None if text is None else int(text)


def _require_pushed(feed: Feed) -> None:
    if not isinstance(feed, PushedFeed):
        raise RoistreamError(
            "a time or a speed needs a server's stream, and not a pulled or saved one"
        )


def _with_view(request: Request, view: Sequence[int] | str | None, width: int | None) -> Request:
    try:
        if not (view is None or isinstance(view, str)):
            view = ",".join(str(operator.index(term)) for term in view)
        width = None if width is None else operator.index(width)
    except TypeError:
        raise RoistreamError("a view is (x, y, width, height), and all sizes are whole") from None
    if width is not None and not 0 < width < 2**31:
        raise RoistreamError(f"the width must be a number of pixels from 1, not {width}")
    return replace(request, view=None if view is None else Region.parse(view), width=width)


class _Link(Enum):
    """OPENING -> UP <-> DOWN, and any of them -> CLOSED."""

    OPENING = auto()  # nothing has come yet, so a failure is final
    UP = auto()
    DOWN = auto()  # it broke, and is tried again for ever
    CLOSED = auto()  # by the caller, or by an error


class Viewer:
    """Yields each picture as it comes. After the last one, a seek lets it be iterated again."""

    def __init__(self, feed: Feed, request: Request, *, overlay: bool = False) -> None:
        self.hello: wire.Hello | None = None
        self.status = wire.Status("connecting")
        self.paused = self.ended = False
        self.reconnects = 0
        self.first_picture_ms: float | None = None
        self._feed, self._asked, self._overlay = feed, request, overlay
        self._link = _Link.OPENING
        self._compositor, self._pacer = Compositor(), Pacer()
        self._index = request.start  # the frame on show, or else the one awaited
        self._wall_us = request.at_us  # the same by a camera's clock
        self._frame_us = 0  # how long the frame on show lasts
        self._in_past = request.at_us is not None
        self._awaited = True
        self._taken = self._unshown_bytes = 0
        self._epoch = self._answered = 0  # seeks made, and the last that the feed answered
        # Changes of view: made, made before this connection, and before the picture's connection.
        self._views = self._views_at_connection = self._views_at_picture = 0
        self._view_owed = False  # no picture of the latest view has been offered yet
        self._compositing = asyncio.Lock()
        self._intact = True  # no damage since the last picture
        self._failures = self._damaged = 0  # in a row
        self._offer: tuple[Shown, wire.Frame] | None = None
        self._error: Exception | None = None
        self._changed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._reader: asyncio.Task[None] | None = None
        self._began = 0.0

    @property
    def connected(self) -> bool:
        return self._link is _Link.UP

    @property
    def received_bytes(self) -> int:
        return self._feed.received_bytes

    @property
    def position(self) -> int:
        """The frame on show, or the one that a seek is about to bring."""
        return self._index

    @property
    def speed(self) -> float:
        return 1 if self._live and not self._in_past else self._asked.speed

    def pause(self) -> None:
        """Pictures that are already on their way still come."""
        self._set_paused(True)

    def resume(self) -> None:
        self._set_paused(False)

    def seek(self, index: int) -> None:
        """The next picture is this frame, even if paused. A camera goes to its newest."""
        if self.hello and self.hello.frames and self.status.state != "encoding":
            index = min(index, self.hello.frames - 1)
        self._index = max(index, 0)
        self._leave_past()
        self._jump(wire.Control(seek=self._index))

    def go_to(self, at: datetime | str) -> None:
        """The next picture is a recorded camera's of that time, or the first after it."""
        self._go_to(wall_microseconds(at))

    def skip(self, seconds: float) -> None:
        """Go on or back by so long. In a recorded camera's past, a gap is passed over."""
        if not self._archive:
            frames = seconds * MICROSECONDS / (self._frame_us or _USUAL_FRAME_US)
            self.seek(self._index + (round(frames) or (seconds > 0) - (seconds < 0)))
        elif seconds < 0 or self._in_past:
            wall_us = self._wall_us or round(time.time() * MICROSECONDS)
            # A time in a gap leads to the frame after it, and so a step back crosses the gap.
            self._go_to(max(wall_us + round(seconds * MICROSECONDS), 0), -1 if seconds < 0 else 0)

    def step(self, frames: int) -> None:
        """Go on or back by so many frames: in a recorded camera's past, up to 1000."""
        if not (self._archive and self._wall_us):
            return self.seek(self._index + frames)
        frames = min(max(frames, -wire.MAX_STEP), wire.MAX_STEP)
        # The server may have sent more than is on show; but only it knows where a jump has led.
        shown_us = self._wall_us if self._in_past and not self._awaited else None
        self._wall_us, self._in_past = self._wall_us + frames * self._frame_us, True
        return self._jump(wire.Control(at=shown_us, step=frames))

    def set_speed(self, speed: float) -> None:
        """From 0.25 to 32, for a file or a camera's past. It is 1 again on catching up."""
        _require_pushed(self._feed)
        self._asked = replace(self._asked, speed=wire.parse_speed(str(speed)))
        self._pacer.stop()
        if not self._feed.say(wire.Control(speed=self._asked.speed)) and not self.ended:
            self._forget_pictures()
            self._hang_up()

    def _go_to(self, wall_us: int, step: int = 0) -> None:
        _require_pushed(self._feed)
        if self.hello and not self._archive:
            raise RoistreamError(_NO_PAST)
        self._wall_us, self._in_past = wall_us, True
        self._jump(wire.Control(at=wall_us, step=step or None))

    def _jump(self, control: wire.Control) -> None:
        self._awaited, self.ended = True, False
        self._forget_pictures()
        if not self._feed.say(replace(control, epoch=self._epoch)):
            self._hang_up()

    def _leave_past(self) -> None:
        if self._in_past:
            self._in_past, self._asked = False, replace(self._asked, speed=1)

    def set_view(self, view: Sequence[int] | str | None = None, width: int | None = None) -> None:
        """Look at another rectangle, or all of the picture. It comes even if paused or ended."""
        before, self._asked = self._asked, _with_view(self._asked, view, width)
        if self._asked == before:
            return
        self._views, self._view_owed = self._views + 1, True
        self._changed.set()
        terms = list(astuple(self._asked.view)) if self._asked.view else []
        control = wire.Control(view=terms, width=self._asked.width or 0)
        if self._feed.takes_views and self._reader and not self._feed.say(control):
            if self._in_past:
                self.step(0)
            else:
                self.seek(self._index)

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
        self._link, self.ended, self._offer = _Link.CLOSED, True, None
        self._changed.set()

    def __aiter__(self) -> Viewer:
        return self

    async def __anext__(self) -> Shown:
        if self._task is None:
            raise RuntimeError("enter the viewer with `async with` first")
        while self._offer is None:
            if self._error:
                raise self._error
            if self._view_owed and (self.paused or self.ended) and await self._show_again():
                continue
            if self.ended and not (self._view_owed and self._server_answers_views):
                raise StopAsyncIteration
            await self._change()
        (shown, frame), self._offer = self._offer, None
        self._changed.set()
        self._index, self._awaited, self._unshown_bytes = shown.index, False, 0
        self._wall_us, self._frame_us = frame.captured_us, ticks_to_us(frame.duration_ticks)
        if self._live:
            self._leave_past()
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
        self._pacer.stop()
        if not paused and self._live and not self._in_past:
            self._feed.say(wire.Control(pause=False))
            self.seek(0)
        elif not self._feed.say(wire.Control(pause=paused)) and not self.ended:
            self._forget_pictures()
            self._hang_up()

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
                    if not (self._taken and error.status == (404 if self._in_past else 400)):
                        raise
                    self._end("")  # the link broke just after the last frame
                while self.ended and self._epoch == self._answered:
                    await self._change()
        except Exception as error:
            self._error, self._link = error, _Link.CLOSED
            self._changed.set()

    async def _connection(self) -> None:
        self._answered, self._views_at_connection = self._epoch, self._views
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
                self._feed.say(wire.Control(shown=incoming.position))
        finally:
            reader.cancel()
            await asyncio.gather(reader, return_exceptions=True)
        if not reader.cancelled():
            reader.result()

    def _request(self) -> Request:
        """What is left of what was asked for."""
        stays = self._awaited or (self.paused and self._damaged < 2)
        start = self._index if stays else self._index + 1
        frames = self._asked.frames
        if frames and (self._live or self._in_past):
            frames = max(frames - self._taken, 0)
        elif frames:
            stop = self._asked.start + frames
            frames = stop - start if self._index < stop else None  # a seek may leave the range
        frame = self._compositor.frame
        same_view = self._views_at_picture == self._views or not self._feed.takes_views
        held = frame.id if frame and self._intact and same_view else None
        start, at_us = 0 if self._live or self._archive else start, None
        if self._in_past:
            at_us = max((self._wall_us or 0) + (0 if stays else self._frame_us), 0)
        left = replace(self._asked, start=start, at_us=at_us, frames=frames)
        return replace(left, paused=self.paused, held=held)

    async def _take(self, incoming: Incoming) -> None:
        message = incoming.message
        if self._link is _Link.DOWN:
            _log.info("connected again")
            self.reconnects += 1
        self._link, self._failures = _Link.UP, 0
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
        if not isinstance(incoming.message, wire.Hello):
            self._unshown_bytes += incoming.size
        try:
            async with self._compositing:
                shown = await asyncio.to_thread(self._composite, incoming)
        except DamagedError as error:
            if self._feed.repeatable:
                raise
            if self._intact:
                _log.warning("a frame is left out: %s", error)
            self._intact = False
            return
        self.hello, frame = self._compositor.hello, self._compositor.frame
        if self._in_past and self.hello and not self._archive:  # an older server ignores the time
            raise RoistreamError(_NO_PAST)
        if shown and frame:
            self._intact, self._damaged = True, 0
            self._views_at_picture = self._views_at_connection
            if self._answered == self._epoch:
                self._offer = shown, frame
                self._view_owed &= not self._is_as_asked(shown)
                self._changed.set()
                while self._offer:
                    await self._change()

    def _composite(self, incoming: Incoming) -> Shown | None:
        compositor = self._compositor
        if not compositor.apply(incoming.message) or incoming.hidden:
            return None
        if self._asked.view and not self._taken:
            assert compositor.hello
            require_visible(self._asked.view, compositor.hello.format)
        return self._shown(refined=isinstance(incoming.message, wire.Refine))

    def _shown(self, *, refined: bool) -> Shown:
        """The view that was asked for, or the one that the server still sends."""
        compositor, region, width = self._compositor, self._wanted_region(), self._asked.width
        assert compositor.frame
        captured_us = compositor.frame.captured_us
        if not contains(compositor.view.area, region):
            region = compositor.view.region
        return Shown(
            compositor.frame.index,
            compositor.picture(region, width),
            key=compositor.frame.key and not refined,
            refined=refined,
            bytes=self._unshown_bytes,
            captured=to_datetime(captured_us) if captured_us else None,
            view=astuple(region),
            overlay=compositor.overlay(region, width) if self._overlay else None,
        )

    def _wanted_region(self) -> Region:
        """Until the caller names a view, one in a saved stream stands."""
        hello, asked = self._compositor.hello, self._asked.view
        assert hello
        if not (asked or self._views):
            return self._compositor.view.region
        return View.of(hello.format, asked).region

    def _is_as_asked(self, shown: Shown) -> bool:
        return shown.view == astuple(self._wanted_region())

    async def _show_again(self) -> bool:
        """Offer the new view of a picture that stands still, if it is at hand already."""
        async with self._compositing:
            compositor, epoch = self._compositor, self._epoch
            frame = compositor.frame
            at_hand = frame and compositor.current and not self._awaited
            if frame and at_hand and contains(compositor.view.area, self._wanted_region()):
                self._view_owed = False
                shown = await asyncio.to_thread(self._shown, refined=True)
                if epoch == self._epoch and not self._offer:
                    self._offer = shown, frame
                return True
        return self._offer is not None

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
        self._intact, self._damaged = False, self._damaged + 1
        if self._damaged > (_MOST_DAMAGED_IN_A_ROW if self.hello else 1):
            raise error
        if self.hello:
            _log.warning("%s; asking for a keyframe", error)
        if self._damaged > 1:
            following = self._request()
            self._index, self._wall_us, self._awaited = following.start, following.at_us, False

    async def _back_off(self, error: LinkError) -> None:
        if self._link is _Link.OPENING:
            raise error
        if self.connected and not self.ended:
            _log.warning("%s; reconnecting", error)
        longest = min(_FIRST_RETRY_SECONDS * 2 ** min(self._failures, 16), _LAST_RETRY_SECONDS)
        self._link, self._failures = _Link.DOWN, self._failures + 1
        self._changed.set()
        # The jitter keeps a restarted server's viewers from all coming back at once.
        await asyncio.sleep(longest * random.uniform(0.5, 1))


def _load_decoder() -> None:
    import codec.roi.decoder  # noqa: F401
