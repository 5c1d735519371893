"""The `scenes` command."""

from __future__ import annotations

import json
import logging
import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from codec.scenes import DEFAULT, DEFAULT_RISK, METHODS
from codec.support.atomic import refuse_overwriting

if TYPE_CHECKING:
    from codec.scenes.scan import Scenes

_COLUMNS = ("frame", "time", "kind", "start", "end")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN", help="a stored file, or any video")
    parser.add_argument(
        "--method",
        choices=METHODS,
        default=DEFAULT,
        help="%(default)s (the default), or a statistical test on one of four measures",
    )
    parser.add_argument(
        "--risk",
        type=float,
        metavar="P",
        help=f"the share of frames that a statistical test calls cuts (default {DEFAULT_RISK})",
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON instead of a table")
    form.add_argument("--csv", action="store_true", help="print a cut list that `split` takes")
    parser.add_argument("--sheet", metavar="PNG", help="also draw a picture of each shot")


def run(arguments: Namespace) -> None:
    from codec.scenes.scan import find_scenes

    if arguments.sheet is not None:
        from codec.video.sheet import check_sheet_path

        check_sheet_path(arguments.sheet)
        refuse_overwriting(arguments.sheet, [arguments.source])
    risk = DEFAULT_RISK if arguments.risk is None else arguments.risk
    scenes = find_scenes(arguments.source, arguments.method, risk, progress=sys.stderr.isatty())
    if arguments.risk is not None and arguments.method == DEFAULT:
        logging.getLogger(__name__).warning("--risk has no effect on the %s method", DEFAULT)
    rows = [(c.frame, scenes.seconds(c.frame), c.kind, c.start, c.end) for c in scenes.cuts]
    if arguments.json:
        print(json.dumps({"cuts": [dict(zip(_COLUMNS, row, strict=True)) for row in rows]}))
    elif arguments.csv:
        print(",".join(_COLUMNS))
        for row in rows:
            print("{},{:.3f},{},{},{}".format(*row))
    else:
        print(_table(scenes))
    if arguments.sheet is not None:
        _draw_shots(arguments.sheet, arguments.source, scenes)


def _table(scenes: Scenes) -> str:
    from codec.editing.positions import clock

    count = len(scenes.cuts)
    lines = [f"{'frame':>7}  {'time':>11}  kind      range"] if count else []
    for cut in scenes.cuts:
        time = clock(scenes.times_ticks[cut.frame])
        span = f"{cut.start} to {cut.end}" if cut.start < cut.end else ""
        lines.append(f"{cut.frame:7}  {time:>11}  {cut.kind:8}  {span}".rstrip())
    shots = f"{count + 1} shots" if count else "no cuts"
    return "\n".join([*lines, f"{shots} in {len(scenes.times_ticks)} frames"])


def _draw_shots(sheet: str, source: str, scenes: Scenes) -> None:
    from codec.editing.positions import clock
    from codec.scenes.scan import shot_pictures
    from codec.video.sheet import write_sheet

    labelled = (
        (f"shot {number}, from frame {first}, {clock(scenes.times_ticks[first])}", picture)
        for number, (first, picture) in enumerate(shot_pictures(source, scenes), 1)
    )
    write_sheet(sheet, labelled)
