"""Cameras that speak HTTP: MJPEG, single pictures, playlists, and whatever else FFmpeg reads."""

import io
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice
from urllib.parse import urljoin

import av

from codec.errors import RoistreamError
from codec.support.pacing import Pacer
from codec.video.decoding import DECODER_OPTIONS, open_input
from server.capture import mjpeg
from server.capture.causes import FAILURES, NOT_VIDEO, explained
from server.capture.downloads import Download, WebClient
from server.capture.incoming import TRANSPORT_PROBING, Incoming, Plan, demuxed

_POLLS_PER_SECOND = 5
_CHUNK_BYTES = 2**18
_SNIFFED_BYTES = 16
_MAX_WHOLE_BYTES = mjpeg.MAX_PICTURE_BYTES
_WHOLE_PICTURES = {"png": rb"\x89PNG", "bmp": rb"BM", "webp": rb"RIFF....WEBP"}  # by codec
_LIKE_MJPEG = re.compile(rb"\s*(--|content-|\xff\xd8\xff)", re.IGNORECASE)
_PLAYLIST = b"#EXTM3U"
_PLAYLIST_URL = re.compile(r'^[^#\s].*|(?<=URI=")[^"]+', re.MULTILINE)
# FFmpeg can reuse only connections of its own.
_HLS = {"http_persistent": "0", "http_multiple": "0"}


def open_web(plan: Plan, stack: ExitStack) -> Incoming:
    client = WebClient(plan.spec, plan.trust, plan.options.timeout, plan.attempt.wait_seconds)
    body = stack.enter_context(Download(client, client.url))
    head = body.peek(_SNIFFED_BYTES)
    if not head:
        raise RoistreamError("the camera's answer is empty")
    if codec := _whole_picture_codec(body):
        return _stills(codec, client, body, plan)
    if _LIKE_MJPEG.match(head) or re.match(r"multipart|.*jpe?g", body.content_type):
        return _stills("mjpeg", client, body, plan)
    if re.match(rb"\s*<", head):
        raise RoistreamError(f"{NOT_VIDEO} but a web page; the stream has a URL of its own")
    files = _Files(client)
    try:
        container = open_input(
            _Guarded(body, files),
            format="hls" if head.startswith(_PLAYLIST) else None,
            container_options=TRANSPORT_PROBING | _HLS | {"protocol_whitelist": "none"},
            io_open=files.open,
            timeout=(2 * plan.attempt.wait_seconds, plan.attempt.wait_seconds),
        )
        incoming = demuxed(container, plan, stack)
    except FAILURES as error:
        raise files.failure or error from None
    return incoming._replace(packets=files.blaming(incoming.packets))


