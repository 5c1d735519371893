"""Which frames a request for a clip means, and what its answer says of them."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from aiohttp import web

from codec.container.walltime import MICROSECONDS, captured_us, rfc3339, stamp, ticks_to_us
from codec.editing import Position, frame_range
from codec.editing.positions import Place
from codec.editing.splice import Span
from codec.errors import DamagedError, RoistreamError
from server.routes import common
from server.routes.common import absent_frame, refusal, unavailable
from server.streams import selection
from server.streams.base import Stream
from server.streams.past import NotRecordedError, Past

MAX_HOURS = 24
_WRITING_SECONDS = 0.25  # for a camera's newest frames to reach its recording


@dataclass(frozen=True)
class Choice:
    spans: Callable[[], Iterable[Span]]  # for a thread, which may go through them again
    numbers: range | None = None  # of the stream's frames
    wall_us: tuple[int, int] | None = None
    missing_us: int | None = 0  # None if some is missing, of unknown length

    def file_name(self, stream: Stream) -> str:
        bounds: Iterable[object] = map(stamp, self.wall_us or ())
        if self.numbers:
            bounds = self.numbers.start, self.numbers.stop
        partial = [] if self.missing_us == 0 else ["partial"]
        return "-".join((stream.name, *map(str, bounds), *partial))

    def headers(self) -> dict[str, str]:
        headers = {"X-Frame": str(self.numbers.start)} if self.numbers else {}
        if self.wall_us:
            headers["X-From"], headers["X-To"] = map(rfc3339, self.wall_us)
        if (missing_us := self.missing_us) != 0:
            headers["X-Missing"] = f"{missing_us / MICROSECONDS:.3f}" if missing_us else "unknown"
        return headers


async def choose(request: web.Request, stream: Stream) -> Choice:
    start, end = (common.position(request, name) for name in ("start", "end"))
    start_us, end_us = common.time_range(request)
    try:
        if start_us is None and end_us is None:
            await common.wait_until_encoded(stream, end)
            return await _by_position(stream, start, end)
        if start_us is None or end_us is None or start or end:
            raise RoistreamError("give both from and to, and then neither start nor end")
        return await _by_time(common.past_of(stream), start_us, end_us)
    except NotRecordedError as error:
        raise refusal(web.HTTPNotFound, str(error)) from None
    except DamagedError:
        raise refusal(web.HTTPUnprocessableEntity, "the file's index is damaged") from None
    except RoistreamError as error:
        raise refusal(web.HTTPBadRequest, str(error)) from None


async def _by_time(past: Past, start_us: int, end_us: int) -> Choice:
    if end_us - start_us > MAX_HOURS * 3600 * MICROSECONDS:
        raise RoistreamError(f"a clip spans {MAX_HOURS} hours at most")
    await past.wait_until_indexed()
    return _of_recordings(await asyncio.to_thread(selection.by_time, past, start_us, end_us))


async def _by_position(stream: Stream, start: Position | None, end: Position | None) -> Choice:
    if stream.live and not len(stream):
        raise unavailable(f"the camera is {stream.state}, and has given no frame yet")
    first, stop = [await _place(stream, position) for position in (start, end)]
    span = await asyncio.to_thread(frame_range, stream.frames(), first, stop)
    if start and span.start < stream.earliest(span[-1]) and stream.past and stream.past.recorder:
        await asyncio.sleep(_WRITING_SECONDS)
        with suppress(NotRecordedError):
            chosen, numbers = await asyncio.to_thread(selection.by_number, stream.past, span)
            return replace(_of_recordings(chosen), numbers=numbers)
    # What a camera keeps in memory starts no earlier than its last change of size.
    if span[-1] < (earliest := stream.earliest(span[-1])):
        raise absent_frame(stream, span[-1])
    kept, frames = range(max(span.start, earliest), span.stop), stream.frames(span[-1])
    choice = Choice(lambda: [(frames, kept)], kept)
    if not stream.live:
        return choice
    start_us, last_us = (captured_us(frames, index) or 0 for index in (kept.start, kept[-1]))
    end_us = last_us + ticks_to_us(frames.duration_ticks(kept[-1]))
    missing_us = None if start and kept != span else 0
    return replace(choice, wall_us=(start_us, end_us), missing_us=missing_us)


async def _place(stream: Stream, position: Position | None) -> Place:
    """As it was given, unless it is a time that a camera no longer keeps in memory."""
    if position is None:
        return None
    timed = stream.live and position.is_time
    if not timed or position.value >= (await stream.load(stream.first)).time_ticks:
        return position.text
    if stream.past and stream.past.recorder:
        return await asyncio.to_thread(selection.number_at, stream.past, position.value)
    return 0


def _of_recordings(chosen: selection.Selection) -> Choice:
    return Choice(chosen.spans, None, (chosen.start_us, chosen.end_us), chosen.missing_us)
