"""Counting what there may be only so many of. Past a limit, the answer is a 503."""

from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from server.routes.common import unavailable
from server.routes.logs import ThrottledLog


class Limit:
    def __init__(self, what: str, most: int) -> None:
        self.what, self.most = what, most
        self.refusals = 0
        self._log = ThrottledLog()
        self._holders: Counter[Hashable] = Counter()

    @property
    def used(self) -> int:
        return len(self._holders)

    @contextmanager
    def place(self, shared_as: Hashable = None) -> Iterator[None]:
        """Holders that give the same key share one place."""
        key = object() if shared_as is None else shared_as
        if key not in self._holders and self.used >= self.most:
            self.refusals += 1
            cause = f"the limit on {self.what}, {self.most}, is reached"
            self._log.warn(cause)
            raise unavailable(f"{cause}; try again soon")
        self._holders[key] += 1
        try:
            yield
        finally:
            self._holders[key] -= 1
            if not self._holders[key]:
                del self._holders[key]
