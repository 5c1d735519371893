"""Finding videos in folders. Recordings run to thousands, so this works on plain strings."""

import os
import re
import stat
import threading
import time
from collections.abc import Callable, Container
from contextlib import suppress
from functools import partial
from pathlib import Path

from codec.container import is_stored
from server.archive.folder import cameras_in, is_recording
from server.config.sources import file_name

_MTIME_STEP_SECONDS = 2
_VIDEO_SUFFIX = re.compile(
    r"\.(mj2|mjp2|mp4|m4v|mov|mkv|webm|avi|m?2?ts|mpe?g|wmv|flv|ogv|y4m|dv|3gp|mxf|h26[45]|mjpeg)\Z",
    re.IGNORECASE,
)


def videos_in(
    folder: str | Path, depth: int = 1, left_out: Callable[[str], bool] | None = None
) -> list[str]:
    """Videos in a folder and in those directly inside it, where recordings go. No links."""
    videos = []
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") or (left_out and left_out(entry.name)):
                continue
            if depth and entry.is_dir(follow_symlinks=False):
                videos += videos_in(entry.path, depth - 1)
            elif _VIDEO_SUFFIX.search(entry.name) and entry.is_file(follow_symlinks=False):
                videos.append(entry.path)
    return sorted(videos)


class OtherVideos:
    """Those in a folder of recordings that are not recordings, such as one renamed to keep it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._places: dict[str, tuple[int, list[str]]] = {}

    def scan(self) -> list[str]:
        """A camera's folder is long, so it is listed only when it has changed."""
        known, self._places = self._places, {}
        for camera in cameras_in(self.folder):
            with suppress(OSError):
                status = (place := self.folder / camera).lstat()
                modified, videos = known.get(camera, (None, []))
                if stat.S_ISDIR(status.st_mode) and not camera.startswith("."):
                    if modified != status.st_mtime_ns:
                        videos = videos_in(place, 0, partial(is_recording, camera))
                    # A second change within the file system's resolution would leave no trace.
                    settled = abs(time.time() - status.st_mtime) > _MTIME_STEP_SECONDS
                    self._places[camera] = status.st_mtime_ns if settled else 0, videos
        inside = (video for _, videos in self._places.values() for video in videos)
        return [*videos_in(self.folder, 0), *inside]


class StoredFiles:
    """Our own files in some folders, where they come and go. A file keeps its name meanwhile."""

    def __init__(self, recordings: Path | None) -> None:
        self.roots: list[Path] = []
        self._others = OtherVideos(recordings) if recordings else None
        self._known: dict[str, tuple[str, Path]] = {}
        self._scanning = threading.Lock()

    def scan(self, taken: Container[str]) -> dict[str, Path]:
        with self._scanning:
            return self._scan(taken)

    def _scan(self, taken: Container[str]) -> dict[str, Path]:
        roots = dict.fromkeys(root.resolve() for root in self.roots)
        videos = dict.fromkeys(self._others.scan() if self._others else ())
        roots.pop(self._others.folder if self._others else Path(), None)
        videos |= dict.fromkeys(video for root in roots for video in videos_in(root))
        self._known = {video: self._known[video] for video in videos if video in self._known}
        names = {name for name, _ in self._known.values()}
        for video in videos:
            if video not in self._known and is_stored(video):
                path = Path(video)
                choices = file_name(path), f"{file_name(path.parent)}-{file_name(path)}"
                if name := next((n for n in choices if n not in names and n not in taken), None):
                    self._known[video] = name, path
                    names.add(name)
        return dict(self._known[video] for video in videos if video in self._known)
