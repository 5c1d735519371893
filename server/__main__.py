"""The command line: python -m server."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from codec.commands import shell
from server.config import loading
from server.config.options import Options
from server.config.sources import RTSP_TRANSPORTS, CameraOptions, redacted

_PROGRAM = "roistream-server"
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _UsageError(Exception):
    pass


class _QuietParser(shell.Parser):
    def error(self, message: str) -> NoReturn:
        raise _UsageError


def _parser(kind: type[shell.Parser]) -> argparse.ArgumentParser:
    parser = kind(
        prog=_PROGRAM,
        description="Serve videos and cameras.",
        epilog=f"Set {loading.TOKEN_VARIABLE} to let in only those who know it. "
        "Each flag is also a key of the TOML file: see docs/deployment.md.",
    )
    add, number = parser.add_argument, shell.at_least(0)
    add(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="a file, a folder, /dev/videoN, an rtsp:// or http:// URL, live:FILE, or NAME=SOURCE; "
        "with none, a demo scene",
    )
    add("--config", metavar="FILE", help="a TOML file of options and streams; flags override it")
    add("--host", help=f"the address to listen on (default {Options.host}; 0.0.0.0 is all)")
    add("--port", type=number, help=f"default {Options.port}; 0 picks a free one")
    add("--max-viewers", type=number, metavar="N", help=f"default {Options.max_viewers}")
    add("--max-exports", type=number, metavar="N", help=f"clips at once ({Options.max_exports})")
    add("--both-profiles", action="store_true", help="also offer each source in the other profile")

    add = parser.add_argument_group("cameras").add_argument
    add("--rtsp-transport", choices=RTSP_TRANSPORTS, help="auto (default) tries TCP, then UDP")
    add(
        "--camera-timeout",
        metavar="TIME",
        help=f"the silence after which a camera is offline ({CameraOptions.timeout:g}s)",
    )
    add("--webhook", metavar="URL", help="post there as motion starts and ends, and cameras fail")
    add("--camera-cert", metavar="PEM", help="trust only this certificate, or those that it signed")

    add = parser.add_argument_group("recording").add_argument
    add("--record", metavar="DIR", help="record live sources there, and serve the recordings")
    add("--record-max-age", metavar="AGE", help="delete older recordings, like 12h or 7d")
    add("--record-max-size", metavar="SIZE", help="delete the oldest beyond a total, like 20G")
    add("--segment-length", metavar="TIME", help=f"of each file ({Options.segment_length / 60:g}m)")

    add = parser.add_argument_group("access").add_argument
    add("--tls-cert", metavar="PEM", help="serve https with this certificate chain")
    add("--tls-key", metavar="PEM", help="its private key, if that is in another file")
    add(
        "--allow-hosts",
        action="append",
        metavar="NAME",
        help="a domain name that may reach a server with no token; repeat for more",
    )
    add(
        "--allow-origins",
        action="append",
        metavar="ORIGIN",
        help="a site whose scripts may read the streams, like https://example.org; repeat for more",
    )
    add("--allow-embedding", action="store_true", help="let any site show streams in an <img>")
    shell.add_settings_arguments(parser)
    return parser


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    """Flags that are not given come back as None, so that they leave the file's keys alone."""
    loud = _parser(shell.Parser)
    if any(argument.startswith("--token") for argument in argv):
        loud.error(f"a command line is public, so set {loading.TOKEN_VARIABLE} and not --token")
    unset = dict.fromkeys(loading.SERVER_KEYS | loading.SOURCE_KEYS)
    try:
        arguments = _parser(_QuietParser).parse_intermixed_args(argv, argparse.Namespace(**unset))
        # With a space in it, argparse takes an unknown --flag=VALUE for a source.
        if any(source.startswith("--") for source in arguments.sources):
            raise _UsageError
    except _UsageError:
        # argparse quotes what it rejects, so it explains the mistake from a copy with no secrets.
        loud.parse_intermixed_args([redacted(argument) for argument in argv])
        loud.error("a flag is unrecognized, or has a URL for its value")
    return arguments


def _serve(arguments: argparse.Namespace) -> NoReturn:
    flags = {key: value for key, value in vars(arguments).items() if value is not None}
    sources, file = flags.pop("sources", []), flags.pop("config", None)
    options = loading.load(sources, flags, os.environ, file)

    from server.process import serve_until_signalled

    serve_until_signalled(options, _STOP_SIGNALS)
    _leave()


def _leave(*_: object) -> NoReturn:
    """Python itself would wait for any thread that is compiling a kernel."""
    os._exit(0)


def main(argv: Sequence[str] | None = None) -> int:
    # Until the server is up nothing needs closing, and start-up may be stuck in any library.
    before = {number: signal.signal(number, _leave) for number in _STOP_SIGNALS}
    try:
        arguments = _parse(sys.argv[1:] if argv is None else argv)
        return shell.run(_PROGRAM, lambda: _serve(arguments), "%(asctime)s %(message)s")
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


if __name__ == "__main__":
    sys.exit(main())
