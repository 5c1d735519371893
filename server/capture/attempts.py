"""How to try a camera next, given how the last try ended. No I/O and no clock."""

from dataclasses import dataclass

from server.capture.causes import LoginError, SilenceError, UnreachableError
from server.config.sources import CameraOptions

_WAITS_IN_TIMEOUTS = (1, 6, 12)
_LONGEST_WAIT_SECONDS = 60


@dataclass(frozen=True)
class Attempt:
    transport: str  # of RTSP
    wait_seconds: float  # for the first picture
    relayed: bool  # RTSP passes through our relay, which knows more kinds of login than FFmpeg


class Attempts:
    """A round tries each transport, and one that met silence makes the next round wait longer."""

    def __init__(self, options: CameraOptions, scheme: str | None) -> None:
        self._is_rtsp = scheme == "rtsp"
        chosen = options.rtsp_transport if self._is_rtsp else "tcp"
        self._transports = ("tcp", "udp") if chosen == "auto" else (chosen,)
        longest = max(options.timeout, _LONGEST_WAIT_SECONDS)
        self._waits = [min(n * options.timeout, longest) for n in _WAITS_IN_TIMEOUTS]
        self._turn = self._round = 0
        self._met_silence = self._relayed = False
        self._causes: dict[str, str] = {}  # by transport, since the camera last played

    @property
    def next(self) -> Attempt:
        return Attempt(self._transports[self._turn], self._waits[self._round], self._relayed)

    def played(self, waited_seconds: float) -> None:
        """A camera that was slow to wake will be so again."""
        self._restart(sum(wait < waited_seconds for wait in self._waits[: self._round]))

    def failed(self, failure: Exception) -> str | None:
        """No picture came. Gives the cause to show, or None if the next try may well succeed."""
        if isinstance(failure, UnreachableError):
            self._restart(0)
            return str(failure)
        if isinstance(failure, LoginError) and self._is_rtsp and not self._relayed:
            self._relayed = True
            return None
        self._causes[self.next.transport] = str(failure)
        self._met_silence |= isinstance(failure, SilenceError)
        self._turn = (self._turn + 1) % len(self._transports)
        if self._turn == 0:
            self._round = min(self._round + self._met_silence, len(self._waits) - 1)
            self._met_silence = False
        elif not self._met_silence:
            return None
        first, *others = dict.fromkeys(self._causes.values())
        return f"{first}; over UDP, {others[0]}" if others else first

    def _restart(self, at_round: int) -> None:
        self._turn, self._round, self._met_silence = 0, at_round, False
        self._causes.clear()
