"""The server as a process: its limits, what it prints, and its signals."""

import asyncio
import logging
import os
import resource
import shlex
import shutil
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from server.app import serving
from server.config.loading import TOKEN_VARIABLE
from server.config.options import Options

_LAUNCHER_VARIABLE = "ROISTREAM_LAUNCHER"  # ./run says how it was called
_MOST_ANNOUNCED = 12
_DISK_THREADS = 32  # so that a few slow jobs, like recovering an index, hold up no other read
_OPEN_FILES = (2**20, 10240)  # macOS refuses more than the second, whatever its hard limit says
_log = logging.getLogger(__name__)


def serve_until_signalled(options: Options, signals: Iterable[int]) -> None:
    """Returns once the recordings are closed. Threads that only compute may still be running."""

    async def serve() -> None:
        stop = asyncio.Event()
        async with serving(options) as (url, catalog):
            for number in signals:
                loop.add_signal_handler(number, stop.set)
            print(_announcement(url, await catalog.names(), options), flush=True)
            await stop.wait()
        _log.info("stopped")

    _raise_open_files_limit()
    loop = asyncio.new_event_loop()
    loop.set_default_executor(ThreadPoolExecutor(_DISK_THREADS, "disk"))
    loop.set_exception_handler(_report)
    try:
        loop.run_until_complete(serve())
    except BaseException:
        loop.close()  # not otherwise: a second signal would then find no handler
        raise


def client_command() -> str:
    """How to start the client, in the manner that this server was started."""
    if launcher := os.environ.get(_LAUNCHER_VARIABLE):
        return f"{shlex.quote(launcher)} client"
    started = Path(sys.argv[0])
    if started.stem == "roistream-server":
        return _shortest(started.absolute().with_stem("roistream-client"))
    python = Path(sys.executable)
    plain = python.with_stem("python")
    same = plain.exists() and plain.samefile(python)
    return f"{_shortest(plain if same else python)} -m client"


def _shortest(program: Path) -> str:
    return program.name if shutil.which(program.name) == str(program) else shlex.quote(str(program))


def _announcement(url: str, names: list[str], options: Options) -> str:
    token = f" and the token in {TOKEN_VARIABLE}" if options.token else ""
    lines = [f"Open {url}/ in a browser, or watch with the client{token}:"]
    for name in names[:_MOST_ANNOUNCED]:
        address = f"{url}/streams/{quote(name, safe='')}"
        lines.append(f"  {client_command()} {shlex.quote(address)}")
    if len(names) > _MOST_ANNOUNCED:
        lines.append(f"  and {len(names) - _MOST_ANNOUNCED} more; see {url}/streams")
    return "\n".join(lines)


def _raise_open_files_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _OPEN_FILES:
        with suppress(ValueError, OSError):
            allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            if 0 <= soft < allowed:
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
            return


def _report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A failing socket, or running out of them, is no fault of ours and needs no traceback."""
    if isinstance(error := context.get("exception"), OSError):
        _log.warning("%s: %s", context["message"], error)
    else:
        loop.default_exception_handler(context)
