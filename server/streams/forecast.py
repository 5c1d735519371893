"""What a day of recording whole frames will take."""

from codec.pictures.picture import TICKS_PER_SECOND
from server.streams.base import LoadedFrame

_SAMPLED_SECONDS = 5


class Forecast:
    """`add` gives a line for the log once it has seen a few seconds of frames."""

    def __init__(self) -> None:
        self._first_ticks: int | None = None
        self._bytes = 0

    def add(self, frame: LoadedFrame) -> str | None:
        if self._first_ticks is None:
            self._first_ticks = frame.time_ticks
        seconds = (frame.time_ticks - self._first_ticks) / TICKS_PER_SECOND
        if seconds < _SAMPLED_SECONDS:
            self._bytes += frame.size
            return None
        gigabytes = self._bytes / seconds * 86400 / 1e9
        return (
            f"at this rate a day of recording will take {gigabytes:,.1f} GB; "
            "--compact stores mostly what changes"
        )
