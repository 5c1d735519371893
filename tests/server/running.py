"""A real server, on the test's own event loop or as a process."""

import asyncio
import os
import re
import subprocess
import sys
import time
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import aiohttp

from server.app import serving
from server.config.options import Options
from server.config.sources import Source

PATIENCE_SECONDS = 90  # kernels may have to compile
ROOT = Path(__file__).parents[2]


class Site:
    def __init__(self, url, catalog, session):
        self.url, self.catalog, self.session = url, catalog, session
        self.port = int(url.rpartition(":")[2])

    def open(self, path, method="GET", **options):
        return self.session.request(method, self.url + path, **options)

    async def get(self, path, method="GET", **options):
        """A response whose bytes are in `.body`."""
        async with self.open(path, method, **options) as response:
            response.body = await response.read()
            return response

    async def json(self, path):
        return await (await self.get(path, raise_for_status=True)).json()

    async def metric(self, name, **labels):
        from prometheus_client.parser import text_string_to_metric_families as parse

        families = parse((await self.get("/metrics")).body.decode())
        found = [s for f in families for s in f.samples if (s.name, s.labels) == (name, labels)]
        return found[0].value if found else None


@asynccontextmanager
async def site(*sources, **options):
    sources = tuple(s if isinstance(s, Source) else Source(str(s)) for s in sources)
    async with (
        serving(Options(sources=sources, port=0, **options)) as (url, catalog),
        aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(PATIENCE_SECONDS), cookie_jar=aiohttp.DummyCookieJar()
        ) as session,
    ):
        yield Site(url, catalog, session)


async def until(condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not (await met if asyncio.iscoroutine(met := condition()) else met):
            await asyncio.sleep(0.02)


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (met := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return met


@contextmanager
def process(*arguments, command=(sys.executable, "-m", "server"), **environment):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("ROISTREAM_")}
    with subprocess.Popen(
        [*command, "--port", "0", *map(str, arguments)],
        cwd=ROOT,
        env=inherited | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as server:
        try:
            yield server
        finally:
            server.kill()


def announced_url(server):
    line = server.stdout.readline()
    assert line, server.stderr.read()
    return re.search(r"https?://[^/]+", line)[0]
