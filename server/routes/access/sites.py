"""Keeping other sites' pages from reading streams through a visitor's browser."""

import re

from aiohttp import web

from server.config.options import Options
from server.routes.common import refusal
from server.routes.logs import ThrottledLog

_PORT = re.compile(r":[0-9]*\Z")
# Addresses, and names that public DNS cannot answer, so that no stranger can point them here.
_LOCAL_HOST = re.compile(
    r"[0-9.]+|\[[^\]]+\]|[^.]*|.+\.(localhost|local|internal|home\.arpa)", re.DOTALL
)
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}
_PREFLIGHT_HEADERS = {
    "Access-Control-Allow-Headers": "Authorization, If-None-Match, Last-Event-ID",
    "Access-Control-Max-Age": "600",
}
_EXPOSED_HEADERS = (
    "Content-Disposition, ETag, Retry-After, X-Frame, X-Layers, X-ROI-Layers, "
    "X-Time, X-From, X-To, X-Missing"
)


class Sites:
    def __init__(self, options: Options) -> None:
        self._hosts = {name.lower().rstrip(".") for name in (options.host, *options.allow_hosts)}
        self._origins = set(map(_plain_origin, options.allow_origins))
        self._resource_policy = "cross-origin" if options.allow_embedding else "same-origin"
        self._log = ThrottledLog()

    def check_host(self, request: web.Request) -> None:
        """A site that points its own name at this server would be the same origin as it."""
        name = _PORT.sub("", request.headers.get("Host", "").lower()).removesuffix(".")
        if not (_LOCAL_HOST.fullmatch(name) or name in self._hosts or "*" in self._hosts):
            raise self._forbid(f"the host {name[:100]!r} needs --allow-hosts, or a token")

    def check_origin(self, request: web.Request) -> None:
        """Browsers let any page open a WebSocket, and only tell us which page it is."""
        origin = request.headers.get("Origin")
        if origin is None or "Upgrade" not in request.headers or self._allows(origin):
            return
        own = f"{origin.partition('://')[0]}://{request.headers.get('Host', '')}"
        if _plain_origin(origin) != _plain_origin(own):
            raise self._forbid(
                f"pages of {origin[:100]!r} need --allow-origins, "
                "or a proxy that forwards Host with its port"
            )

    def preflight(self, request: web.Request) -> web.Response | None:
        """A browser asks, with no token, whether an allowed site may send one."""
        if request.method == "OPTIONS" and self._allows(request.headers.get("Origin")):
            return web.Response(status=204, headers=_PREFLIGHT_HEADERS)
        return None

    def label(self, request: web.Request, response: web.StreamResponse) -> None:
        headers = response.headers
        headers["X-Content-Type-Options"] = "nosniff"
        headers["Cross-Origin-Resource-Policy"] = self._resource_policy
        if not self._origins:
            return
        headers["Vary"] = ", ".join([*headers.getall("Vary", ()), "Origin"])
        if self._allows(origin := request.headers.get("Origin")):
            headers["Access-Control-Allow-Origin"] = "*" if "*" in self._origins else str(origin)
            headers["Access-Control-Expose-Headers"] = _EXPOSED_HEADERS
        if policy := headers.get("Content-Security-Policy"):
            framers = " ".join(["frame-ancestors", *sorted(self._origins)])
            headers["Content-Security-Policy"] = policy.replace("frame-ancestors", framers)

    def _allows(self, origin: str | None) -> bool:
        return origin is not None and not self._origins.isdisjoint(("*", _plain_origin(origin)))

    def _forbid(self, cause: str) -> web.HTTPError:
        self._log.warn(f"refused: {cause}")
        return refusal(web.HTTPForbidden, cause)


def _plain_origin(origin: str) -> str:
    origin = origin.lower()
    return origin.removesuffix(_DEFAULT_PORTS.get(origin.partition("://")[0], ""))
