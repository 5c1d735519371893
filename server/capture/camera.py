"""One connection to a network or local camera, from its packets to its pictures."""

import math
import threading
import time
from collections.abc import Generator
from contextlib import ExitStack, suppress
from functools import partial

import av

from codec.errors import RoistreamError
from codec.pictures.picture import Picture
from codec.video.decoding import pixel_aspect, ticks
from codec.video.frames import format_of, to_planes
from codec.video.headers import refuse_oversize
from codec.video.reduction import narrowed
from server.capture.backlog import Arrival, Backlog
from server.capture.causes import FAILURES, NO_ANSWER, SilenceError, explained
from server.capture.clock import Captured
from server.capture.incoming import Incoming, Plan
from server.capture.protocols import open_device, open_network
from server.capture.web import open_web
from server.config.address import is_device, is_web

_POLL_SECONDS = 0.1
# A camera may send for a whole keyframe interval before anything decodes.
_KEYFRAME_WAIT_IN_TIMEOUTS = 3
_INDEPENDENT_CODECS = ("mjpeg", "rawvideo", "png", "bmp", "webp")


class Connection:
    """A thread of its own empties the socket, so that delay cannot hide in the kernel's buffers."""

    _incoming: Incoming  # from before the first packet

    def __init__(self, plan: Plan, stopping: threading.Event, max_width: int | None) -> None:
        self._plan, self._stopping, self._max_width = plan, stopping, max_width
        self._backlog = Backlog()
        self._healthy = False  # whether the last picture that was wanted could be made
        self._reader = threading.Thread(target=self._read, name="camera-reader", daemon=True)

    def pictures(self) -> Generator[Captured, None, None]:
        """Pictures until `stopping` is set, or else a RoistreamError that says why they ended."""
        timeout, wait = self._plan.options.timeout, self._plan.attempt.wait_seconds
        patience = wait + _KEYFRAME_WAIT_IN_TIMEOUTS * timeout
        started = last_picture = last_packet = time.monotonic()
        longest_silence = math.inf
        self._reader.start()
        try:
            while not self._stopping.is_set():
                if arrival := self._backlog.take(_POLL_SECONDS):
                    last_packet = arrival.time
                    if longest_silence == math.inf:  # a camera that is slow to start may stay slow
                        pause = self._incoming.pause_seconds
                        longest_silence = max(timeout, 2 * (last_packet - started)) + pause
                        patience += pause
                    for captured in self._captured(arrival):
                        yield captured
                        if self._healthy:
                            last_picture = time.monotonic()
                elif wait > timeout and time.monotonic() - last_packet > longest_silence:
                    raise SilenceError(NO_ANSWER)  # the reader would wait for too long
                if time.monotonic() - last_picture > patience:
                    raise SilenceError("no picture that can be decoded")
        finally:
            self._plan.released.set()

    def wait_closed(self) -> None:
        """Cameras take few connections, and a call that hangs must not leave a thread a retry."""
        while self._reader.is_alive() and not self._stopping.is_set():
            self._reader.join(_POLL_SECONDS)

    def _captured(self, arrival: Arrival) -> list[Captured]:
        packet, time_base = arrival.packet, self._incoming.time_base
        if self._incoming.decoder.name in _INDEPENDENT_CODECS:  # a dropped one is never decoded
            makers = [(lambda: self._picture(*self._decode(packet)[:1]), packet.pts)]
        else:
            makers = [(partial(self._picture, frame), frame.pts) for frame in self._decode(packet)]
        return [Captured(make, ticks(pts, time_base), arrival.time) for make, pts in makers]

    def _decode(self, packet: av.Packet) -> list[av.VideoFrame]:
        decoder = self._incoming.decoder
        if decoder.name == "rawvideo":  # its frames would point into the device's own memory
            packet = av.Packet(bytes(packet))
        try:
            return decoder.decode(packet)
        except av.FFmpegError:  # a spoilt packet costs only its own picture
            if decoder.name in _INDEPENDENT_CODECS and not self._healthy:
                refuse_oversize(bytes(packet))
            return []

    def _picture(self, frame: av.VideoFrame | None = None) -> Picture | None:
        picture = None
        if frame is not None:
            aspect = self._incoming.pixel_aspect or pixel_aspect(self._incoming.decoder)
            shown = narrowed(format_of(frame, aspect), self._max_width)
            with suppress(av.FFmpegError):
                picture = Picture(shown, to_planes(frame, shown))
        self._healthy = picture is not None
        return picture

    def _read(self) -> None:
        spec = self._plan.spec
        opener = open_device if is_device(spec) else open_web if is_web(spec) else open_network
        cause = RoistreamError("the stream cannot be read")
        with ExitStack() as stack:
            try:
                self._incoming = opener(self._plan, stack)
                self._receive()
                cause = RoistreamError("the stream ended")
            except FAILURES as error:
                cause = explained(error)
            finally:
                self._backlog.end(cause)
                self._plan.released.wait()  # the decoder is in use until then
                # The cause's traceback would keep the decoder's pictures until a collection.
                vars(self).pop("_incoming", None)

    def _receive(self) -> None:
        independent = self._incoming.decoder.name in _INDEPENDENT_CODECS
        for packet in self._incoming.packets:
            if self._plan.released.is_set():
                return
            if packet.size and not (independent and packet.is_corrupt):
                self._backlog.put(Arrival(packet, time.monotonic()), independent=independent)
