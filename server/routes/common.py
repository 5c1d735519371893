"""Finding a request's stream and reading its parameters. Bad ones get one line and a 4xx."""

import logging
import re

from aiohttp import web

from codec.command import printable
from codec.errors import RoistreamError
from server.catalog import Catalog
from server.streams.base import Stream

CATALOG = web.AppKey("catalog", Catalog)
STREAM_PATH = "/streams/{name:[^/]+}"
_log = logging.getLogger(__name__)


def refusal(kind: type[web.HTTPError], cause: str) -> web.HTTPError:
    return kind(text=printable(cause) + "\n")


def stream_of(request: web.Request) -> Stream:
    name = request.match_info["name"]
    try:
        stream = request.app[CATALOG].get(name)
    except (RoistreamError, OSError) as error:
        _log.warning("%s: %s", name, error)
        raise refusal(web.HTTPNotFound, f"the file of stream {name!r} does not open") from None
    if stream is None:
        raise refusal(web.HTTPNotFound, f"there is no stream named {name!r}; see /streams")
    return stream


def whole_number(request: web.Request, name: str, minimum: int = 0) -> int | None:
    text = request.match_info.get(name, request.query.get(name))
    if text is None:
        return None
    if not re.fullmatch(r"[0-9]{1,19}", text) or int(text) < minimum:
        raise refusal(web.HTTPBadRequest, f"{name} must be a whole number from {minimum}")
    return int(text)


def flag(request: web.Request, name: str, default: bool) -> bool:
    text = request.query.get(name, "01"[default])
    if text not in ("0", "1"):
        raise refusal(web.HTTPBadRequest, f"{name} must be 0 or 1")
    return text == "1"
