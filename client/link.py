"""Whether a viewer is connected, and how long it waits before it tries again."""

import logging
import random
from enum import Enum, auto

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.1, 4.0
_log = logging.getLogger(__name__)


class State(Enum):
    """OPENING -> UP <-> DOWN, and any of them -> CLOSED."""

    OPENING = auto()  # nothing has come yet, so a failure is final
    UP = auto()
    DOWN = auto()  # it broke, and is tried again for ever
    CLOSED = auto()  # by the caller, or by an error


class Link:
    def __init__(self) -> None:
        self.state, self.reconnects = State.OPENING, 0
        self._retry_seconds = _FIRST_RETRY_SECONDS

    def note_message(self) -> None:
        if self.state is State.DOWN:
            _log.info("connected again")
            self.reconnects += 1
        self.state, self._retry_seconds = State.UP, _FIRST_RETRY_SECONDS

    def note_failure(self) -> float:
        """The seconds to wait."""
        longest = self._retry_seconds
        self.state, self._retry_seconds = State.DOWN, min(2 * longest, _LAST_RETRY_SECONDS)
        # The jitter keeps a restarted server's viewers from all coming back at once.
        return longest * random.uniform(0.5, 1)

    def close(self) -> None:
        self.state = State.CLOSED
