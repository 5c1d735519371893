"""The `encode` command."""

from argparse import ArgumentParser, Namespace

from codec.commands.shell import add_settings_arguments, at_least, settings_from


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN", help="a video, or a folder of images")
    parser.add_argument("output", metavar="OUT.mj2")
    parser.add_argument("--frames", type=at_least(1), metavar="N", help="stop after N frames")
    parser.add_argument(
        "--threads", type=at_least(1), metavar="N", help="default: one a core, up to 8"
    )
    add_settings_arguments(parser)


def run(arguments: Namespace) -> None:
    from codec.api import encode

    encode(
        arguments.source,
        arguments.output,
        settings_from(arguments),
        frames=arguments.frames,
        threads=arguments.threads,
        progress=True,
    )
