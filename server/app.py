"""The aiohttp application, and running it until a signal."""

import asyncio
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import quote

from aiohttp import web

from codec.errors import RoistreamError
from server.catalog import Catalog
from server.options import Options
from server.recording import Recorder
from server.routes import clips, jpeg, pages, segments, streams, timeline
from server.routes.common import CATALOG

_SHUTDOWN_SECONDS = 0.2  # streams never end by themselves, so waiting longer gains nothing
_BACKLOG = 1024
_MOST_ANNOUNCED = 12


def create_app(catalog: Catalog, options: Options) -> web.Application:
    app = web.Application()
    app[CATALOG] = catalog
    app.add_routes(pages.routes)
    app.add_routes(streams.routes)
    app.add_routes(segments.routes)
    timeline.install(app)
    jpeg.install(app)
    clips.install(app, options.max_exports)
    return app


@asynccontextmanager
async def serving(options: Options) -> AsyncIterator[tuple[str, Catalog]]:
    """Run a server, and give its URL and its streams."""

    def make_recorder(name: str, profile: str) -> Recorder:
        assert options.record
        return Recorder(options.record, name, profile)

    catalog = Catalog(options.sources, options.record, make_recorder if options.record else None)
    runner = web.AppRunner(
        create_app(catalog, options),
        access_log=None,
        handler_cancellation=True,
        shutdown_timeout=_SHUTDOWN_SECONDS,
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, options.host, options.port, backlog=_BACKLOG).start()
        except OSError as error:
            address = f"{options.host}:{options.port}"
            raise RoistreamError(f"cannot listen on {address}: {error.strerror}") from None
        catalog.start()
        host = f"[{options.host}]" if ":" in options.host else options.host
        yield f"http://{host}:{runner.addresses[0][1]}", catalog
    finally:
        await runner.cleanup()
        await catalog.close()


async def serve(options: Options) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with serving(options) as (url, catalog):
        print(f"Open {url}/ in a browser, or watch with:")
        for name in catalog.names()[:_MOST_ANNOUNCED]:
            print(f"  python -m client {url}/streams/{quote(name, safe='')}")
        print(end="", flush=True)
        await stop.wait()
