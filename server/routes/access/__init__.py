"""Who may ask: a token for people, and rules for web pages. See docs/deployment.md."""

from aiohttp import web
from aiohttp.typedefs import Handler

from server.config.options import Options
from server.routes.access.sites import Sites
from server.routes.access.token import Token

OPEN_PATH = "/healthz"


def install(app: web.Application, options: Options) -> None:
    sites = Sites(options)
    token = Token(options.token) if options.token else None

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path != OPEN_PATH:
            if (preflight := sites.preflight(request)) is not None:
                return preflight
            if token:
                token.check(request)
            else:
                sites.check_host(request)
            sites.check_origin(request)
        return await handler(request)

    async def label(request: web.Request, response: web.StreamResponse) -> None:
        response.headers["Server"] = "roistream"
        response.headers.setdefault("Cache-Control", "no-store")
        sites.label(request, response)
        if token:
            token.label(request, response)

    app.middlewares.append(guard)
    app.on_response_prepare.append(label)
