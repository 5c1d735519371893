"""Recordings on disk: their names, and what each says of itself."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from codec.container import Reader
from codec.container.records import Ending
from codec.container.walltime import from_datetime, parse_stamped_name, stamp, ticks_to_us
from codec.errors import RoistreamError
from server.archive.motion import Motion

UNBROKEN = (Ending.LENGTH, Ending.SIZE)  # the next recording carries on from such a one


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
    profile: str = ""
    width: int = 0
    height: int = 0

    def path(self, folder: Path) -> Path:
        return folder / self.camera / self.file

    @property
    def steady_end_us(self) -> int:
        return self.steady_us + self.end_us - self.start_us


def recording_path(folder: Path, camera: str, started: datetime) -> Path:
    return folder / camera / f"{camera}-{stamp(from_datetime(started))}.mj2"


def is_recording(camera: str, file: str) -> bool:
    named = parse_stamped_name(file)
    return named is not None and named[0] == camera


def cameras_in(folder: Path) -> list[str]:
    with suppress(OSError), os.scandir(folder) as entries:
        return [entry.name for entry in entries if entry.name.isprintable() and entry.is_dir()]
    return []


def sizes_in(
    place: Path, known: Mapping[str, int] = {}, *, trusting: bool = False
) -> dict[str, int]:
    """Of the recordings in a camera's folder, by name. Links and other files are not ours.

    A name that is `known` need not be parsed. If `trusting`, its file is not looked at either.
    """
    sizes = {}
    with suppress(OSError), os.scandir(place) as entries:
        for entry in entries:
            if trusting and entry.name in known:
                sizes[entry.name] = known[entry.name]
            elif entry.name in known or is_recording(place.name, entry.name):
                with suppress(OSError):  # just deleted
                    if entry.is_file(follow_symlinks=False):
                        sizes[entry.name] = entry.stat().st_size
    return sizes


def read_recording(path: Path, size_bytes: int) -> tuple[Recording, Motion | None]:
    """With what moved in it, if the file says."""
    named = parse_stamped_name(path.name)
    assert named
    camera, start_us = named
    with suppress(RoistreamError, OSError), Reader(path) as reader:
        start_us, steady_us = reader.wall_times.at(0) or start_us, reader.provenance.steady_us
        return Recording(
            *(camera, path.name, size_bytes, len(reader), start_us),
            end_us=start_us + ticks_to_us(reader.total_ticks),
            steady_us=start_us if steady_us is None else steady_us,
            ending=reader.ending,
            profile=reader.track.profile_name,
            width=reader.format.width,
            height=reader.format.height,
        ), Motion.parse(reader.appendix())
    times = start_us, start_us, start_us
    return Recording(camera, path.name, size_bytes, 0, *times, Ending.UNKNOWN), Motion()
