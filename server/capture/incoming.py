"""What every kind of camera connection takes and gives."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import av
from av.container import InputContainer

from codec.support.pacing import Pacer
from codec.video.decoding import has_flag, main_video, pixel_aspect
from server.capture.attempts import Attempt
from server.capture.tls import Trust
from server.config.sources import CameraOptions

LEAST_PROBING = {
    "probesize": "32",
    "analyzeduration": "1",
    "fpsprobesize": "0",
    "fflags": "-genpts",
}
TRANSPORT_PROBING = LEAST_PROBING | {"probesize": "500000"}  # MPEG-TS must find its tracks


@dataclass(frozen=True)
class Plan:
    """How to make one connection."""

    spec: str = field(repr=False)  # may hold a password
    options: CameraOptions
    trust: Trust
    attempt: Attempt
    max_fps: float | None
    released: threading.Event = field(default_factory=threading.Event)  # nobody wants more


class Incoming(NamedTuple):
    """A camera's video, as it arrives."""

    decoder: av.VideoCodecContext
    packets: Iterator[av.Packet]
    time_base: Fraction | None = None  # None if it is timed by arrival
    pixel_aspect: Fraction | None = None  # None leaves it to the decoder
    pause_seconds: float = 0  # that we ourselves may leave between packets


def demuxed(container: InputContainer, plan: Plan, stack: ExitStack) -> Incoming:
    """The container's video. The container, which owns the decoder, closes with `stack`."""
    stack.callback(_close, container)
    stream = main_video(container)
    kind = container.format.name
    # FFmpeg makes up 25 frames a second for formats that carry no times.
    untimed = "jpeg" in kind or has_flag(container, av.format.Flags.no_timestamps)
    packets = container.demux(stream)
    if kind == "hls" or container.duration:  # it arrives as fast as the link allows
        packets = _paced(packets, plan)
    time_base = None if untimed else stream.time_base
    return Incoming(stream.codec_context, packets, time_base, pixel_aspect(stream))


def _paced(packets: Iterator[av.Packet], plan: Plan) -> Iterator[av.Packet]:
    pacer = Pacer(max_lag=plan.options.timeout, max_lead=plan.options.timeout)
    for packet in packets:
        if packet.dts is not None:
            seconds = float(packet.dts * packet.time_base)
            plan.released.wait(pacer.delay(seconds, time.monotonic()))
        yield packet


def _close(container: InputContainer) -> None:
    with suppress(av.FFmpegError):
        container.close()
