"""The `join` command."""

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("sources", nargs="+", metavar="IN", help="files of one profile and format")
    parser.add_argument("-o", "--output", required=True, metavar="OUT.mj2")


def run(arguments: Namespace) -> None:
    from codec.editing import join

    join(arguments.sources, arguments.output)
