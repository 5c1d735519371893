"""The command line: python -m codec."""

import importlib
import signal
import sys
from collections.abc import Sequence

from codec.commands import shell

# Each command's module has `add_arguments(parser)` and `run(arguments)`.
_COMMANDS = {
    "encode": ("codec.commands.encode", "store a video, ready to serve and to edit"),
    "decode": ("codec.commands.decode", "turn a stored file into ordinary video"),
    "info": ("codec.commands.info", "describe a stored file"),
    "cut": ("codec.commands.cut", "copy a range of frames, without re-encoding"),
    "join": ("codec.commands.join", "copy files end to end, without re-encoding"),
    "split": ("codec.commands.split", "part a file at its scene cuts, or by a cut list"),
    "events": ("codec.commands.events", "list when and where something moves"),
    "summary": ("codec.commands.summary", "keep only the spans in which something moves"),
    "scenes": ("codec.commands.scenes", "find the scene cuts of any video"),
}


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    parser = shell.Parser(prog="roistream", description="Store, inspect and edit video.")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (module_name, purpose) in _COMMANDS.items():
        subparser = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        if name in words[:1]:
            module = importlib.import_module(module_name)
            module.add_arguments(subparser)
    arguments = parser.parse_args(words)
    # Unwind as on Ctrl-C, so that no half-written temporary file stays behind.
    for stop in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(stop) == signal.SIG_DFL:
            signal.signal(stop, lambda number, _: sys.exit(128 + number))
    return shell.run(parser.prog, lambda: module.run(arguments))


if __name__ == "__main__":
    sys.exit(main())
