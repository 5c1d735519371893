"""Times of day as users give them."""

import re
from contextlib import suppress
from datetime import datetime, time, timedelta

from codec.container.walltime import from_datetime, parse_rfc3339
from codec.errors import RoistreamError

_LOCAL = re.compile(
    r"(?:(\d{4}-\d\d-\d\d)[T ])?(\d\d?):(\d\d(?::\d\d(?:\.\d{1,6})?)?)", re.ASCII | re.IGNORECASE
)


def wall_microseconds(given: datetime | str, now: datetime | None = None) -> int:
    """With no zone it is local, and with no date it is the last time that the clock showed it."""
    with suppress(RoistreamError, ValueError, OverflowError, OSError):
        if isinstance(given, datetime):
            return max(from_datetime(given.astimezone()), 0)
        if not (match := _LOCAL.fullmatch(str(given).strip())):
            return max(parse_rfc3339(str(given)), 0)
        date, clock = match[1], time.fromisoformat(f"{match[2]:0>2}:{match[3]}")
        if date:
            return wall_microseconds(datetime.combine(datetime.fromisoformat(date), clock))
        now = (now or datetime.now()).astimezone()
        # Where summer time ends, an hour comes twice.
        moments = (
            datetime.combine(now.date() - timedelta(days), clock.replace(fold=fold)).astimezone()
            for days in (0, 1)
            for fold in (0, 1)
        )
        return from_datetime(max(moment for moment in moments if moment <= now))
    raise RoistreamError(
        f"{str(given)[:40]!r} is not a time like 14:32, 2026-12-21 14:32 or 2026-12-21T13:32:00Z"
    )
