"""Stands between FFmpeg and an RTSP camera, to log in and encrypt on FFmpeg's behalf.

FFmpeg knows only MD5 digests, cuts a long login short, and cannot trust a certificate that does
not name the host. It connects here over loopback, once, and proves itself by a secret in the URL.
"""

import itertools
import re
import secrets
import selectors
import socket
import ssl
import threading
from contextlib import suppress
from urllib.parse import urlsplit

from codec.errors import RoistreamError
from server.capture.causes import FAILURES, explained
from server.capture.login import REFUSED, Login

_CHUNK_BYTES = 2**16  # more than a TLS record, so none is left half read
_MAX_MESSAGE_BYTES = 2**20
_HEAD = re.compile(rb"RTSP/\d.*?\r?\n\r?\n|[A-Z_]+ \S+ RTSP/\d.*?\r?\n\r?\n", re.DOTALL)
_PARTIAL_HEAD = re.compile(rb"RTSP/|[A-Z_]+( \S+ RTSP/|( \S*( [RTSP]*)?)?\Z)")
_LENGTH = re.compile(rb"^content-length:\s*(\d+)", re.IGNORECASE | re.MULTILINE)
_SEQUENCE = re.compile(rb"^cseq:[^\r\n]*", re.IGNORECASE | re.MULTILINE)
_CHALLENGE = re.compile(r"^www-authenticate:(.*(?:\n[ \t].*)*)", re.IGNORECASE | re.MULTILINE)
_UDP_TRANSPORT = re.compile(rb"^transport:(?!.*source=)(?=.*server_port)[^\r\n]*", re.I | re.M)


class Relay:
    def __init__(self, camera: socket.socket, url: str, login: Login) -> None:
        """It takes over `camera`, which is connected to `url`."""
        self.failure: RoistreamError | None = None
        self._camera, self._login = camera, login
        self._address = camera.getpeername()[0].encode()
        self._listener = socket.create_server(("127.0.0.1", 0))
        parts = urlsplit(url)
        origin = f"{parts.scheme}://{parts.netloc}"
        stand_in = f"rtsp://127.0.0.1:{self._listener.getsockname()[1]}/{secrets.token_hex(16)}"
        self.url = stand_in + url.removeprefix(origin)
        self._origin, self._stand_in = origin.encode(), stand_in.encode()
        self._request = b""  # the last one, to repeat if it is challenged
        self._repeated = False
        self._sequence = itertools.count(1)
        self._thread = threading.Thread(target=self._run, name="camera-relay", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Once FFmpeg has left, or has never come."""
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join(self._camera.gettimeout())

    def _run(self) -> None:
        with self._camera, self._listener, suppress(OSError):
            self._listener.settimeout(self._camera.gettimeout())
            with self._listener.accept()[0] as player:
                self._listener.close()
                player.settimeout(self._camera.gettimeout())
                player.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                try:
                    self._pass_messages(player)
                except FAILURES as error:
                    self.failure = explained(error)

    def _pass_messages(self, player: socket.socket) -> None:
        with selectors.DefaultSelector() as selector:
            for end in (player, self._camera):
                selector.register(end, selectors.EVENT_READ, (end, bytearray()))
            while True:
                for key, _ in selector.select():
                    end, pending = key.data
                    if (data := _received(end)) == b"":
                        return
                    pending += data or b""
                    while message := _take_message(pending):
                        if end is player:
                            self._from_player(message)
                        else:
                            player.sendall(self._from_camera(message))

    def _from_player(self, message: bytes) -> None:
        if not self._request and self._stand_in not in message:
            raise RoistreamError("another program connected in FFmpeg's place")
        if _HEAD.match(message) and not message.startswith(b"RTSP/"):
            self._request, self._repeated = message.replace(self._stand_in, self._origin), False
            self._send_request()
        else:
            self._camera.sendall(message)

    def _send_request(self) -> None:
        header = f"CSeq: {next(self._sequence)}"
        method, uri, _ = self._request.decode("latin-1").split(" ", 2)
        if answer := self._login.authorization(method, uri):
            header += f"\r\nAuthorization: {answer}"
        self._camera.sendall(_SEQUENCE.sub(lambda _: header.encode("latin-1"), self._request, 1))

    def _from_camera(self, message: bytes) -> bytes:
        """What FFmpeg should get of it."""
        if not message.startswith(b"RTSP/"):
            return message
        if not re.match(rb"\S+ +401", message):
            # FFmpeg would look for UDP packets at our address.
            return _UDP_TRANSPORT.sub(lambda line: line[0] + b";source=" + self._address, message)
        if self._repeated:
            raise RoistreamError(REFUSED)
        self._login.accept(_CHALLENGE.findall(message.decode("latin-1")))
        self._repeated = True
        self._send_request()
        return b""


def _received(end: socket.socket) -> bytes | None:
    """None if all that came was TLS's own."""
    timeout = end.gettimeout()
    end.settimeout(0)
    try:
        return end.recv(_CHUNK_BYTES)
    except (ssl.SSLWantReadError, BlockingIOError):
        return None
    finally:
        end.settimeout(timeout)


def _take_message(pending: bytearray) -> bytes:
    """A whole request, answer or interleaved packet (RFC 2326, 10.12), or else a stray byte."""
    if pending.startswith(b"$"):
        size = 4 + int.from_bytes(pending[2:4])
    elif head := _HEAD.match(pending):
        length = _LENGTH.search(head[0])
        size = head.end() + (int(length[1]) if length else 0)
    else:
        size = len(pending) + 1 if _PARTIAL_HEAD.match(pending) else 1
    if size > _MAX_MESSAGE_BYTES:
        raise RoistreamError("its answer is not RTSP")
    if size > len(pending):
        return b""
    message = bytes(pending[:size])
    del pending[:size]
    return message
