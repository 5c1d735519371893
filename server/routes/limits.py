"""Counting what there may be only so many of. Past a limit, the answer is a 503."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext, suppress

from aiohttp import web
from aiohttp.typedefs import Handler

from server.routes import stalls
from server.routes.access import OPEN_PATH
from server.routes.common import WRITE_BYTES, send, unavailable
from server.routes.logs import ThrottledLog

MAX_REQUESTS = 1000
MAX_UNSENT_BYTES = 256 * 2**20


class Limit:
    def __init__(self, what: str, most: int) -> None:
        self.what, self.most = what, most
        self.refusals = 0
        self._log = ThrottledLog()
        self.used = 0
        self._holders: Counter[Hashable] = Counter()

    def require_room(self) -> None:
        if self.used >= self.most:
            self.refusals += 1
            cause = f"the limit on {self.what}, {self.most}, is reached"
            self._log.warn(cause)
            raise unavailable(f"{cause}; try again soon")

    @contextmanager
    def place(self, shared_as: Hashable = None, size: int = 1) -> Iterator[None]:
        """Holders that give the same key share one place. The last one in may overshoot."""
        key = object() if shared_as is None else shared_as
        if key not in self._holders:
            self.require_room()
            self.used += size
        self._holders[key] += 1
        try:
            yield
        finally:
            self._holders[key] -= 1
            if not self._holders[key]:
                del self._holders[key]
                self.used -= size


UNSENT_BYTES = web.AppKey("unsent bytes", Limit)


def install(
    app: web.Application, max_viewers: int, is_viewer: Callable[[web.Request], bool]
) -> list[Limit]:
    """Every request holds a place while it is answered, and a large answer its bytes too."""
    viewers, requests = Limit("viewers", max_viewers), Limit("other requests", MAX_REQUESTS)
    unsent = app[UNSENT_BYTES] = Limit("unsent bytes", MAX_UNSENT_BYTES)

    @web.middleware
    async def answer(request: web.Request, handler: Handler) -> web.StreamResponse:
        limit = viewers if is_viewer(request) else requests
        # A full server is healthy, and must not be restarted by whatever checks on it.
        with nullcontext() if request.path == OPEN_PATH else limit.place():
            response = await handler(request)
            body = response.body if isinstance(response, web.Response) else None
            if request.method == "HEAD" or not isinstance(body, bytes) or len(body) <= WRITE_BYTES:
                return response
            with unsent.place(size=len(body)):
                piecewise = web.StreamResponse(status=response.status, headers=response.headers)
                piecewise.content_length = len(body)
                with suppress(ConnectionError):
                    await send(request, piecewise, body)
                return piecewise

    app.middlewares.append(answer)
    stalls.install(app)
    return [viewers, requests, unsent]
