"""A server on a generated archive of eight cameras: starting, searching, and its memory."""

import json
import random
import statistics
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import publish, table
from benchmarks.serving import Server, server_process
from codec.container import Writer
from codec.container.index import appendix_box
from codec.container.records import Anchor, Ending, Provenance, TimeRecord
from codec.container.walltime import MICROSECONDS, rfc3339, to_datetime
from codec.events.footprint import Footprint
from codec.events.notes import Box
from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat
from codec.profile import get_profile
from codec.settings import Settings
from server.archive.folder import recording_path
from server.archive.motion import Motion, Moved

CAMERAS = [f"camera{number}" for number in range(1, 9)]
_DAYS = 3, 30
_FILE_SECONDS = 300
_DAY_US = 86400 * MICROSECONDS
_END_US = 1_767_225_600 * MICROSECONDS  # the start of 2026
_VIDEO = VideoFormat(1920, 1080)
_MOTIONS = 200  # different ones, which the files share
_RUNS = 10
_SETTLING_SECONDS = 20  # soon after a start, the size of every file is checked once


def _time_records(start_us: int) -> list[TimeRecord]:
    return [Anchor(0, start_us), Provenance(Ending.LENGTH, start_us)]


def _template(scratch: Path) -> bytes:
    """A recording of one flat frame, as the index and the routes cost the same for any."""
    profile, ticks = get_profile("roi"), _FILE_SECONDS * TICKS_PER_SECOND
    planes = tuple(np.full(shape, 128, np.uint8) for shape in _VIDEO.plane_shapes)
    (job,) = profile.encoder(_VIDEO, Settings(), live=True).push(Picture(_VIDEO, planes, 0, ticks))
    with Writer(path := scratch / "template.mj2", "roi", _VIDEO) as writer:
        for record in _time_records(0):
            writer.note(record)
        writer.write(job())
    return path.read_bytes()


def _motion(chance: random.Random) -> Motion:
    motion = Motion(bytearray(chance.randrange(8) for _ in range(_FILE_SECONDS)))
    for _ in range(chance.randrange(8)):
        start_us = chance.randrange(_FILE_SECONDS * MICROSECONDS)
        footprint, x, y = (
            Footprint(_VIDEO.width, _VIDEO.height),
            chance.randrange(900),
            chance.randrange(500),
        )
        path = [
            Box(x + 50 * step, y + 15 * step, x + 50 * step + 100, y + 15 * step + 250)
            for step in range(chance.randint(2, 18))
        ]
        for box in path:
            footprint.add(box)
        around = Box.around(path)
        end_us = start_us + len(path) * MICROSECONDS
        motion.events.append(
            Moved(start_us, end_us, (x, y, around.width, around.height), bytes(footprint))
        )
    return motion


def generate(folder: Path, days: int) -> int:
    """Returns the number of files. About one in a hundred is left out, as an outage."""
    chance, template, count = random.Random(0), _template(folder.parent), 0
    appendices = [appendix_box(bytes(_motion(chance))) for _ in range(_MOTIONS)]
    for camera in CAMERAS:
        (folder / camera).mkdir(parents=True)
        for start_us in range(_END_US - days * _DAY_US, _END_US, _FILE_SECONDS * MICROSECONDS):
            if chance.random() < 0.01:
                continue
            data = template
            for blank, record in zip(_time_records(0), _time_records(start_us), strict=True):
                data = data.replace(bytes(blank), bytes(record))
            path = recording_path(folder, camera, to_datetime(start_us))
            path.write_bytes(data + chance.choice(appendices))
            count += 1
    return count


def _get(server: Server, path: str) -> tuple[float, Any]:
    started = time.perf_counter()
    with urllib.request.urlopen(server.url + path) as reply:
        body = reply.read()
    return time.perf_counter() - started, body


def _slowest(server: Server, days: int, path: str, span_days: int = 1) -> str:
    """Each time of another camera and day, so that no answer is at hand."""
    chance, times = random.Random(path), []
    for _ in range(_RUNS):
        start_us = _END_US - chance.randint(min(span_days, days), days) * _DAY_US
        bounds = {"start": rfc3339(start_us), "end": rfc3339(start_us + span_days * _DAY_US)}
        times.append(_get(server, path.format(camera=chance.choice(CAMERAS), **bounds))[0])
    return f"{statistics.median(times):.3f} / {max(times):.3f}"


def _measure(days: int) -> list[object]:
    with tempfile.TemporaryDirectory(prefix="roistream-bench-") as scratch:
        files = generate(folder := Path(scratch, "recordings"), days)
        arguments = Path(scratch, "template.mj2"), "--record", folder, "--record-max-size", "1T"
        ready = f"/streams/{CAMERAS[0]}/events?from={rfc3339(_END_US - _DAY_US)}&limit=0"
        starts = []
        for _ in range(2):
            started = time.perf_counter()
            with server_process(*arguments) as server:
                while not _is_indexed(server, ready):
                    time.sleep(0.1)
                starts.append(f"{time.perf_counter() - started:.1f}")
        with server_process(*arguments) as server:
            _get(server, ready)
            events = "/streams/{camera}/events?from={start}&to={end}"
            answers = [
                _slowest(server, days, f"{events}&buckets=1440"),
                _slowest(server, days, f"{events}&region=800,400,320,240"),
                _slowest(server, days, f"{events}&buckets=1440&limit=1000", 7),
                _slowest(server, days, "/streams?recordings=0"),
            ]
            time.sleep(_SETTLING_SECONDS)
            listed, memory = len(_get(server, "/streams?recordings=0")[1]), server.peak_megabytes()
            before = server.cpu_seconds()
            time.sleep(5)
            idle = (server.cpu_seconds() - before) / 5
        index = sum(path.stat().st_size for path in folder.glob("index.*")) / 2**20
    sizes = f"{listed / 1000:.0f}", f"{index:.0f}", f"{memory:.0f}", f"{idle:.1%}"
    return [f"{files:,}", *starts, *answers, *sizes]


def _is_indexed(server: Server, path: str) -> bool:
    try:
        return not json.loads(_get(server, path)[1])["indexing"]
    except urllib.error.HTTPError:  # that camera has not been reached yet
        return False


def main() -> None:
    labels = (
        "Files",
        "Start with no index, s",
        "Start, s",
        "A day's timeline, s",
        "One area over a day, s",
        "A week's timeline, s",
        "`/streams`, s",
        "`/streams`, kB",
        "Index, MiB",
        "Peak memory, MiB",
        f"CPU when idle, {_SETTLING_SECONDS} s later",
    )
    rows = zip(labels, *map(_measure, _DAYS), strict=True)
    publish(
        "archive",
        "Eight cameras' recordings of five minutes, each with one frame and with generated\n"
        "activity and events, about 1,000 a day. The files are in the system's cache. A start\n"
        "lasts from the launch until the folders are listed and a query is answered. Answers\n"
        f"are the median and the slowest of {_RUNS}, each for another camera and day.\n\n"
        + table(("", *(f"{days} days" for days in _DAYS)), rows),
    )
