"""HTTP requests to a camera.

FFmpeg's own client knows only MD5 logins, sends https to `http_proxy`, and checks the certificate
of a playlist's segments by its own defaults, whatever it was told about the playlist.
"""

from __future__ import annotations

import http.client
import io
import re
import socket
import string
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from typing import Any
from urllib.error import URLError
from urllib.parse import quote, urljoin, urlsplit

from codec.errors import RoistreamError
from server.capture.causes import FAILURES, NO_ANSWER, UnreachableError, explained, refusal
from server.capture.login import REFUSED, Login
from server.capture.tls import Trust
from server.config.address import login_of, without_login

_MAX_REQUESTS = 12  # for one answer, through redirections and demands for a login
_REDIRECTIONS = (301, 302, 303, 307, 308)


class WebClient:
    """One thread's. The login goes only to the camera's own host."""

    def __init__(self, spec: str, trust: Trust, timeout: float, wait_seconds: float) -> None:
        """`timeout` is for making a connection, and `wait_seconds` for each read."""
        self.url = without_login(spec)
        self._login, self._wait_seconds = Login(*login_of(spec)), wait_seconds
        self._only_https = trust.checks and self.url.startswith("https:")
        self._opener = urllib.request.OpenerDirector()
        self._opener.addheaders = [("User-Agent", "roistream"), ("Accept", "*/*")]
        self._opener.add_handler(urllib.request.ProxyHandler())
        self._opener.add_handler(urllib.request.HTTPCookieProcessor())
        self._opener.add_handler(_Handler(trust, timeout))

    def get(self, url: str, byte_range: str | None = None) -> http.client.HTTPResponse:
        """A successful answer. Its `url` is where the redirections ended."""
        challenged = False
        for _ in range(_MAX_REQUESTS):
            request = self._request(url, byte_range)
            with _explaining(request):
                response = self._opener.open(request, timeout=self._wait_seconds)
                if response.status // 100 == 2:
                    return response
                response.close()
                if response.status in _REDIRECTIONS and "Location" in response.headers:
                    location = quote(response.headers["Location"], string.punctuation, "latin-1")
                    url, challenged = urljoin(url, location), False
                elif response.status != HTTPStatus.UNAUTHORIZED or not self._is_camera(url):
                    raise RoistreamError(refusal(response.status))
                elif challenged:
                    raise RoistreamError(REFUSED)
                else:
                    self._login.accept(response.headers.get_all("WWW-Authenticate", []))
                    challenged = True
        raise RoistreamError("the camera redirects without end")

    def _request(self, url: str, byte_range: str | None) -> urllib.request.Request:
        schemes = ("https",) if self._only_https else ("http", "https")
        if urlsplit(url).scheme not in schemes:
            raise RoistreamError(f"the camera points to a URL that is not {' or '.join(schemes)}")
        parts = urlsplit(without_login(url))
        path, query = (quote(p, string.punctuation, errors="surrogateescape") for p in parts[2:4])
        request = urllib.request.Request(parts._replace(path=path or "/", query=query).geturl())
        if byte_range:
            request.add_header("Range", f"bytes={byte_range}")
        if self._is_camera(url) and (answer := self._login.authorization("GET", request.selector)):
            request.add_header("Authorization", answer)
        return request

    def _is_camera(self, url: str) -> bool:
        given, own = urlsplit(url), urlsplit(self.url)
        return given.hostname == own.hostname and given.scheme in (own.scheme, "https")


