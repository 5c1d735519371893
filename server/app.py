"""The aiohttp application, and listening with it."""

import ipaddress
import logging
import os
import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import NoReturn

from aiohttp import web

from codec.errors import RoistreamError
from server import webhook
from server.archive.keeper import Archive
from server.archive.retention import Limits, Retention
from server.config.loading import TOKEN_VARIABLE
from server.config.options import Options
from server.config.sources import redacted
from server.routes import (
    access,
    clips,
    history,
    jpeg,
    limits,
    monitoring,
    notices,
    pages,
    pull,
    streams,
    timeline,
)
from server.routes.common import CATALOG
from server.routes.logs import protocol_logger
from server.streams.catalog import Catalog, variants_of

_SHUTDOWN_SECONDS = 0.2  # streams never end by themselves, so waiting longer gains nothing
_IDLE_SECONDS = 75  # longer than proxies keep an idle connection, so that they close it first
_BACKLOG = 1024
_log = logging.getLogger(__name__)


def _is_viewer(request: web.Request) -> bool:
    route = request.match_info.handler
    if route is streams.stream:
        return not pages.wants_player(request)
    return route in (jpeg.mjpeg, pull.segment, pull.keyframe, notices.events)


def create_app(catalog: Catalog, options: Options) -> web.Application:
    app = web.Application()
    app[CATALOG] = catalog
    access.install(app, options)
    counted = limits.install(app, options.max_viewers, _is_viewer)
    pages.install(app)
    app.add_routes(streams.routes)
    pull.install(app)
    timeline.install(app)
    history.install(app)
    app.add_routes(notices.routes)
    jpeg.install(app)
    clips.install(app, options.max_exports)
    monitoring.install(app, [*counted, app[clips.EXPORTS], app[jpeg.ENCODERS], app[jpeg.SNAPSHOTS]])
    return app


@asynccontextmanager
async def serving(options: Options) -> AsyncIterator[tuple[str, Catalog]]:
    """Run a server, and give its URL and its streams."""

    tls = _tls_context(options)
    async with AsyncExitStack() as closing:
        archive = Archive(options.record.resolve(), _retention(options)) if options.record else None
        if archive:
            closing.callback(archive.close)
        catalog = Catalog(options.sources, archive, options.segment_length)
        closing.push_async_callback(catalog.close)
        runner = web.AppRunner(
            create_app(catalog, options),
            access_log=None,
            logger=protocol_logger(),
            handler_cancellation=True,
            keepalive_timeout=_IDLE_SECONDS,
            shutdown_timeout=_SHUTDOWN_SECONDS,
        )
        await runner.setup()
        closing.push_async_callback(runner.cleanup)
        url = await _listen(runner, options, tls)
        if options.record and not any(getattr(s, "recorder", 0) for s in catalog.running.values()):
            _log.warning("nothing is recorded: only live sources are, such as live:FILE")
        if options.webhook:
            await closing.enter_async_context(webhook.posting(options.webhook, catalog.notices))
        catalog.start()
        yield url, catalog


def _retention(options: Options) -> Retention:
    cameras = {
        name: Limits(*options.stream_limits[source.name])
        for source in options.sources
        if source.name and source.name in options.stream_limits
        for name in variants_of(source)
    }
    return Retention(Limits(options.record_max_age, options.record_max_size), cameras)


async def _listen(runner: web.AppRunner, options: Options, tls: ssl.SSLContext | None) -> str:
    site = web.TCPSite(runner, options.host, options.port, ssl_context=tls, backlog=_BACKLOG)
    try:
        await site.start()
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "this machine has no such address"
        place = f"{redacted(options.host)} port {options.port}"
        raise RoistreamError(f"cannot listen on {place}: {cause}") from None
    addresses = [ipaddress.ip_address(address[0]) for address in runner.addresses]
    if not options.token and not all(address.is_loopback for address in addresses):
        _log.warning(
            "warning: listening on %s with no token, so anyone who can connect can watch; set %s",
            options.host,
            TOKEN_VARIABLE,
        )
    ports = [address[1] for address in runner.addresses]
    # A name may stand for several addresses, and port 0 gives each a port of its own.
    host = options.host if len(set(ports)) == 1 else str(addresses[0])
    if addresses[0].is_unspecified:
        host = "127.0.0.1" if addresses[0].version == 4 else "::1"
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{ports[0]}"


def _tls_context(options: Options) -> ssl.SSLContext | None:
    if options.tls_cert is None:
        return None
    key = options.tls_key or options.tls_cert

    def refuse_passphrase() -> NoReturn:
        raise RoistreamError(f"{key}: the key is encrypted; `openssl pkey` removes a passphrase")

    for path in (options.tls_cert, key):
        try:
            path.open("rb").close()
        except OSError as error:  # OpenSSL would not say which file it is
            raise RoistreamError(f"{path}: {error.strerror}") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(options.tls_cert, key, refuse_passphrase)
    except ssl.SSLError as error:
        cause = (error.reason or "both must be PEM").lower().replace("_", " ")
        raise RoistreamError(
            f"the certificate {options.tls_cert} and the key in {key} do not load: {cause}"
        ) from None
    return context
