"""One connection to a network or local camera.

FFmpeg's errors quote the URL, so none leaves this module: only their fixed descriptions do.
"""

import errno
import threading
import time
from collections.abc import Generator
from contextlib import suppress
from fractions import Fraction
from functools import partial

import av
from av.container import InputContainer

from codec.errors import RoistreamError
from codec.pictures.picture import Picture
from codec.support.pacing import Pacer
from codec.video.decoding import has_flag, main_video, open_input, pixel_aspect, ticks
from codec.video.frames import format_of, to_planes
from codec.video.reduction import narrowed
from server.capture.backlog import Arrival, Backlog
from server.capture.clock import Captured
from server.config.address import escaped_url, is_device, scheme_of

_POLL_SECONDS = 0.1
# A camera may send for a whole keyframe interval before anything decodes.
_PATIENCE_IN_STALLS = 4
_NO_PROBING = {"probesize": "32", "analyzeduration": "1", "fpsprobesize": "0", "fflags": "-genpts"}
# Cameras sign their own certificates, which FFmpeg 9 would refuse.
_NETWORK = {"protocol_whitelist": "http,https,tcp,tls,udp,rtp,rtmp,rtmps,crypto", "tls_verify": "0"}
_RTSP = {"rtsp_flags": "prefer_tcp", "allowed_media_types": "video", "max_delay": "100000"}
_INDEPENDENT_CODECS = ("mjpeg", "rawvideo", "png")


class Connection:
    """A thread of its own empties the socket, so that delay cannot hide in the kernel's buffers."""

    def __init__(
        self, spec: str, stopping: threading.Event, stall_seconds: float, max_width: int | None
    ) -> None:
        self._max_width = max_width
        self._healthy = False  # whether the last picture that was wanted could be made
        self._spec, self._stopping, self._stall_seconds = spec, stopping, stall_seconds
        self._backlog = Backlog()
        self._released = threading.Event()
        self._decoder: av.VideoCodecContext | None = None
        self._time_base: Fraction | None = None
        self._aspect = Fraction(1)
        self._reader = threading.Thread(target=self._read, name="camera-reader", daemon=True)

    def pictures(self) -> Generator[Captured, None, None]:
        """Pictures until `stopping` is set, or else a RoistreamError that says why they ended."""
        self._reader.start()
        last_picture = time.monotonic()
        try:
            while not self._stopping.is_set():
                if arrival := self._backlog.take(_POLL_SECONDS):
                    for captured in self._captured(arrival):
                        yield captured
                        if self._healthy:
                            last_picture = time.monotonic()
                if time.monotonic() - last_picture > _PATIENCE_IN_STALLS * self._stall_seconds:
                    raise RoistreamError("no picture that can be decoded")
        finally:
            self._released.set()

    def wait_closed(self) -> None:
        """Cameras take few connections, and a call that hangs must not leave a thread a retry."""
        while self._reader.is_alive() and not self._stopping.is_set():
            self._reader.join(_POLL_SECONDS)

    def _captured(self, arrival: Arrival) -> list[Captured]:
        assert self._decoder
        packet = arrival.packet
        if self._decoder.name in _INDEPENDENT_CODECS:  # so a dropped one need not be decoded
            makers = [(lambda: self._picture(*self._decode(packet)[:1]), packet.pts)]
        else:
            makers = [(partial(self._picture, frame), frame.pts) for frame in self._decode(packet)]
        return [Captured(make, ticks(pts, self._time_base), arrival.time) for make, pts in makers]

    def _decode(self, packet: av.Packet) -> list[av.VideoFrame]:
        assert self._decoder
        if self._decoder.name == "rawvideo":  # its frames would point into the device's own memory
            packet = av.Packet(bytes(packet))
        try:
            return self._decoder.decode(packet)
        except av.FFmpegError:  # a spoilt packet costs only its own picture
            return []

    def _picture(self, frame: av.VideoFrame | None = None) -> Picture | None:
        picture = None
        if frame is not None:
            shown = narrowed(format_of(frame, self._aspect), self._max_width)
            with suppress(av.FFmpegError):
                picture = Picture(shown, to_planes(frame, shown))
        self._healthy = picture is not None
        return picture

    def _read(self) -> None:
        container = None
        cause = "the stream cannot be read"
        try:
            container = self._open()
            self._receive(container)
            cause = "the stream ended"
        except RoistreamError as error:
            cause = str(error)
        except av.FFmpegError as error:
            cause = _explained(error)
        except (ValueError, IndexError):  # PyAV's complaints about a malformed address or stream
            pass
        finally:
            self._backlog.end(cause)
            if container:
                self._released.wait()  # the decoder belongs to the container
                with suppress(av.FFmpegError):
                    container.close()

    def _open(self) -> InputContainer:
        if is_device(self._spec):
            url, kind, options = self._spec, "v4l2", _NO_PROBING
        else:
            # The socket's own limit also covers the farewell, which PyAV's does not.
            options = _NETWORK | {"timeout": str(round(self._stall_seconds * 2e6))}
            url, kind, scheme = escaped_url(self._spec), None, scheme_of(self._spec)
            if scheme in ("rtsp", "rtsps"):
                options |= _NO_PROBING | _RTSP
            elif scheme in ("rtmp", "rtmps"):
                del options["timeout"]  # here it would mean "listen for a publisher"
            else:  # MPEG-TS needs more than the least probe to find its tracks
                options |= _NO_PROBING | {"probesize": "500000"}
        timeout = (2 * self._stall_seconds, self._stall_seconds)
        return open_input(url, format=kind, container_options=options, timeout=timeout)

    def _receive(self, container: InputContainer) -> None:
        stream = main_video(container)
        kind = container.format.name
        self._decoder, self._aspect = stream.codec_context, pixel_aspect(stream)
        # FFmpeg makes up 25 frames a second for formats that carry no times.
        untimed = "jpeg" in kind or has_flag(container, av.format.Flags.no_timestamps)
        self._time_base = None if untimed else stream.time_base
        independent = stream.codec_context.name in _INDEPENDENT_CODECS
        # A file or a playlist arrives as fast as the link allows.
        paced = kind == "hls" or bool(container.duration)
        pacer = Pacer(max_lag=self._stall_seconds, max_lead=self._stall_seconds)
        for packet in container.demux(stream):
            if paced and packet.dts is not None:
                seconds = float(packet.dts * packet.time_base)
                self._released.wait(pacer.delay(seconds, time.monotonic()))
            if self._released.is_set():
                return
            if packet.size and not (independent and packet.is_corrupt):
                self._backlog.put(Arrival(packet, time.monotonic()), independent=independent)


def _explained(error: av.FFmpegError) -> str:
    if isinstance(error, av.ExitError) or error.errno == errno.ETIMEDOUT:
        return "no answer in time"
    if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
        return "the camera refused the user name or password"
    if isinstance(error, av.InvalidDataError):
        return "what it sends is not video"
    if error.errno == errno.EIO:
        return "the host is unknown or the connection broke"
    description = str(error.strerror)
    return description[:1].lower() + description[1:]
