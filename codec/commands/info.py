"""The `info` command."""

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print JSON, which lists every frame")


def run(arguments: Namespace) -> None:
    import json

    from codec.commands.report import describe, table
    from codec.editing.files import open_stored

    with open_stored(arguments.source) as reader:
        facts = describe(reader)
    print(json.dumps(facts) if arguments.json else table(facts))
