"""The time to cut and join, beside `cp` and FFmpeg, on a source and one ten times as long."""

import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.common import MEDIA, publish, table
from codec.container import Reader
from codec.editing import cut, join
from codec.encoding import encode_file
from codec.pictures.picture import TICKS_PER_SECOND
from codec.settings import PROFILE_NAMES, Settings

CLIP = MEDIA / "fixed" / "vtest.avi"
CLIP_FRAMES = 400
SOURCE_COPIES = (3, 30)
CUT_FRAMES = (100, 1000)
START = 45  # between two standalone frames of the pixel-state profile
RUNS = 5

METHOD = f"""\
The sources are the first {CLIP_FRAMES} frames of vtest.avi, joined to themselves. Each cut starts
{START} frames into the last three copies. `cp` copies a file of the same bytes as the result.
Figures are medians of {RUNS} runs, to a new file, with the source in the page cache. Start-up is
left out on both sides: ours is timed as a call, opening the source included, and `cp` less the
time it takes on an empty file. FFmpeg copies the same frames with `-c copy`, less the time of
`ffmpeg -version`. A pixel-state cut also decodes up to its first frame and codes that one anew."""


def milliseconds(action: Callable[[], object], output: Path) -> float:
    """The median time of an action that writes `output`, after one run to warm up."""
    times = []
    for _ in range(RUNS + 1):
        output.unlink(missing_ok=True)
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times[1:])


def program_milliseconds(work: list[object], idle: list[object], output: Path) -> float:
    def run(command: list[object]) -> None:
        subprocess.run(list(map(str, command)), check=True, capture_output=True)

    return milliseconds(partial(run, work), output) - milliseconds(partial(run, idle), output)


def beside_cp(edit: Callable[[], object], output: Path) -> list[str]:
    ours = milliseconds(edit, output)
    (empty := output.with_name("empty")).touch()
    copy = output.with_name("copy")
    theirs = program_milliseconds(["cp", output, copy], ["cp", empty, copy], copy)
    size = output.stat().st_size / 1e6
    return [f"{size:.1f}", f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"]


def ffmpeg_cut(source: Path, start: int, count: int) -> str:
    with Reader(source) as reader:
        if reader.profile.name != "roi" or not shutil.which("ffmpeg"):
            return "-"
        seconds = reader.time_ticks(start) / TICKS_PER_SECOND
    output = source.with_name("ffmpeg.mov")
    command = ["ffmpeg", "-ss", seconds, "-i", source, "-frames:v", count, "-c", "copy", output]
    return f"{program_milliseconds(command, ['ffmpeg', '-version'], output):.1f}"


def measure(profile: str, folder: Path) -> list[list[object]]:
    clip, source, output = (folder / f"{name}.mj2" for name in ("clip", "source", "output"))
    encode_file(CLIP, clip, Settings(profile=profile), frames=CLIP_FRAMES)
    rows: list[list[object]] = []
    for copies in SOURCE_COPIES:
        join([clip] * copies, source)
        os.sync()  # or the source's write-back would be timed too
        start = (copies - SOURCE_COPIES[0]) * CLIP_FRAMES + START
        for count in CUT_FRAMES:
            times = beside_cp(partial(cut, source, output, start, start + count), output)
            name = f"cut {count} of {copies * CLIP_FRAMES} frames"
            rows.append([profile, name, *times, ffmpeg_cut(source, start, count)])
    times = beside_cp(partial(join, [clip] * SOURCE_COPIES[0], output), output)
    return [*rows, [profile, f"join {SOURCE_COPIES[0]} files", *times, "-"]]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [row for profile in PROFILE_NAMES for row in measure(profile, Path(folder))]
    heads = ["Profile", "Edit", "MB", "Ours, ms", "`cp`, ms", "Ours / `cp`", "FFmpeg, ms"]
    publish("editing", f"{METHOD}\n\n{table(heads, rows)}")


if __name__ == "__main__":
    main()
