"""The `cut` command."""

from argparse import ArgumentParser, Namespace

from codec.commands import add_range_arguments


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN")
    parser.add_argument("output", metavar="OUT.mj2")
    add_range_arguments(parser)


def run(arguments: Namespace) -> None:
    from codec.editing import cut

    cut(arguments.source, arguments.output, arguments.start, arguments.end)
