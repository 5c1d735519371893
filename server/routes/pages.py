"""The web pages and their files. A request picks from a fixed table, and never names a path."""

import functools
import gzip
import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from server.routes.common import refusal, stop_if_unchanged, stream_of

_FOLDER = Path(__file__).parent.parent / "web"
_MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
# Workers take their policy from their own scripts, so every file carries it.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",  # so that an upgrade never mixes old files with new
}


@dataclass(frozen=True)
class _File:
    media_type: str
    plain: bytes
    gzipped: bytes
    digest: str


@functools.cache
def _files() -> dict[str, _File]:
    table = {}
    for path in _FOLDER.rglob("*"):
        if media_type := _MEDIA_TYPES.get(path.suffix):
            data = path.read_bytes()
            digest = hashlib.sha256(data).hexdigest()[:16]
            gzipped = gzip.compress(data, compresslevel=6, mtime=0)
            table[path.relative_to(_FOLDER).as_posix()] = _File(media_type, data, gzipped, digest)
    return table


def install(app: web.Application) -> None:
    _files()  # now, so that no request waits for the disk
    app.router.add_get("/", grid)
    app.router.add_get("/static/{path:.+}", static)


async def grid(request: web.Request) -> web.Response:
    return _respond(request, "grid.html")


async def static(request: web.Request) -> web.Response:
    path = request.match_info["path"]
    if path not in _files() or path.endswith(".html"):
        raise refusal(web.HTTPNotFound, f"the web page has no file {path!r}")
    return _respond(request, path)


def wants_player(request: web.Request) -> bool:
    """Whether a browser is opening a stream's URL as a page."""
    return "text/html" in request.headers.get("Accept", "") and "Upgrade" not in request.headers


async def player(request: web.Request) -> web.Response:
    await stream_of(request)
    return _respond(request, "player.html", vary="Accept, Accept-Encoding")


def _respond(request: web.Request, path: str, vary: str = "Accept-Encoding") -> web.Response:
    file = _files()[path]
    headers = _HEADERS | {"ETag": f'W/"{file.digest}"', "Vary": vary}
    stop_if_unchanged(request, headers)
    headers["Content-Type"] = file.media_type
    if _accepts_gzip(request):
        return web.Response(body=file.gzipped, headers=headers | {"Content-Encoding": "gzip"})
    return web.Response(body=file.plain, headers=headers)


def _accepts_gzip(request: web.Request) -> bool:
    """By RFC 9110 12.5.3: a weight of 0 refuses a coding, and * stands for those not named."""
    accepted = {}
    for entry in ",".join(request.headers.getall("Accept-Encoding", ())).lower().split(","):
        coding, _, weight = (part.strip() for part in entry.partition(";"))
        accepted[coding.removeprefix("x-")] = not re.fullmatch(r"q=0(\.0*)?", weight)
    return accepted.get("gzip", accepted.get("*", False))
