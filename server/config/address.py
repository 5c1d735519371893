"""Telling live sources apart, and keeping their passwords out of sight."""

import re
from urllib.parse import quote, unquote_to_bytes

DEMO = "demo:"
LIVE_FILE = "live:"
SCHEMES = ("rtsp", "rtsps", "http", "https", "rtmp", "rtmps", "tcp", "udp")
ENCRYPTED_SCHEMES = ("rtsps", "https", "rtmps")

_URL = re.compile(r"([a-z][a-z0-9+.-]*)://(.*)", re.IGNORECASE | re.DOTALL)
_DEVICE = re.compile(r"/dev/(video\d+|v4l/.+)")
_HOST = re.compile(r"([\w.-]+|\[[\w:.%]+\])(:\d{1,5})?")
_EVIDENT_HOST = re.compile(r"(localhost|[\w-]+(\.[\w-]+)+|\[[\w:.%]+\])(:\d{1,5})?")
# Whole path segments up to the first that could hold a parameter, as in /user=a&password=b.
_PLAIN_PATH = re.compile(r"(/[\w.~-]*(?=[/?#]|\Z))*")


def is_camera(spec: str) -> bool:
    """Whether `spec` names a live source, as opposed to a file or folder."""
    return spec == DEMO or spec.startswith(LIVE_FILE) or is_device(spec) or bool(_URL.match(spec))


def is_device(spec: str) -> bool:
    return bool(_DEVICE.fullmatch(spec))


def is_web(spec: str) -> bool:
    return scheme_of(spec) in ("http", "https")


def scheme_of(spec: str) -> str | None:
    match = _URL.match(spec)
    return match[1].lower() if match else None


def label_of(spec: str) -> str:
    """The source without its user, password and parameters."""
    if spec.startswith(LIVE_FILE):
        return LIVE_FILE + label_of(spec.removeprefix(LIVE_FILE))
    if not (match := _URL.match(spec)):
        return spec
    login, place = _split_login(match[2])
    host = _authority(place)
    # Where an @ may belong to a parameter or to the password, even the host may be part of either.
    doubtful = "@" in place or re.search(r"[/?#].*=", login, re.DOTALL)
    if doubtful or not _HOST.fullmatch(host):
        return f"{match[1].lower()}://..."
    path = _PLAIN_PATH.match(place, len(host))
    return f"{match[1].lower()}://{host}{path[0] if path else ''}"


def login_of(spec: str) -> tuple[bytes, bytes]:
    """The URL's user and password, which may be typed as they are, or percent-encoded."""
    login = _split_login(spec.partition("://")[2])[0].encode(errors="surrogateescape")
    user, _, password = login.partition(b":")
    return unquote_to_bytes(user), unquote_to_bytes(password)


def without_login(spec: str) -> str:
    scheme, _, rest = spec.partition("://")
    return f"{scheme.lower()}://{_split_login(rest)[1]}"


def escaped_login(spec: str) -> str:
    """`user:password` as a URL holds it, or nothing."""
    return ":".join(quote(part, "") for part in login_of(spec)) if any(login_of(spec)) else ""


def escaped_url(spec: str) -> str:
    login = escaped_login(spec)
    return without_login(spec).replace("://", f"://{login}@" if login else "://", 1)


def _authority(text: str) -> str:
    return re.split(r"[/?#]", text, maxsplit=1)[0]


def _split_login(rest: str) -> tuple[str, str]:
    """`user:password` and what follows its @. A password may itself hold @, /, ? or #."""
    authority = _authority(rest)
    login, at, host = authority.rpartition("@")
    if ":" in authority and not _EVIDENT_HOST.fullmatch(host):
        login, at, _ = rest.rpartition("@")
    return login, rest[len(login + at) :]
