"""The `events` command."""

from argparse import ArgumentParser, Namespace

from codec.commands import add_region_argument


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE")
    add_region_argument(parser, "list only the events in which something moved there")
    parser.add_argument("--json", action="store_true", help="print JSON, with times in seconds")


def run(arguments: Namespace) -> None:
    import json

    from codec.editing.files import open_stored
    from codec.editing.positions import clock, end_ticks
    from codec.editing.summary import frames_of, region_in
    from codec.events import find_events, touches
    from codec.pictures.picture import TICKS_PER_SECOND

    def seconds(start_ticks: int, end_ticks: int) -> dict[str, float]:
        times = {"start": start_ticks, "end": end_ticks}
        return {name: round(ticks / TICKS_PER_SECOND, 3) for name, ticks in times.items()}

    with open_stored(arguments.source) as reader:
        region = region_in(reader, arguments.region)
        events = [e for e in find_events(reader) if not region or touches(e.footprint, region)]
        if arguments.json:
            listed = [seconds(e.start_ticks, e.end_ticks) | {"box": e.box} for e in events]
            print(json.dumps({"events": listed, "recorded": [seconds(0, end_ticks(reader))]}))
            return
        for event in events:
            span, box = frames_of(reader, event), ",".join(map(str, event.box))
            times = f"{clock(event.start_ticks)} to {clock(event.end_ticks)}"
            print(f"{times}\tframes {span.start} to {span.stop - 1}\tbox {box}")
        print(f"{len(events) or 'no'} event{'' if len(events) == 1 else 's'}")
