"""Why a camera failed, in words that are safe to show. Libraries' messages may quote its URL."""

import errno
import http.client
import socket
import ssl
from contextlib import suppress
from http import HTTPStatus
from urllib.error import URLError

import av

from codec.errors import RoistreamError
from server.capture.login import REFUSED

NO_ANSWER = "no answer in time"
BROKEN = "the connection broke"
NOT_VIDEO = "what it sends is not video"
# ValueError and IndexError are PyAV's and urllib's complaints about a malformed address or stream.
FAILURES = (
    RoistreamError,
    av.FFmpegError,
    OSError,
    http.client.HTTPException,
    ValueError,
    IndexError,
)
_UNREACHABLE = (errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENETUNREACH)
_STATUSES: dict[type, int] = {
    av.HTTPBadRequestError: HTTPStatus.BAD_REQUEST,
    av.HTTPForbiddenError: HTTPStatus.FORBIDDEN,
    av.HTTPNotFoundError: HTTPStatus.NOT_FOUND,
}


class SilenceError(RoistreamError):
    """A longer wait might have helped."""


class UnreachableError(RoistreamError):
    """No connection was made, so nothing is learnt about the camera."""


class LoginError(RoistreamError):
    """FFmpeg could not log in."""


def explained(error: BaseException) -> RoistreamError:
    if isinstance(error, RoistreamError):
        return error
    if isinstance(error, URLError) and isinstance(error.reason, OSError):
        return explained(error.reason)
    if isinstance(error, av.ExitError | TimeoutError):
        return SilenceError(NO_ANSWER)
    if isinstance(error, av.HTTPUnauthorizedError):
        return LoginError(REFUSED)
    if isinstance(error, socket.gaierror):
        return UnreachableError("the host is unknown")
    kind = UnreachableError if getattr(error, "errno", None) in _UNREACHABLE else RoistreamError
    return kind(_described(error))


def refusal(status: int) -> str:
    """For an HTTP status. The camera's own words for it are not repeated."""
    with suppress(ValueError):
        return f"the camera answers {status} {HTTPStatus(status).phrase}"
    return f"the camera answers {status}"


def _described(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate does not match camera_cert ({error.verify_message.rstrip('.')})"
    if isinstance(error, ssl.SSLEOFError | http.client.IncompleteRead):
        return BROKEN
    if isinstance(error, ssl.SSLError):
        return "no agreement on TLS; is the camera's port unencrypted?"
    if isinstance(error, http.client.RemoteDisconnected | av.EOFError):
        return "the camera closed the connection"
    if isinstance(error, http.client.BadStatusLine):
        return "its answer is not HTTP"
    if status := _STATUSES.get(type(error)):
        return refusal(status)
    if isinstance(error, av.HTTPOtherClientError | av.HTTPServerError):  # FFmpeg drops the number
        return "the camera refuses the request; it may have too many viewers"
    if getattr(error, "errno", None) == errno.EPROTONOSUPPORT:
        return "the camera refuses the transport"
    if isinstance(error, av.InvalidDataError):
        return NOT_VIDEO
    if getattr(error, "errno", None) == errno.EIO:
        return BROKEN
    description = getattr(error, "strerror", None) or "the stream cannot be read"
    return description[:1].lower() + description[1:]
