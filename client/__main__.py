"""The command line: python -m client."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from codec.commands import shell
from codec.support.atomic import refuse_overwriting

_log = logging.getLogger("client")


def _parser() -> argparse.ArgumentParser:
    parser = shell.Parser(prog="roistream-client", description="Watch a stream.")
    add = parser.add_argument
    add("url", metavar="URL", help="http://HOST:8080/streams/NAME, or a stream saved in a file")
    add("--start", type=shell.at_least(0), default=0, metavar="N", help="the first frame, from 0")
    add("--at", metavar="TIME", help="a recorded camera's past, like 14:32 or '2026-12-21 14:32'")
    add("--speed", metavar="N", help="from 0.25 to 32, for a file or a camera's past")
    add("--frames", type=shell.at_least(1), metavar="N", help="stop after so many frames")
    add(
        "--mode",
        choices=("auto", "roi", "full"),
        default="auto",
        help="adapt to the link (default), take only diffs, or take only whole frames",
    )
    add("--max-rate", metavar="RATE", help="a cap in bits a second, like 500k or 2M")
    add("--view", metavar="X,Y,W,H", help="take only this rectangle of the picture")
    add("--width", type=shell.at_least(1), metavar="N", help="show it no wider than N pixels")
    add("--pull", action="store_true", help="fetch segments that an HTTP cache can share")
    add("--headless", action="store_true", help="open no window")
    add("--no-pacing", action="store_true", help="play as fast as possible and skip nothing")
    add("--output", type=Path, metavar="FILE", help="keep the pictures shown: .y4m, .mkv or .mp4")
    add("--stats", type=Path, metavar="FILE.json", help="keep each picture's bytes and delay")
    add("--token", help="the server's token; ROISTREAM_TOKEN keeps it out of process lists")
    add("--ca-file", type=Path, metavar="PEM", help="trust this certificate for https")
    return parser


def _view(arguments: argparse.Namespace) -> int:
    from client.api import watch
    from client.transcript import Transcript

    for path in filter(None, (arguments.output, arguments.stats)):
        refuse_overwriting(path, [] if "://" in arguments.url else [arguments.url])
    viewer = watch(
        arguments.url,
        start=arguments.start,
        at=arguments.at,
        speed=arguments.speed,
        frames=arguments.frames,
        mode=arguments.mode,
        max_rate=arguments.max_rate,
        pacing=not arguments.no_pacing,
        pull=arguments.pull,
        token=arguments.token or os.environ.get("ROISTREAM_TOKEN"),
        ca_file=arguments.ca_file,
        overlay=not arguments.headless,
        view=arguments.view,
        width=arguments.width,
    )
    transcript = Transcript(viewer, arguments.output, arguments.stats)
    # A signal only asks for a stop, so that it never lands in the middle of a write.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, _: signals.append(caught))
    with closing(transcript):
        if arguments.headless:
            from client.headless import play_headless

            play_headless(viewer, transcript.add, lambda: bool(signals))
        else:
            from client.window.player import play
            from client.window.zoom import Zoom

            scripted = arguments.frames or arguments.output or arguments.stats
            zoom = Zoom(arguments.width, fits_window=not arguments.output)
            play(viewer, zoom, transcript.add, lambda: bool(signals), linger=not scripted)
    _log.info("showed %d pictures from %d bytes", transcript.pictures, viewer.received_bytes)
    return 128 + signals[0] if signals else 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    return shell.run(parser.prog, lambda: _view(arguments))


if __name__ == "__main__":
    sys.exit(main())
