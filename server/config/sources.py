"""What the user asks the server to offer."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

from codec.errors import RoistreamError
from codec.settings import Settings
from server.config.address import DEMO, LIVE_FILE, label_of

MAX_NAME_BYTES = 200
RTSP_TRANSPORTS = ("auto", "tcp", "udp")
_NAMED = re.compile(r"([^=/:?\\]+)=(.+)", re.DOTALL)
_MAY_BE_SECRET = re.compile(r":/|:.*@|(pass\w*|pwd|token|key)=", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True, kw_only=True)
class CameraOptions:
    rtsp_transport: str = "auto"
    timeout: float = 5.0  # seconds of silence after which it is offline
    certificate: Path | None = None  # None trusts any


@dataclass(frozen=True)
class Source:
    """A file, a folder, a device, a URL, `live:FILE` or `demo:`."""

    location: str = field(repr=False)  # may hold a password
    name: str | None = None  # None takes it from the location
    settings: Settings = field(default_factory=Settings)
    both_profiles: bool = False  # also offer NAME-roi or NAME-pixelstate, whichever is the other
    record: bool = True  # if it is live and the server records
    camera: CameraOptions = field(default_factory=CameraOptions)

    def __post_init__(self) -> None:
        name = self.name
        if name is not None and (
            name in ("", ".", "..")
            or len(name.encode(errors="replace")) > MAX_NAME_BYTES
            or not name.isprintable()
            or {"/", "\\"} & set(name)
        ):
            raise RoistreamError(
                f"{redacted(name)!r} cannot name a stream: use up to {MAX_NAME_BYTES} "
                "bytes of printable text with no slash"
            )


def split_name(argument: str) -> tuple[str | None, str]:
    """The parts of `NAME=SOURCE`, unless that is itself the name of a file."""
    match = _NAMED.fullmatch(argument)
    return (match[1], match[2]) if match and not Path(argument).exists() else (None, argument)


def redacted(text: str) -> str:
    """Users' text for an error message, less whatever may be part of a mistyped camera URL."""
    if not _MAY_BE_SECRET.search(text):
        return text
    harmless = re.match(r"(--[\w-]+=)?([^:@/?]*:/+)?", text)
    return f"{harmless[0] if harmless else ''}..."


def default_name(location: str) -> str:
    if location == DEMO:
        return "demo"
    if "://" in location:
        stem = Path(label_of(location).partition("://")[2].partition("/")[2]).stem
        return stem if re.fullmatch(r"[\w-]{1,40}", stem) else "camera"
    path = Path(location.removeprefix(LIVE_FILE)).absolute()
    return file_name(path.resolve() if path.name == ".." else path)


def file_name(path: Path) -> str:
    stem = path.name if path.is_dir() else path.stem
    return "".join(c if c.isprintable() and c != "\\" else "_" for c in stem).strip(".") or "video"