class Download(io.RawIOBase):
    """The body of an answer, as a file that gives what has come, and seeks if the server can."""

    def __init__(self, client: WebClient, url: str, byte_range: str | None = None) -> None:
        self._client = client
        self._response: http.client.HTTPResponse | None = None
        self._response = response = client.get(url, byte_range)
        self.name: str = response.url
        self.content_type = response.headers.get("Content-Type", "").strip().lower()
        self.is_multipart = self.content_type.startswith("multipart")
        if self.is_multipart:
            response.length = None  # a stream has none, whatever the camera claims
        self.stated_bytes = response.length or 0
        ranged = response.headers.get("Accept-Ranges") == "bytes" and not byte_range
        self._size = response.length if ranged else None
        self._position = 0
        self._peeked = b""
        if byte_range and response.status != HTTPStatus.PARTIAL_CONTENT:
            response.read(int(byte_range.partition("-")[0]))  # it ignored the range

    def peek(self, count: int) -> bytes:
        """At least the first `count` bytes, if there are so many."""
        assert self._response
        while len(self._peeked) < count and (more := self._response.read1(count)):
            self._peeked += more
        return self._peeked

    def read(self, size: int = -1, /) -> bytes:
        if size < 0:
            return self.readall()
        if self._peeked:
            data, self._peeked = self._peeked[:size], self._peeked[size:]
        elif self._size is not None and self._position >= self._size:
            data = b""
        else:
            self._response = self._response or self._client.get(self.name, f"{self._position}-")
            data = self._response.read1(size)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        position = offset + (0, self._position, self._size or 0)[whence]
        if position != self._position:
            self._disconnect()
            self._position, self._peeked = position, b""
        return position

    def tell(self) -> int:
        return self._position

    def seekable(self) -> bool:
        return self._size is not None

    def readable(self) -> bool:
        return True

    def close(self) -> None:
        self._disconnect()
        super().close()

    def _disconnect(self) -> None:
        if self._response:
            self._response.close()
        self._response = None


class _Response(http.client.HTTPResponse):
    def begin(self) -> None:
        while self.fp.peek(1)[:1].isspace():  # some cameras open with an empty line
            self.fp.read(1)
        super().begin()


class _Connection(http.client.HTTPConnection):
    response_class = _Response

    def __init__(self, host: str, connect_seconds: float, **options: Any) -> None:
        super().__init__(host, **options)
        self._connect_seconds = connect_seconds

    def connect(self) -> None:
        self.sock = self._connected()

    def _connected(self) -> socket.socket:
        wait_seconds, self.timeout = self.timeout, self._connect_seconds
        try:
            super().connect()
        except TimeoutError:
            raise UnreachableError(NO_ANSWER) from None
        finally:
            self.timeout = wait_seconds
        self.sock.settimeout(wait_seconds)
        return self.sock


class _SecureConnection(_Connection):
    default_port = http.client.HTTPS_PORT

    def __init__(self, host: str, trust: Trust, camera: str, **options: Any) -> None:
        super().__init__(host, **options)  # `host` may be a proxy
        self._trust, self._camera = trust, camera

    def connect(self) -> None:
        self.sock = self._trust.secure(self._connected, self._camera)


class _Handler(urllib.request.AbstractHTTPHandler):
    http_request = https_request = urllib.request.AbstractHTTPHandler.do_request_

    def __init__(self, trust: Trust, connect_seconds: float) -> None:
        super().__init__()
        self._trust, self._connect_seconds = trust, connect_seconds

    def http_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(partial(_Connection, connect_seconds=self._connect_seconds), request)

    def https_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        connection = partial(
            _SecureConnection,
            trust=self._trust,
            camera=urlsplit(request.full_url).hostname or "",
            connect_seconds=self._connect_seconds,
        )
        return self.do_open(connection, request)


@contextmanager
def _explaining(request: urllib.request.Request) -> Iterator[None]:
    """A proxy may be the true cause, so it is named whenever one is used."""
    host, scheme = request.host, request.type
    try:
        yield
    except FAILURES as error:
        failure = explained(error)
        if request.host == host:
            raise failure from None
        reason = str(error.reason) if isinstance(error, URLError) else ""
        tunnel = re.match(r"Tunnel connection failed: (\d+)", reason)
        cause = f"the proxy answers {tunnel[1]}" if tunnel else failure
        raise type(failure)(f"{cause}, through the proxy in {scheme}_proxy") from None
