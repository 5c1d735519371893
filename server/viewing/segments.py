"""What a pulled segment, keyframe or manifest holds. See docs/scale-out.md.

Nothing here depends on who asks or when, which is what lets a cache answer in our place.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from statistics import fmean
from typing import Any

from codec import wire
from codec.errors import DamagedError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.profile import NO_BASE, FrameInfo
from codec.reading import entry_point
from codec.roi import RoiProfile
from codec.roi.frame import RoiInfo
from server.delivery.plans import Send
from server.streams.base import LoadedFrame, Stream
from server.viewing import messages
from server.viewing.editions import content_name

VERSION = 1
LAYERS = 4
MAX_FRAMES = 64
MAX_BYTES = 16 * 2**20
_STORED_SECONDS, _LIVE_SECONDS = 1.0, 0.5  # the longest segment that a manifest recommends
_SAMPLED_FRAMES = 16


async def edition(stream: Stream) -> str:
    """The part of a URL that changes whenever the bytes behind it could."""
    return f"{VERSION}.{wire.VERSION}.{await content_name(stream)}"


async def segment(stream: Stream, span: range, layers: int | None) -> tuple[bytes, bool]:
    """Diffs of so many layers, or whole frames for None; and whether no damaged one is left out."""
    parts, greeted, size = [wire.PREAMBLE], None, 0
    intact = True
    for index in span:
        try:
            frame = await stream.load(index, whole=layers is None)
            send = await _send(stream, index, frame.info, layers)
            message = await messages.frame_message(stream, index, frame, send)
            if greeted != (greeted := frame.format):
                parts.append(_hello(stream, frame))
            parts.append(message)
            size += len(message)
        except DamagedError:
            intact = False
        if size >= MAX_BYTES:
            break
        await asyncio.sleep(0)
    return b"".join(parts), intact


async def keyframe(stream: Stream, index: int, frame: LoadedFrame, layers: int) -> bytes:
    """Of a standalone frame."""
    send = Send(_key_rungs(frame.info, layers), key=True)
    message = await messages.frame_message(stream, index, frame, send)
    return wire.PREAMBLE + _hello(stream, frame) + message


async def manifest(stream: Stream) -> dict[str, Any]:
    # Taken before any wait, so that they agree with one another while the stream grows.
    count, end_ticks, complete = len(stream), stream.end_ticks, stream.complete
    if stream.live:
        sampled = range(max(stream.first, count - _SAMPLED_FRAMES), count)
    else:
        sampled = range(0, count, max(count // _SAMPLED_FRAMES, 1))
    samples = {index: frame async for index, frame in _readable(stream, sampled)}
    infos = [frame.info for frame in samples.values()]
    keys = [info for info in infos if info.standalone]
    if stream.live and not keys:
        with suppress(DamagedError):
            kept = stream.frames()  # in memory
            keys = [kept.info(entry_point(kept, len(kept) - 1))]
    diffs = [info for info in infos if info.base != NO_BASE] or infos
    offered = range(1, 1 + (LAYERS if isinstance(stream.profile, RoiProfile) else 1))
    seconds = _STORED_SECONDS
    if samples:
        start = min(samples)
        seconds = max(end_ticks - samples[start].time_ticks, 1) / (count - start) / TICKS_PER_SECOND
    longest = (_LIVE_SECONDS if stream.live else _STORED_SECONDS) / seconds
    return {
        "version": VERSION,
        "edition": await edition(stream),
        "live": stream.live,
        "state": stream.state,
        "detail": stream.detail,
        "first": stream.first,
        "frames": count,
        "expected_frames": stream.expected_frames,
        "complete": complete,
        "frame_seconds": seconds,
        "segment_frames": min(1 << max(int(longest).bit_length() - 1, 0), MAX_FRAMES),
        "diff_bytes": [_mean_bytes((i, _diff_rungs(i, k)) for i in diffs) for k in offered],
        "key_bytes": [_mean_bytes((i, _key_rungs(i, k)) for i in keys) for k in offered],
    }


def _hello(stream: Stream, frame: LoadedFrame) -> bytes:
    """With no frame count, which changes while a video is encoded."""
    return messages.hello_message(stream, frame.format, None)


async def _send(stream: Stream, index: int, info: FrameInfo, layers: int | None) -> Send:
    if layers is None and info.standalone:
        return Send(len(info.rung_bytes), key=True)
    if await _follows(stream, index, info):
        return Send(_diff_rungs(info, layers or LAYERS), key=False)
    if not info.standalone:
        raise DamagedError("the frame that it builds on is missing")
    return Send(_key_rungs(info, layers or LAYERS), key=True)


async def _follows(stream: Stream, index: int, info: FrameInfo) -> bool:
    """False at a scene cut, and at the seam that an edit leaves."""
    try:
        return index > 0 and info.base == (await stream.load(index - 1)).info.id
    except DamagedError:
        return False


def _rungs(info: FrameInfo, layers: int) -> int:
    return layers * info.resolutions if isinstance(info, RoiInfo) else len(info.rung_bytes)


def _diff_rungs(info: FrameInfo, layers: int) -> int:
    return min(_rungs(info, layers), info.diff_rungs)


def _key_rungs(info: FrameInfo, layers: int) -> int:
    """The background's layers come after all those of the diff."""
    before = 0 if info.base == NO_BASE else info.diff_rungs
    return min(before + _rungs(info, layers), len(info.rung_bytes))


async def _readable(stream: Stream, span: range) -> AsyncIterator[tuple[int, LoadedFrame]]:
    for index in span:
        with suppress(DamagedError):
            yield index, await stream.load(index)


def _mean_bytes(parts: Iterable[tuple[FrameInfo, int]]) -> int:
    return round(
        fmean([info.rung_bytes[rungs - 1] if rungs else 0 for info, rungs in parts] or [0])
    )