def _stills(codec: str, client: WebClient, body: Download, plan: Plan) -> Incoming:
    decoder = av.CodecContext.create(codec, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.options = dict(DECODER_OPTIONS)
    interval = 1 / (plan.max_fps or _POLLS_PER_SECOND)
    pictures = _polled(client, body, interval, plan)
    return Incoming(decoder, map(av.Packet, pictures), pause_seconds=interval)


def _polled(client: WebClient, body: Download, interval: float, plan: Plan) -> Iterator[bytes]:
    """The pictures of a stream. If there proves to be only one, the URL is asked again."""
    pacer = Pacer(max_lag=interval / 2)
    pacer.start(0, time.monotonic())
    count = 0
    with body:
        try:
            for picture in _pictures(body, plan):
                count += 1
                yield picture
        except FAILURES:
            if count != 1 or body.is_multipart:  # else the camera only ends its answers badly
                raise
    if count == 0:
        raise RoistreamError(NOT_VIDEO)
    due, failing_since = interval, None
    while count == 1 and not plan.released.wait(pacer.delay(due, time.monotonic())):
        due, asked_at = due + interval, time.monotonic()
        try:
            with Download(client, client.url) as body:
                pictures = _pictures(body, plan)
                if (first := next(pictures, None)) is None:
                    raise RoistreamError(NOT_VIDEO)
                failing_since = None
                yield first
                if body.is_multipart:
                    yield from pictures
        except FAILURES:  # a small camera is often too busy for one request
            failing_since = failing_since or asked_at
            if time.monotonic() - failing_since >= plan.options.timeout:
                raise


def _pictures(body: Download, plan: Plan) -> Iterator[bytes]:
    def chunks() -> Iterator[bytes]:
        yield from iter(lambda: b"" if plan.released.is_set() else body.read(_CHUNK_BYTES), b"")
        if body.tell() == body.stated_bytes:
            yield mjpeg.END  # which a camera may leave out, or out of its count

    if _whole_picture_codec(body):
        return iter([_whole(body)])
    # Whatever follows in such an answer is a preview, or never comes.
    single = 0 < body.stated_bytes <= _MAX_WHOLE_BYTES and body.content_type.startswith("image/")
    return islice(mjpeg.split_jpegs(chunks()), 1 if single else None)


def _whole_picture_codec(body: Download) -> str | None:
    head = body.peek(_SNIFFED_BYTES)
    return next((c for c, magic in _WHOLE_PICTURES.items() if re.match(magic, head, re.S)), None)


def _whole(body: Download) -> bytes:
    data = bytearray()
    for chunk in iter(partial(body.read, _CHUNK_BYTES), b""):
        data += chunk
        if len(data) > _MAX_WHOLE_BYTES:
            raise RoistreamError(f"an answer is over the limit of {_MAX_WHOLE_BYTES >> 20} MiB")
    return bytes(data)


class _Files:
    """Fetches what a playlist names. FFmpeg sees a failure as an empty file, and may go on."""

    def __init__(self, client: WebClient) -> None:
        self._client = client
        self.failure: RoistreamError | None = None

    def open(self, url: str, flags: int, options: dict[str, str]) -> "io.BytesIO | _Guarded":
        plain_url, span = url.removeprefix("crypto+"), None
        if "end_offset" in options:
            span = f"{options['offset']}-{int(options['end_offset']) - 1}"
        try:
            body = Download(self._client, plain_url, span)
            if plain_url != url:
                with body:
                    return io.BytesIO(_decrypted(_whole(body), options))
            if body.name != url and body.peek(len(_PLAYLIST)).startswith(_PLAYLIST):
                with body:  # FFmpeg cannot know that it was redirected
                    text = _whole(body).decode(errors="replace")
                text = _PLAYLIST_URL.sub(lambda name: urljoin(body.name, name[0].strip()), text)
                return io.BytesIO(text.encode())
            return _Guarded(body, self)
        except FAILURES as error:
            self.failure = explained(error)
            return io.BytesIO()

    def blaming(self, packets: Iterator[av.Packet]) -> Iterator[av.Packet]:
        """The packets. If a failed request ended them, that is raised."""
        try:
            for packet in packets:
                yield packet
                if packet.is_keyframe:  # so it has got over that
                    self.failure = None
        except av.FFmpegError as error:
            raise self.failure or error from None
        if self.failure:
            raise self.failure


class _Guarded:
    """A download for FFmpeg, through which no exception can pass."""

    def __init__(self, body: Download, files: _Files) -> None:
        self._body, self._files = body, files
        self.name, self.close = body.name, body.close
        self.seek, self.tell, self.seekable = body.seek, body.tell, body.seekable
        self._failed = False

    def read(self, size: int) -> bytes:
        try:
            return b"" if self._failed else self._body.read(size)
        except FAILURES as error:
            self._failed, self._files.failure = True, explained(error)
            return b""


def _decrypted(data: bytes, options: dict[str, str]) -> bytes:
    """An AES-128 segment. FFmpeg deciphers only what has a URL."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        keys = {"key": options["key"], "iv": options["iv"]}
        with open_input(f"crypto:file:{file.name}", format="data", container_options=keys) as plain:
            return b"".join(map(bytes, plain.demux()))
