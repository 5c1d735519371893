"""A stream's activity and scene cuts, from its frames' headers alone."""

import asyncio
from contextlib import nullcontext, suppress
from typing import Any

from aiohttp import web
from cachetools import LRUCache

from codec.editing.positions import end_ticks
from codec.errors import DamagedError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.reading import Frames
from server.routes.common import STREAM_PATH, refusal, stream_of

MAX_BUCKETS = 1000
MAX_HEADERS = 16384  # a longer stream is sampled evenly
_KEPT_STREAMS = 16

Samples = dict[int, float]  # activity by frame


def install(app: web.Application) -> None:
    app.router.add_get(STREAM_PATH + "/timeline", _Timelines().get)


class _Timelines:
    """Remembers the headers that it has read, as players ask again while a stream grows."""

    def __init__(self) -> None:
        self._known: LRUCache[str, Samples] = LRUCache(_KEPT_STREAMS)
        self._reading = asyncio.Lock()

    async def get(self, request: web.Request) -> web.Response:
        stream = await stream_of(request)
        stream.demand()
        try:
            # A camera has a few hundred headers, all parsed already, so it need not queue.
            async with nullcontext() if stream.live else self._reading:
                span = range(stream.earliest(), len(stream))
                body, self._known[stream.tag] = await asyncio.to_thread(
                    _timeline, stream.frames(), span, self._known.get(stream.tag, {})
                )
        except DamagedError:
            raise refusal(web.HTTPUnprocessableEntity, "the file's index is damaged") from None
        return web.json_response(body, headers={"Cache-Control": "no-store"})


def _timeline(frames: Frames, span: range, known: Samples) -> tuple[dict[str, Any], Samples]:
    stride = 1 << (max(len(span) - 1, 0) // MAX_HEADERS).bit_length()  # so that samples recur
    samples = {at: known[at] if at in known else _activity(frames, at) for at in span[::stride]}
    peaks = [0.0] * min(len(span), MAX_BUCKETS)
    for index, activity in samples.items():
        bucket = (index - span.start) * len(peaks) // len(span)
        peaks[bucket] = max(peaks[bucket], activity)
    ticks = end_ticks(frames, span.stop) - frames.time_ticks(span.start) if span else 0
    cuts = [
        {"frame": c.frame, "time": frames.time_ticks(c.frame) / TICKS_PER_SECOND, "kind": c.kind}
        for c in sorted(frames.cuts, key=lambda cut: cut.frame)
        if c.frame in span
    ]
    return {
        "first": span.start,
        "frames": len(span),
        "duration": ticks / TICKS_PER_SECOND,
        "activity": [round(peak, 4) for peak in peaks],
        "cuts": cuts,
    }, samples


def _activity(frames: Frames, index: int) -> float:
    with suppress(DamagedError):
        return frames.info(index).activity
    return 0.0
