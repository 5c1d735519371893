"""Requests to one server: its token and certificate, one-line failures, and noticing silence."""

import asyncio
import os
import ssl
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import aiohttp
from yarl import URL

from client.feeds.base import LinkError, RefusedError
from codec import wire
from codec.errors import RoistreamError

SILENCE_SECONDS = 3 * wire.HEARTBEAT_SECONDS
_WATCH_STEPS = 12
_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
_MOST_QUOTED_BYTES = 300


class Http:
    """No message of ours holds more of the URL than its host and port, as it may hold a secret."""

    def __init__(self, url: str, token: str | None, ca_file: str | Path | None) -> None:
        self.url = _parse(url)
        self._host = f"{self.url.host}:{self.url.port}"
        if token and not (token.isascii() and token.isprintable()):
            raise RoistreamError("the token may hold only printable ASCII")
        if token and (self.url.user or self.url.password):
            raise RoistreamError("give either a token or a password in the URL, not both")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._tls = _trusting(ca_file) if ca_file else None
        self._session: aiohttp.ClientSession | None = None
        self._silent_steps = 0

    @property
    def session(self) -> aiohttp.ClientSession:
        if self._session is None:
            tracing = aiohttp.TraceConfig()
            tracing.on_request_end.append(self._on_response)
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(ssl=self._tls or True),
                headers=self._headers,
                timeout=aiohttp.ClientTimeout(),
                trace_configs=[tracing],
            )
        return self._session

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    @asynccontextmanager
    async def get(
        self, url: URL, headers: Mapping[str, str] | None = None
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        async with self.session.get(url, headers=headers) as response:
            if response.status != 200:
                raise await self._failure(response)
            yield response

    @asynccontextmanager
    async def watched(self) -> AsyncIterator[None]:
        """Raises LinkError for a failure of the network, or once nothing has come for too long."""
        try:
            async with asyncio.timeout(None) as deadline:
                watchdog = asyncio.create_task(self._watch(deadline))
                try:
                    yield
                finally:
                    watchdog.cancel()
        except aiohttp.ClientConnectorCertificateError as error:
            cause = getattr(error.certificate_error, "verify_message", "it is not valid")
            raise LinkError(
                f"the certificate of {self._host} is not trusted ({cause}); see --ca-file"
            ) from None
        except aiohttp.ClientSSLError:
            raise LinkError(f"cannot agree on TLS with {self._host}; is it http://?") from None
        except aiohttp.ClientConnectorError as error:
            number = error.errno or 0
            cause = os.strerror(number) if number > 0 else error.strerror or "no address answers"
            raise LinkError(f"cannot connect to {self._host}: {cause}") from None
        except TimeoutError:
            raise LinkError(f"{self._host} has been silent for {SILENCE_SECONDS:g} s") from None
        except aiohttp.ClientResponseError:
            raise LinkError(f"{self._host} gives no usable HTTP answer") from None
        except (aiohttp.ClientError, OSError):
            raise self.broken() from None

    def broken(self) -> LinkError:
        return LinkError(f"the connection to {self._host} broke")

    def heard(self) -> None:
        self._silent_steps = 0

    async def _watch(self, deadline: asyncio.Timeout) -> None:
        # Steps are counted, so time in which a caller blocks the event loop is not silence.
        self.heard()
        while self._silent_steps < _WATCH_STEPS:
            await asyncio.sleep(SILENCE_SECONDS / _WATCH_STEPS)
            self._silent_steps += 1
        deadline.reschedule(0)

    async def _on_response(
        self, _: aiohttp.ClientSession, __: SimpleNamespace, end: aiohttp.TraceRequestEndParams
    ) -> None:
        self.heard()
        connection = end.response.connection
        if end.response.status == 101 and connection and connection.transport:
            tap: Any = _Tap(connection.transport.get_protocol(), self)
            connection.transport.set_protocol(tap)

    async def _failure(self, response: aiohttp.ClientResponse) -> RoistreamError:
        cause = f"{self._host} answers {response.status} {response.reason}"
        if response.content_type == "text/plain":
            text = (await response.content.read(_MOST_QUOTED_BYTES)).decode(errors="replace")
            if text.strip() and not text.startswith(str(response.status)):
                cause += f": {text.strip().splitlines()[0]}"
        if response.status == 401 and not self._headers:
            cause += " (set ROISTREAM_TOKEN or --token)"
        return LinkError(cause) if response.status >= 500 else RefusedError(cause, response.status)


class _Tap:
    """Hears a WebSocket's bytes: on a thin link, one whole message can outlast many heartbeats."""

    def __init__(self, protocol: Any, http: Http) -> None:
        self._protocol, self._http = protocol, http

    def data_received(self, data: bytes) -> None:
        self._http.heard()
        self._protocol.data_received(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._protocol, name)


def _parse(text: str) -> URL:
    try:
        url = URL(text)
        if url.host and url.scheme in _SCHEMES:
            return url.with_scheme(_SCHEMES[url.scheme])
    except ValueError:
        pass
    raise RoistreamError("a stream's URL is like http://HOST:8080/streams/NAME")


def _trusting(ca_file: str | Path) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise RoistreamError(f"{ca_file}: this holds no PEM certificate") from None
    except OSError as error:
        raise RoistreamError(f"{ca_file}: {error.strerror}") from None
