"""The `split` command."""

from argparse import ArgumentParser, Namespace

from codec.commands.shell import printable


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN")
    parser.add_argument("folder", metavar="FOLDER", help="gets IN-001.mj2, IN-002.mj2 and so on")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--at", nargs="+", metavar="PLACE", help="frames or times, in place of the scene cuts"
    )
    where.add_argument(
        "--list",
        metavar="FILE.csv",
        help="a row for each span to keep (start, end), or for each place to split at",
    )
    parser.add_argument(
        "--list-unit",
        choices=("frames", "seconds"),
        help="of the list's bare numbers (default: frames, unless one has a fraction)",
    )


def run(arguments: Namespace) -> None:
    from codec.editing import split

    parts = split(
        arguments.source,
        arguments.folder,
        at=arguments.at,
        cut_list=arguments.list,
        list_unit=arguments.list_unit,
    )
    for path, span in parts:
        print(f"{printable(str(path))}\tframes {span.start} to {span[-1]}")
