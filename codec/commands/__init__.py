"""A module for each command. Each imports its heavy parts only when it runs."""

from argparse import ArgumentParser


def add_range_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--start",
        metavar="A",
        help="the first frame, counting from 0, or a time like 12.5s or 1:02",
    )
    parser.add_argument("--end", metavar="B", help="the frame or time to stop before")


def add_region_argument(parser: ArgumentParser, purpose: str) -> None:
    parser.add_argument("--region", metavar="X,Y,W,H", help=f"in pixels: {purpose}")
