"""Turns a plan into the bytes of a wire message. Viewers share the common ones."""

from codec import wire
from codec.pictures.cells import Cells, Grid
from codec.pictures.picture import VideoFormat
from server.delivery.planner import Send, Slice
from server.streams.base import Frame, Stream
from server.streams.sharing import cache, remember


def hello_message(stream: Stream, video_format: VideoFormat, frames: int | None) -> bytes:
    return bytes(wire.Hello(stream.name, stream.profile.name, video_format, stream.live, frames))


async def frame_message(stream: Stream, index: int, frame: Frame, send: Send) -> bytes:
    """Raises DamagedError if the frame is damaged."""
    shared = not (send.keep or send.resolutions or send.cells is not None)
    key = stream.tag, index, frame.info.base, send.rungs, send.key
    message: bytes | None = cache.get(key) if shared else None
    if message is None:
        message = bytes(
            wire.Frame(
                index=index,
                id=frame.info.id,
                time_ticks=frame.time_ticks,
                duration_ticks=min(frame.duration_ticks, 2**32 - 1),
                captured_us=round(frame.captured_at * 1e6),
                whole_bytes=frame.size,
                key=send.key,
                keep=send.keep,
                cells=_packed(send.cells),
                payload=await stream.payload(index, frame, send.rungs, send.resolutions),
            )
        )
        if shared:
            remember(key, message)
    return message


async def refine_message(stream: Stream, piece: Slice, *, show: bool) -> bytes:
    frame = await stream.standalone(piece.index)
    if piece.rungs:
        stream.profile.verify(frame.data, frame.info)
    data, show = frame.data[piece.start : piece.end], show and piece.rungs > 0
    return bytes(wire.Refine(piece.start, piece.rungs, show, _packed(piece.cells), data))


def _packed(cells: Grid | None) -> bytes:
    return b"" if cells is None else bytes(Cells(cells))
