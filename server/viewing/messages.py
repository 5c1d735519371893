"""Turns a plan into the bytes of a wire message. Viewers share the common ones."""

from collections import OrderedDict

from codec import wire
from codec.pictures.cells import Cells, Grid
from server.delivery.planner import Send, Slice
from server.streams.base import Stream

_CACHE_BYTES = 64 * 2**20
_ENTRY_OVERHEAD_BYTES = 300


class _Cache:
    def __init__(self) -> None:
        self._entries: OrderedDict[tuple[str, int, int, bool], bytes] = OrderedDict()
        self._bytes = 0

    def frame(self, stream: Stream, index: int, send: Send) -> bytes:
        key = stream.tag, index, send.rungs, send.key
        if message := self._entries.get(key):
            self._entries.move_to_end(key)
            return message
        message = self._entries[key] = _frame(stream, index, send, None)
        self._bytes += len(message) + _ENTRY_OVERHEAD_BYTES
        while self._bytes > _CACHE_BYTES:
            self._bytes -= len(self._entries.popitem(last=False)[1]) + _ENTRY_OVERHEAD_BYTES
        return message


_cache = _Cache()


def hello_message(stream: Stream, index: int) -> bytes:
    frames = None if stream.live else stream.expected_frames
    return bytes(
        wire.Hello(stream.name, stream.profile.name, stream.format_at(index), stream.live, frames)
    )


def frame_message(stream: Stream, index: int, send: Send, restarted: bytes | None = None) -> bytes:
    """`restarted` takes the stored frame's place. Raises DamagedError if that is damaged."""
    if restarted or send.keep or send.resolutions or send.cells is not None:
        return _frame(stream, index, send, restarted)
    return _cache.frame(stream, index, send)


def refine_message(stream: Stream, piece: Slice, *, show: bool) -> bytes:
    if piece.rungs:
        stream.checked(piece.index)
    data = stream.read(piece.index, piece.end)[piece.start :]
    show = show and piece.rungs > 0
    return bytes(wire.Refine(piece.start, piece.rungs, show, _packed(piece.cells), data))


def _frame(stream: Stream, index: int, send: Send, restarted: bytes | None) -> bytes:
    return bytes(
        wire.Frame(
            index=index,
            id=stream.info(index).id,
            time_ticks=stream.time_ticks(index),
            duration_ticks=min(stream.duration_ticks(index), 2**32 - 1),
            captured_us=round(stream.captured_at(index) * 1e6),
            whole_bytes=stream.size(index),
            key=send.key,
            keep=send.keep,
            cells=_packed(send.cells),
            payload=restarted or stream.payload(index, send.rungs, send.resolutions),
        )
    )


def _packed(cells: Grid | None) -> bytes:
    return b"" if cells is None else bytes(Cells(cells))
