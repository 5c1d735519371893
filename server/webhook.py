"""Posts each notice to the owner's URL, in order. Any part of that URL may be a secret."""

import asyncio
import logging
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus

import aiohttp

from server.routes.logs import ThrottledLog
from server.streams.notices import Notice, NoticeBoard

RETRY_SECONDS = (1, 2, 4, 8, 15, 30, 30)
ANSWER_SECONDS = 10
STALE_SECONDS = 600
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_log = logging.getLogger(__name__)


@asynccontextmanager
async def posting(url: str, board: NoticeBoard) -> AsyncIterator[None]:
    async with aiohttp.ClientSession(
        timeout=aiohttp.ClientTimeout(ANSWER_SECONDS),
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"User-Agent": "roistream"},
    ) as session:
        task = asyncio.create_task(_Webhook(url, session).follow(board))
        try:
            yield
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task


class _Webhook:
    def __init__(self, url: str, session: aiohttp.ClientSession) -> None:
        self._url, self._session = url, session
        self._failures, self._losses = ThrottledLog(), ThrottledLog()
        self._failing = False

    async def follow(self, board: NoticeBoard) -> None:
        place = 0
        while True:
            await board.wait_for(place)
            fresh_since = time.monotonic() - STALE_SECONDS
            notice = next((n for n in board.since(place) if n.posted_at > fresh_since), None)
            if lost := (notice.number if notice else board.count) - place:
                self._losses.warn(f"webhook: it is too far behind, so {lost} notices are dropped")
            place += lost
            if notice:
                await self._deliver(notice, f"{board.run}-{notice.number}")
                place += 1

    async def _deliver(self, notice: Notice, key: str) -> None:
        for pause in (*RETRY_SECONDS, None):
            cause, may_pass = await self._post(notice, key)
            if not cause:
                if self._failing:
                    _log.info("webhook: it answers again")
                self._failing = False
                return
            self._failing = True
            if pause is None or not may_pass:
                self._losses.warn(f"webhook: {cause}; a notice is dropped")
                return
            self._failures.warn(f"webhook: {cause}; trying again")
            await asyncio.sleep(pause)

    async def _post(self, notice: Notice, key: str) -> tuple[str, bool]:
        """Why it failed, if it did, and whether another try may do better."""
        try:
            async with self._session.post(
                self._url,
                json=notice.members,
                headers={"Idempotency-Key": key},
                allow_redirects=False,
            ) as response:
                status = response.status
        except Exception as error:  # one notice is lost at most, and no traceback shows the URL
            return _cause(error), True
        if status < HTTPStatus.MULTIPLE_CHOICES:
            return "", False
        may_pass = status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _PASSING
        return f"the answer is {status}", may_pass


def _cause(error: Exception) -> str:
    """Never the error's own text, which quotes the URL."""
    if isinstance(error, TimeoutError):
        return f"no answer in {ANSWER_SECONDS:g} s"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "its certificate is not trusted"
    if isinstance(error, aiohttp.ClientSSLError):
        return "TLS fails"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its host's name is not found"
    if isinstance(error, OSError) and (error.errno or 0) > 0:
        return os.strerror(error.errno or 0).lower()
    return f"the request fails ({type(error).__name__})"
