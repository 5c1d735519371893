"""The part of a stream that can be decoded, held still for as long as a thread reads it."""

from codec.errors import DamagedError
from codec.profile import FrameInfo, StoredFrame
from codec.reading import Frames
from server.streams.base import Stream
from server.streams.stored import StoredStream


def earliest(stream: Stream) -> int:
    """The first frame that decodes, or `len(stream)`: a camera's oldest have lost their base."""
    if not stream.live:
        return 0
    kept = range(stream.first, len(stream))
    return next((index for index in kept if stream.info(index).standalone), len(stream))


def frames_of(stream: Stream, last: int | None = None) -> Frames:
    """Keep the stream meanwhile. A camera's frames stop at `last`, by default its newest."""
    if isinstance(stream, StoredStream):
        return stream.reader
    return Excerpt(stream, len(stream) - 1 if last is None else last) if stream.live else stream


class Excerpt:
    """A camera's frames from `first`, in one format, under their own numbers and times."""

    def __init__(self, stream: Stream, last: int) -> None:
        self.profile, self.format, self.cuts = stream.profile, stream.format_at(last), stream.cuts
        self.first, self._end = last + 1, last + 1
        self._frames: dict[int, tuple[StoredFrame, FrameInfo]] = {}
        for index in range(last, stream.first - 1, -1):
            if stream.format_at(index) != self.format:
                break
            times = stream.time_ticks(index), stream.duration_ticks(index)
            self._frames[index] = StoredFrame(stream.read(index), *times), stream.info(index)
            if stream.info(index).standalone:
                self.first = index

    def __len__(self) -> int:
        return self._end

    def time_ticks(self, index: int, /) -> int:
        """Frames that are gone come before any time, so that a search passes over them."""
        return self._frames[index][0].time_ticks if index in self._frames else -1

    def duration_ticks(self, index: int, /) -> int:
        return self._frame(index)[0].duration_ticks

    def size(self, index: int, /) -> int:
        return len(self.read(index))

    def read(self, index: int, count: int | None = None, /) -> bytes:
        return self._frame(index)[0].data[:count]

    def info(self, index: int, /) -> FrameInfo:
        return self._frame(index)[1]

    def _frame(self, index: int) -> tuple[StoredFrame, FrameInfo]:
        if index not in self._frames:
            raise DamagedError("it is no longer kept")
        return self._frames[index]
