"""Cameras that FFmpeg itself connects to: RTSP, RTMP, bare TCP and UDP, and local devices."""

import socket
import time
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import av

from codec.errors import RoistreamError
from codec.video.decoding import open_input
from server.capture.causes import (
    BROKEN,
    NO_ANSWER,
    SilenceError,
    UnreachableError,
    explained,
)
from server.capture.incoming import LEAST_PROBING, TRANSPORT_PROBING, Incoming, Plan, demuxed
from server.capture.login import Login
from server.capture.relay import Relay
from server.config.address import escaped_login, escaped_url, login_of, scheme_of, without_login

# Cameras sign their own certificates, which FFmpeg 9 would refuse.
_NETWORK = {"protocol_whitelist": "tcp,tls,udp,rtp,rtmp,rtmps", "tls_verify": "0"}
_RTSP = {"allowed_media_types": "video", "max_delay": "100000"}
_LOWER_TRANSPORTS = {"tcp": "tcp", "udp": "udp+udp_multicast"}
_PORTS = {"rtsp": 554, "rtsps": 322, "rtmp": 1935, "rtmps": 443}
# FFmpeg silently cuts off what is longer.
_MAX_RTSP_LOGIN_BYTES, _MAX_RTMP_NAME_BYTES, _MAX_URL_BYTES = 127, 49, 960


def check_source(spec: str) -> None:
    """Refuses what could never work."""
    if (scheme := scheme_of(spec)) is None:
        return
    try:
        parts = urlsplit(without_login(spec))
        _ = parts.port
    except ValueError:
        raise RoistreamError("its host or port is malformed") from None
    if scheme in _PORTS and len(parts.geturl().encode(errors="replace")) > _MAX_URL_BYTES:
        raise RoistreamError(f"its URL is over the limit of {_MAX_URL_BYTES} bytes")
    longest_name = max(map(len, escaped_login(spec).split(":")))
    if scheme in ("rtmp", "rtmps") and longest_name > _MAX_RTMP_NAME_BYTES:
        raise RoistreamError(
            f"RTMP's limit for a user name or password is {_MAX_RTMP_NAME_BYTES} escaped bytes"
        )


def open_device(plan: Plan, stack: ExitStack) -> Incoming:
    return _opened(plan.spec, LEAST_PROBING, plan, stack, kind="v4l2")


def open_network(plan: Plan, stack: ExitStack) -> Incoming:
    scheme, url, relay = scheme_of(plan.spec), escaped_url(plan.spec), None
    # The socket's own limit also covers the farewell, which PyAV's does not.
    options = _NETWORK | {"timeout": str(round(plan.attempt.wait_seconds * 2e6))}
    if plan.options.certificate:
        options |= {"tls_verify": "1", "ca_file": str(plan.options.certificate)}
    if scheme in ("rtsp", "rtsps"):
        transport = _LOWER_TRANSPORTS[plan.attempt.transport]
        options |= LEAST_PROBING | _RTSP | {"rtsp_transport": transport}
        too_long = len(escaped_login(plan.spec)) > _MAX_RTSP_LOGIN_BYTES
        if scheme == "rtsps" or too_long or plan.attempt.relayed:
            relay = Relay(_connected(plan), without_login(plan.spec), Login(*login_of(plan.spec)))
            url = stack.enter_context(closing(relay)).url
    elif scheme in ("rtmp", "rtmps"):
        del options["timeout"]  # here it would mean "listen for a publisher"
        options["http_proxy"] = ""
    else:
        options |= TRANSPORT_PROBING
    try:
        return _opened(url, options, plan, stack)
    except (av.FFmpegError, RoistreamError) as error:
        failure = explained(error)
        if relay and relay.failure:
            raise relay.failure from None
        if scheme in ("rtsp", "rtsps") and isinstance(error, av.InvalidDataError):
            raise RoistreamError("its answer is not the RTSP that was asked for") from None
        if not relay and scheme != "udp" and str(failure) in (NO_ANSWER, BROKEN):
            _connected(plan).close()  # FFmpeg says the same of a bad name, route or certificate
        raise failure from None


def _opened(
    url: str, options: dict[str, str], plan: Plan, stack: ExitStack, kind: str | None = None
) -> Incoming:
    wait = plan.attempt.wait_seconds
    # RTSP waits for one packet. Others may need seconds of video to find their tracks.
    limit = wait if "rtsp_transport" in options else 2 * wait
    deadline = time.monotonic() + limit
    try:
        container = open_input(url, format=kind, container_options=options, timeout=(limit, wait))
        incoming = demuxed(container, plan, stack)
    except (av.FFmpegError, RoistreamError):
        if time.monotonic() < deadline:
            raise
        raise SilenceError(NO_ANSWER) from None  # FFmpeg takes silence for bad data
    if "rtsp_transport" in options and time.monotonic() >= deadline:
        raise SilenceError(NO_ANSWER)
    return incoming


def _connected(plan: Plan) -> socket.socket:
    parts = urlsplit(without_login(plan.spec))
    host, port = parts.hostname or "", parts.port or _PORTS.get(parts.scheme, 0)

    def connect() -> socket.socket:
        try:
            return socket.create_connection((host, port), plan.options.timeout)
        except TimeoutError:
            raise UnreachableError(NO_ANSWER) from None

    return plan.trust.secure(connect, host) if parts.scheme in ("rtsps", "rtmps") else connect()
