"""Finding videos in folders. Recordings run to thousands, so this works on plain strings."""

import os
import re
import threading
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

from codec.container import is_stored
from server.config.sources import file_name

_VIDEO_SUFFIX = re.compile(
    r"\.(mj2|mjp2|mp4|m4v|mov|mkv|webm|avi|m?2?ts|mpe?g|wmv|flv|ogv|y4m|dv|3gp|mxf|h26[45]|mjpeg)\Z",
    re.IGNORECASE,
)


def videos_in(folder: str | Path, depth: int = 1) -> list[str]:
    """Videos in a folder and in those directly inside it, where recordings go. No links."""
    videos = []
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith("."):
                continue
            if depth and entry.is_dir(follow_symlinks=False):
                videos += videos_in(entry.path, depth - 1)
            elif _VIDEO_SUFFIX.search(entry.name) and entry.is_file(follow_symlinks=False):
                videos.append(entry.path)
    return sorted(videos)


class StoredFiles:
    """Our own files in some folders, where they come and go. A file keeps its name meanwhile."""

    def __init__(self, roots: list[Path]) -> None:
        self.roots = roots
        self._known: dict[str, tuple[str, Path]] = {}
        self._scanning = threading.Lock()

    def scan(self, taken: Container[str]) -> dict[str, Path]:
        with self._scanning:
            return self._scan(taken)

    def _scan(self, taken: Container[str]) -> dict[str, Path]:
        roots = dict.fromkeys(root.resolve() for root in self.roots)
        videos = dict.fromkeys(video for root in roots for video in videos_in(root))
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
