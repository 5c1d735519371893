"""python -m server"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from codec import command
from server.options import Options
from server.sources import DEMO, Source, split_name


def _parser() -> argparse.ArgumentParser:
    parser = command.Parser(prog="roistream-server", description="Serve videos and cameras.")
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="a file, a folder, /dev/videoN, an rtsp:// or http:// URL, live:FILE, or NAME=SOURCE; "
        "with none, a demo scene",
    )
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=command.at_least(0), default=8080)
    parser.add_argument("--record", type=Path, metavar="DIR", help="record live sources there")
    parser.add_argument("--both-profiles", action="store_true")
    command.add_settings_arguments(parser)
    return parser


def _serve(arguments: argparse.Namespace) -> None:
    import asyncio

    from server.app import serve

    settings = command.settings_from(arguments)
    sources = tuple(
        Source(location, name, settings, arguments.both_profiles)
        for name, location in map(split_name, arguments.sources or [DEMO])
    )
    options = Options(
        sources=sources, host=arguments.host, port=arguments.port, record=arguments.record
    )
    asyncio.run(serve(options))


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_intermixed_args(argv)
    return command.run("roistream-server", lambda: _serve(arguments), "%(asctime)s %(message)s")


if __name__ == "__main__":
    sys.exit(main())
