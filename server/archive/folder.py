"""Recordings on disk: their names, listing them, and deleting old ones."""

import logging
import re
import stat
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

log = logging.getLogger(__name__)

in_use: set[Path] = set()  # absolute paths of the recordings that this process is writing
_sweeping = threading.Lock()
_undeletable: set[Path] = set()

_STAMP = re.compile(r"-(\d{8}T\d{6}\.\d{3})Z\.mj2")


@dataclass(frozen=True)
class Recording:
    name: str  # of the stream
    path: Path
    started_at: float  # like time.time()
    modified_at: float
    size_bytes: int


def recording_path(folder: Path, name: str, started: datetime) -> Path:
    return folder / name / f"{name}-{started:%Y%m%dT%H%M%S}.{started.microsecond // 1000:03}Z.mj2"


def list_recordings(folder: str | Path) -> list[Recording]:
    """The recordings of all streams, oldest first. One that is being written is among them."""
    found = []
    for place in _entries(Path(folder)):
        for path in _entries(place):
            if path.name.startswith(place.name) and (
                match := _STAMP.fullmatch(path.name, len(place.name))
            ):
                with suppress(OSError, ValueError):  # just deleted, or no real date
                    started = datetime.fromisoformat(match[1]).replace(tzinfo=UTC).timestamp()
                    file = path.lstat()
                    if stat.S_ISREG(file.st_mode):
                        found.append(
                            Recording(place.name, path, started, file.st_mtime, file.st_size)
                        )
    return sorted(found, key=lambda recording: (recording.started_at, recording.name))


@dataclass(frozen=True)
class Retention:
    """Limits on all the streams of a folder together. None is no limit."""

    max_age_seconds: float | None = None
    max_bytes: int | None = None

    def apply(self, folder: Path) -> None:
        """Delete recordings, oldest first, until the limits hold. Other files are never touched."""
        if self == Retention():
            return
        with _sweeping:
            recordings = list_recordings(folder)
            total = sum(recording.size_bytes for recording in recordings)
            for recording in recordings:
                age = time.time() - recording.modified_at
                expired = self.max_age_seconds is not None and age > self.max_age_seconds
                excess = self.max_bytes is not None and total > self.max_bytes
                if (expired or excess) and _delete(recording.path):
                    total -= recording.size_bytes


def _entries(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:
        return []


def _delete(path: Path) -> bool:
    if path.absolute() in in_use:
        return False
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        if path.parent not in _undeletable:
            _undeletable.add(path.parent)
            log.warning("%s: cannot be deleted (%s)", path, error.strerror)
        return False
    return True
