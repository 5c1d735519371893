"""A real session and a real compositor on either end of a simulated link, in simulated time."""

import asyncio
import selectors
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import cycle

from client.compositor import Compositor
from codec import wire
from codec.pictures.view import View
from codec.profile import describe
from codec.settings import Settings
from server.streams.base import Counters, LoadedFrame
from server.streams.live import LiveStream
from server.viewing.request import ViewerRequest
from server.viewing.session import Session


class _Clock(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "nothing is left to happen"
        self.now += timeout or 1e-6
        return []


class _Inline(ThreadPoolExecutor):
    def submit(self, function, *arguments):
        future = Future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


def simulate(coroutine):
    clock = _Clock()
    loop = asyncio.SelectorEventLoop(clock)
    loop.time = lambda: clock.now
    loop.set_default_executor(_Inline())
    try:
        return loop.run_until_complete(coroutine)
    finally:
        loop.close()


class Camera(LiveStream):
    """Unrecorded: it loops the pictures, and codes a background only when one is asked for."""

    def __init__(self, pictures, **settings):
        super().__init__("gate", Settings(), Counters(), None)
        self.stop(5)  # the real encoder's threads keep real time
        self.state, self._pictures, self._wanted = "live", pictures, True
        self._coder = self.profile.encoder(pictures[0].format, Settings(**settings), live=True)

    async def __aenter__(self):
        self._task = asyncio.create_task(self._run())
        await asyncio.sleep(0.01)
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        await asyncio.wait([self._task])

    def want_background(self, *, urgently):
        self._wanted |= urgently

    async def _run(self):
        for index, picture in enumerate(cycle(self._pictures)):
            times = index * picture.duration_ticks, picture.duration_ticks
            (job,) = self._coder.push(
                replace(picture, time_ticks=times[0]), background=self._wanted
            )
            data, self._wanted = job().data, index % 50 == 0
            self._add(
                LoadedFrame(describe(self.profile, data), picture.format, *times, len(data), data)
            )
            await asyncio.sleep(picture.duration_ticks / 360_000)


@dataclass
class Seen:
    at: float
    frame: wire.Frame
    planes: tuple
    delay: float  # against the clock that the first picture started
    view: View


class Viewer:
    """`rate` is in bits a second and may be changed at any time. The link buffers without limit."""

    def __init__(
        self, stream, rate, *, round_trip=0.02, decode_seconds=None, on_paint=None, **asked
    ):
        self.rate, self.seen, self.messages, self.received = rate, [], [], 0
        self.compositor = Compositor()
        self._one_way, self._on_paint = round_trip / 2, on_paint
        self._decode_seconds = decode_seconds or (lambda size: 0.003 + size * 4e-7)
        self._stream, self._request = stream, ViewerRequest(**asked)
        self._sent, self._arrived = asyncio.Queue(), asyncio.Queue()
        self._origin = None

    async def __aenter__(self):
        self._loop = asyncio.get_running_loop()
        self.session = Session(self._stream, self._request, self._sent.put, interactive=True)
        parts = self.session.run(), self._carry(), self._decode()
        self.tasks = [asyncio.create_task(part) for part in parts]
        return self

    async def __aexit__(self, *_):
        failures = [task.exception() for task in self.tasks if task.done()]
        for task in self.tasks:
            task.cancel()
        await asyncio.wait(self.tasks)
        if failures:
            raise failures[0]

    def say(self, **members):
        self._loop.call_later(self._one_way, self.session.control, wire.Control(**members))

    def between(self, start, end):
        return [seen for seen in self.seen if start <= seen.at < end]

    async def _carry(self):
        parser = wire.Parser()
        while True:
            data = await self._sent.get()
            bits = 8 * len(data)
            while bits > 1e-6:
                seconds = min(bits / self.rate, 0.02)
                bits -= seconds * self.rate
                await asyncio.sleep(seconds)
            self._loop.call_later(self._one_way, self._arrive, parser, data)

    def _arrive(self, parser, data):
        self.received += len(data)
        for message in parser.feed(data):
            self.say(received=parser.position)
            self._arrived.put_nowait((message, parser.position))

    async def _decode(self):
        while True:
            message, position = await self._arrived.get()
            self.messages.append(message)
            if isinstance(message, wire.Sought):
                self._origin = None
            shows = self.compositor.apply(message)
            if isinstance(message, wire.Frame):
                await asyncio.sleep(self._decode_seconds(len(message.payload)))
            elif isinstance(message, wire.Refine) and message.rungs:
                await asyncio.sleep(self._decode_seconds(message.offset + len(message.data)))
            if shows:
                self._show(self.compositor.frame)
            if self._on_paint and self.compositor.frame:
                self._on_paint(message, self.compositor)
            self.say(shown=position)

    def _show(self, frame):
        now = self._loop.time()
        origin = now - frame.time_ticks / 360_000
        self._origin = origin if self._origin is None else self._origin
        planes, view = self.compositor.picture().planes, self.compositor.view
        self.seen.append(Seen(now, frame, planes, origin - self._origin, view))
