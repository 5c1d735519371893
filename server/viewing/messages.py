"""Turns a plan into the bytes of wire messages. Viewers share the common ones."""

from codec import wire
from codec.pictures.cells import pack_indices
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View
from codec.roi.frame import RoiInfo, with_mask
from server.delivery.ledger import Indices
from server.delivery.plans import Send, Slice
from server.streams.base import LoadedFrame, Stream
from server.streams.sharing import cache, remember


def hello_message(
    stream: Stream, video_format: VideoFormat, frames: int | None, view: View | None = None
) -> bytes:
    name, profile, archive = stream.name, stream.profile.name, bool(stream.past)
    return bytes(wire.Hello(name, profile, video_format, stream.live, frames, view, archive))


async def frame_message(
    stream: Stream, index: int, frame: LoadedFrame, send: Send, view: View | None = None
) -> bytes:
    """`view` is what the frame is cropped to. Raises DamagedError if the frame is damaged."""
    info, shared = frame.info, not (send.keep or send.resolutions or send.cells is not None)
    # A crop of all of a frame has a longer header than a crop of its diff.
    crop = view and (view.area, view.halvings, len(info.rung_bytes))
    key = stream.tag, index, info.base, send.rungs, send.key, crop
    message: bytes | None = cache.get(key) if shared else None
    if message is None:
        payload: bytes | None = None if shared else cache.get((*key, send.resolutions))
        if payload is None:
            payload = await stream.payload(index, frame, send.rungs, send.resolutions)
            if not (shared or send.key):  # viewers who paint other cells share this much
                remember((*key, send.resolutions), payload)
        cells = packed(send.cells)
        if payload and not send.key and isinstance(info, RoiInfo) and (cells or info.hints):
            payload, cells = with_mask(payload, info, cells or info.mask), b""
        message = bytes(
            wire.Frame(
                index=index,
                id=info.id,
                time_ticks=frame.time_ticks,
                duration_ticks=min(frame.duration_ticks, 2**32 - 1),
                captured_us=round(frame.captured_at * 1e6),
                whole_bytes=frame.size,
                key=send.key,
                keep=send.keep,
                cells=cells,
                payload=payload,
            )
        )
        if shared:
            remember(key, message)
    return message


def ground_message(send: Send) -> bytes:
    """What must come before the frame; often nothing."""
    if not (len(send.saved) or len(send.restored)):
        return b""
    return bytes(wire.Ground(_packed_if_any(send.saved), _packed_if_any(send.restored)))


def slice_messages(source: bytes, piece: Slice, *, show: bool) -> bytes:
    data, cells = source[piece.start : piece.end], _packed_if_any(piece.cells)
    rungs = piece.rungs if cells else 0
    refine = bytes(wire.Refine(piece.start, rungs, show and bool(cells), cells, data))
    if ground := _packed_if_any(piece.ground):
        return refine + bytes(wire.Refine(piece.end, piece.rungs, False, ground, b"", True))
    return refine


def packed(cells: Indices | None) -> bytes:
    return b"" if cells is None else pack_indices(cells)


def _packed_if_any(cells: Indices) -> bytes:
    return pack_indices(cells) if len(cells) else b""
