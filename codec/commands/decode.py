"""The `decode` command."""

from argparse import ArgumentParser, Namespace

from codec.commands import add_range_arguments
from codec.errors import DamagedError, RoistreamError
from codec.support.atomic import refuse_overwriting


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN", help="a stored file, or another program's MJ2")
    parser.add_argument(
        "output", metavar="OUT", help=".y4m keeps the planes, .mkv is FFV1, .mp4 is H.264"
    )
    parser.add_argument(
        "--roi-only", action="store_true", help="show what a viewer of diffs alone would see"
    )
    add_range_arguments(parser)


def run(arguments: Namespace) -> None:
    from codec.container import is_stored

    refuse_overwriting(arguments.output, [arguments.source])
    (_decode if is_stored(arguments.source) else _convert)(arguments)


def _decode(arguments: Namespace) -> None:
    from tqdm import tqdm

    from codec.editing import frame_range, write_video
    from codec.editing.files import open_stored
    from codec.reading import warn_of_damage

    damaged: list[int] = []

    def note(index: int, error: DamagedError) -> None:
        warn_of_damage(index, error)
        damaged.append(index)

    with open_stored(arguments.source) as reader:
        span = frame_range(reader, arguments.start, arguments.end)
        with tqdm(total=len(span), unit=" frames", disable=None) as bar:
            write_video(
                reader,
                span.start,
                span.stop,
                arguments.output,
                roi_only=arguments.roi_only,
                on_damage=note,
                on_frame=bar.update,
            )
    if damaged:
        raise DamagedError(
            f"{arguments.output} is written, but repeats the last good picture in place of "
            f"damaged frames: {len(damaged)}, from frame {damaged[0]}"
        )


def _convert(arguments: Namespace) -> None:
    from tqdm import tqdm

    from codec.video.input import VideoInput
    from codec.video.output import VideoOutput

    with VideoInput(arguments.source) as source:
        if arguments.roi_only or arguments.start or arguments.end:
            raise RoistreamError(
                f"{arguments.source}: --roi-only, --start and --end need a file that `encode` made"
            )
        with VideoOutput(arguments.output, source.format) as video:
            for picture in tqdm(source, total=source.frame_count, unit=" frames", disable=None):
                video.write(picture)
