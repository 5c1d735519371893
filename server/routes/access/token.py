"""The token: the ways to give it, asking for it, and keeping shared caches from replies."""

import base64
import hashlib
import hmac
import html
import re
from collections.abc import Iterator
from contextlib import suppress

from aiohttp import web

from server.routes.common import refusal
from server.routes.logs import ThrottledLog

_COOKIE_SECONDS = 30 * 86400
_PREFIX = re.compile(r"/[A-Za-z0-9._~%/-]*")
_BROWSERS_SEND = ("Sec-Fetch-Mode", "Referer", "Origin")
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>roistream</title>
<style>
:root {{ color-scheme: dark light; font: 16px/1.5 system-ui, sans-serif }}
body {{ display: grid; place-items: center; min-height: 90vh; margin: 0 }}
form {{ display: grid; gap: .75rem; width: min(20rem, 86vw) }}
h1, p {{ margin: 0 }}
input, button {{ font: inherit; padding: .5rem .75rem }}
</style>
<form>
<h1>roistream</h1>
<p role="alert">{verdict}</p>
<input type="password" name="token" aria-label="Token" placeholder="Token"
       autocomplete="current-password" required autofocus>
{kept}<button>Continue</button>
</form>
</html>
"""
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; "
    "form-action 'self'; frame-ancestors 'self'",
    "Referrer-Policy": "no-referrer",
}


class Token:
    def __init__(self, secret: str) -> None:
        self._digest = _digest(secret)
        # A browser sends a host's cookies to all its ports. So the cookie is not the token
        # itself, and servers with other tokens use other names.
        self._cookie = hmac.new(self._digest, b"cookie", "sha256").hexdigest()
        self._cookie_name = f"roistream-{_digest(self._cookie).hex()[:8]}"
        self._log = ThrottledLog()

    def check(self, request: web.Request) -> None:
        offered = [*_in_header(request), *_in_query(request)]
        if any(map(self._is_right, offered)):
            return
        cookie = request.cookies.get(self._cookie_name, "")
        if hmac.compare_digest(_digest(cookie), _digest(self._cookie)):
            return
        if offered:
            self._log.warn(f"{request.remote} gave a wrong token")
        raise _challenge(request, "the token is wrong" if offered else "this server needs a token")

    def label(self, request: web.Request, response: web.StreamResponse) -> None:
        headers = response.headers
        if "no-store" not in headers["Cache-Control"]:
            terms = [term.strip() for term in headers["Cache-Control"].split(",")]
            kept = [term for term in terms if not term.startswith(("public", "private", "s-max"))]
            headers["Cache-Control"] = ", ".join(["private", *kept])
        if any(map(self._is_right, _in_query(request))):
            prefix = request.headers.get("X-Forwarded-Prefix", "")
            path = prefix.rstrip("/") if _PREFIX.fullmatch(prefix) else ""
            secure = request.secure or request.headers.get("X-Forwarded-Proto") == "https"
            headers.add(
                "Set-Cookie",
                f"{self._cookie_name}={self._cookie}; Path={path or '/'}; "
                f"Max-Age={_COOKIE_SECONDS}; HttpOnly; SameSite=Lax{'; Secure' * secure}",
            )

    def _is_right(self, offered: str) -> bool:
        return hmac.compare_digest(_digest(offered), self._digest)


def _digest(text: str) -> bytes:
    """Digests have one length, so comparing them tells nothing of the token's."""
    return hashlib.sha256(text.encode(errors="replace")).digest()


def _in_header(request: web.Request) -> Iterator[str]:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        yield credentials.strip()
    elif scheme.lower() == "basic":
        with suppress(ValueError):
            yield base64.b64decode(credentials).decode("latin-1").partition(":")[2]


def _in_query(request: web.Request) -> tuple[str, ...]:
    """A base64 token that is pasted into a URL arrives with spaces for its plus signs."""
    offered = request.query.get("token")
    return () if offered is None else (offered, offered.replace(" ", "+"))


def _challenge(request: web.Request, cause: str) -> web.HTTPError:
    wants_page = "text/html" in request.headers.get("Accept", "")
    if wants_page:
        kept = "".join(
            f'<input type="hidden" name="{html.escape(name)}" value="{html.escape(value)}">\n'
            for name, value in request.query.items()
            if name != "token"
        )
        page = _PAGE.format(verdict=f"{cause.capitalize()}.", kept=kept)
        error: web.HTTPError = web.HTTPUnauthorized(
            text=page.encode(errors="replace").decode(),
            content_type="text/html",
            headers=_PAGE_HEADERS,
        )
    else:
        error = refusal(web.HTTPUnauthorized, cause)
    # Camera software waits to be asked for Basic. A browser would put up a dialog of its own.
    browser = wants_page or any(name in request.headers for name in _BROWSERS_SEND)
    error.headers["WWW-Authenticate"] = f'{"Bearer" if browser else "Basic"} realm="roistream"'
    return error
