"""Log lines for events that anyone who can connect may cause, as often as they like."""

import logging
import math
import time

from aiohttp.http import HttpProcessingError

_QUIET_SECONDS = 10.0
_log = logging.getLogger(__name__)


class ThrottledLog:
    """Warns at most once in a while."""

    def __init__(self) -> None:
        self._said_at, self._unsaid = -math.inf, 0

    def warn(self, line: str) -> None:
        if time.monotonic() - self._said_at < _QUIET_SECONDS:
            self._unsaid += 1
            return
        _log.warning("%s%s", line, f" (and {self._unsaid} more like it)" if self._unsaid else "")
        self._said_at, self._unsaid = time.monotonic(), 0


def protocol_logger() -> logging.Logger:
    """For aiohttp, which would quote a malformed request, token and all, in a traceback."""
    malformed = ThrottledLog()

    def keep(record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        if isinstance(error, HttpProcessingError):
            peer = record.args[0] if isinstance(record.args, tuple) and record.args else "somebody"
            malformed.warn(f"{peer} sent a malformed request ({type(error).__name__})")
        return not isinstance(error, HttpProcessingError | ConnectionError)

    logger = logging.getLogger("server.http")
    logger.filters = [keep]
    return logger
