"""What a pulled segment, keyframe or manifest holds. See docs/scale-out.md.

Nothing here depends on who asks or when, which is what lets a cache answer in our place.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from statistics import fmean
from typing import Any

from codec import wire
from codec.errors import DamagedError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.profile import NO_BASE, FrameInfo
from codec.roi import RoiProfile
from codec.roi.frame import RoiInfo
from server.delivery.planner import Send
from server.streams.base import Stream
from server.viewing import messages

VERSION = 1
LAYERS = 4
MAX_FRAMES = 64
MAX_BYTES = 16 * 2**20
_STORED_SECONDS, _LIVE_SECONDS = 1.0, 0.5  # the longest segment that a manifest recommends
_SAMPLED_FRAMES = 16


def edition(stream: Stream) -> str:
    """The part of a URL that changes whenever the bytes behind it could."""
    return f"{VERSION}.{wire.VERSION}.{stream.tag}"


def segment(stream: Stream, frames: range, layers: int | None) -> Iterator[bytes]:
    """Diffs of so many layers, or whole frames for None. Damaged frames are left out."""
    yield wire.PREAMBLE
    greeted, size = None, 0
    for index in frames:
        with suppress(DamagedError):
            message = messages.frame_message(stream, index, _send(stream, index, layers))
            if greeted != (greeted := stream.format_at(index)):
                yield _hello(stream, index)
            yield message
            size += len(message)
        if size >= MAX_BYTES:
            return


def keyframe(stream: Stream, index: int, layers: int, restarted: bytes | None) -> bytes:
    send = Send(_key_rungs(stream.info(index), layers), key=True)
    frame = messages.frame_message(stream, index, send, restarted)
    return wire.PREAMBLE + _hello(stream, index) + frame


def manifest(stream: Stream) -> dict[str, Any]:
    count = len(stream)
    if stream.live:
        sampled = range(max(stream.first, count - _SAMPLED_FRAMES), count)
        keyed = range(count - 1, stream.first - 1, -1)
    else:
        keyed = sampled = range(0, count, max(count // _SAMPLED_FRAMES, 1))
    infos = list(_readable(stream, sampled))
    keys = [info for info in infos if info.standalone]
    if not keys and (key := next((i for i in _readable(stream, keyed) if i.standalone), None)):
        keys = [key]
    diffs = [info for info in infos if info.base != NO_BASE] or infos
    ladder = range(1, 1 + (LAYERS if isinstance(stream.profile, RoiProfile) else 1))
    seconds = _frame_seconds(stream, range(sampled.start, count))
    longest = (_LIVE_SECONDS if stream.live else _STORED_SECONDS) / seconds
    return {
        "version": VERSION,
        "edition": edition(stream),
        "live": stream.live,
        "state": stream.state,
        "detail": stream.detail,
        "first": stream.first,
        "frames": count,
        "expected_frames": None if stream.live else stream.expected_frames,
        "complete": stream.complete,
        "frame_seconds": seconds,
        "segment_frames": min(1 << max(int(longest).bit_length() - 1, 0), MAX_FRAMES),
        "diff_bytes": [_mean_bytes((i, _diff_rungs(i, k)) for i in diffs) for k in ladder],
        "key_bytes": [_mean_bytes((i, _key_rungs(i, k)) for i in keys) for k in ladder],
    }


def _hello(stream: Stream, index: int) -> bytes:
    """With no frame count, which changes while a video is encoded."""
    video_format = stream.format_at(index)
    return bytes(wire.Hello(stream.name, stream.profile.name, video_format, stream.live, None))


def _send(stream: Stream, index: int, layers: int | None) -> Send:
    info = stream.info(index)
    if layers is None and info.standalone:
        return Send(len(info.rung_bytes), key=True)
    if _follows(stream, index, info):
        return Send(_diff_rungs(info, layers or LAYERS), key=False)
    if not info.standalone:
        raise DamagedError("the frame that it builds on is missing")
    return Send(_key_rungs(info, layers or LAYERS), key=True)


def _follows(stream: Stream, index: int, info: FrameInfo) -> bool:
    """False at a scene cut, and at the seam that an edit leaves."""
    try:
        return index > 0 and info.base == stream.info(index - 1).id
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


def _readable(stream: Stream, frames: range) -> Iterator[FrameInfo]:
    for index in frames:
        with suppress(DamagedError):
            yield stream.info(index)


def _mean_bytes(parts: Iterable[tuple[FrameInfo, int]]) -> int:
    return round(
        fmean([info.rung_bytes[rungs - 1] if rungs else 0 for info, rungs in parts] or [0])
    )


def _frame_seconds(stream: Stream, frames: range) -> float:
    if not frames:
        return _STORED_SECONDS
    end = stream.time_ticks(frames[-1]) + stream.duration_ticks(frames[-1])
    return max(end - stream.time_ticks(frames[0]), 1) / len(frames) / TICKS_PER_SECOND
