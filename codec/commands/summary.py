"""The `summary` command."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from codec.commands import add_region_argument
from codec.errors import RoistreamError
from codec.support.atomic import refuse_overwriting


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN")
    parser.add_argument(
        "output", metavar="OUT", help=".mj2 for a shorter file, .png for a sheet of stills"
    )
    parser.add_argument(
        "--threshold",
        type=float,
        default=0,
        metavar="SHARE",
        help="keep an event's frame only if more than this share of it moves (default: keep all)",
    )
    add_region_argument(parser, "keep only the times at which something moves there")
    parser.add_argument(
        "--margin",
        default="1s",
        metavar="LENGTH",
        help="the frames or the time to keep before and after activity (default %(default)s)",
    )


def run(arguments: Namespace) -> None:
    from codec.editing.files import check_stored_output, open_stored
    from codec.editing.positions import Position, clock, end_ticks
    from codec.editing.splice import write_spans
    from codec.editing.summary import active_spans, read_activity, region_in, write_stills

    if not 0 <= arguments.threshold < 1:
        raise RoistreamError(
            f"the threshold is a share from 0 up to 1, not {arguments.threshold:g}"
        )
    margin = Position.parse(arguments.margin)
    as_sheet = Path(arguments.output).suffix.lower() == ".png"
    (refuse_overwriting if as_sheet else check_stored_output)(arguments.output, [arguments.source])
    with open_stored(arguments.source) as reader:
        activity = read_activity(reader, region_in(reader, arguments.region))
        spans = active_spans(reader, activity > arguments.threshold, margin)
        if not spans:
            cause = f"it has no event{' in that region' if arguments.region else ''}"
            if activity.any():
                cause = (
                    f"the most that moves in a frame is {activity.max():.2g} of it, "
                    f"and --threshold is {arguments.threshold:g}"
                )
            raise RoistreamError(f"{arguments.source}: no activity, so nothing is written; {cause}")
        if as_sheet:
            write_stills(arguments.output, reader, activity, spans)
        else:
            write_spans(arguments.output, reader, ((reader, span) for span in spans))
        for span in spans:
            times = clock(reader.time_ticks(span.start)), clock(end_ticks(reader, span.stop))
            print(f"{times[0]} to {times[1]}\tframes {span.start} to {span[-1]}")
        print(f"kept {sum(map(len, spans))} of {len(reader)} frames")
