"""Recordings on disk: their names, and what each says of itself."""

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from codec.container import Reader
from codec.container.records import Ending
from codec.container.walltime import from_datetime, parse_stamped_name, stamp, ticks_to_us
from codec.errors import RoistreamError


@dataclass(frozen=True, slots=True)
class Recording:
    camera: str
    file: str
    size_bytes: int
    frames: int  # 0 if the file does not open
    start_us: int  # wall time
    end_us: int
    steady_us: int  # its start again, in steady time
    ending: Ending

    @property
    def steady_end_us(self) -> int:
        return self.steady_us + self.end_us - self.start_us


def recording_path(folder: Path, camera: str, started: datetime) -> Path:
    return folder / camera / f"{camera}-{stamp(from_datetime(started))}.mj2"


def cameras_in(folder: Path) -> list[str]:
    with suppress(OSError), os.scandir(folder) as entries:
        return [entry.name for entry in entries if entry.name.isprintable() and entry.is_dir()]
    return []


def sizes_in(place: Path) -> dict[str, int]:
    """Of the recordings in a camera's folder, by name. Links and other files are not ours."""
    sizes = {}
    with suppress(OSError), os.scandir(place) as entries:
        for entry in entries:
            named = parse_stamped_name(entry.name)
            with suppress(OSError):  # just deleted
                if named and named[0] == place.name and entry.is_file(follow_symlinks=False):
                    sizes[entry.name] = entry.stat().st_size
    return sizes


def read_recording(path: Path, size_bytes: int) -> Recording:
    named = parse_stamped_name(path.name)
    assert named
    camera, start_us = named
    frames, length_us, steady_us, ending = 0, 0, None, Ending.UNKNOWN
    with suppress(RoistreamError, OSError), Reader(path) as reader:
        start_us = reader.wall_times.at(0) or start_us
        frames, length_us = len(reader), ticks_to_us(reader.total_ticks)
        steady_us, ending = reader.provenance.steady_us, reader.ending
    times = start_us, start_us + length_us, start_us if steady_us is None else steady_us
    return Recording(camera, path.name, size_bytes, frames, *times, ending)
