"""What a viewer showed, kept as a video and as statistics."""

from __future__ import annotations

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from client.shown import Shown
from client.viewer import Viewer
from codec.container.walltime import from_datetime, rfc3339
from codec.errors import RoistreamError
from codec.support.atomic import replacing

if TYPE_CHECKING:
    from codec.video.output import VideoOutput


class Transcript:
    """Both files are written however the viewing ends, unless there is nothing to put in them."""

    def __init__(self, viewer: Viewer, output: Path | None, stats: Path | None) -> None:
        self.pictures = 0
        self._viewer, self._output, self._stats = viewer, output, stats
        self._video: VideoOutput | None = None
        self._entries: list[dict[str, Any]] = []
        if output:
            from codec.video.output import SUFFIXES

            if output.suffix.lower() not in SUFFIXES:
                raise RoistreamError(f"{output}: the output must end in .y4m, .mkv or .mp4")
        for path in filter(None, (output, stats)):
            if not path.parent.is_dir() or path.is_dir():
                raise RoistreamError(f"{path}: this is not a file in an existing folder")

    def add(self, shown: Shown) -> None:
        if self._output:
            self._write(self._output, shown)
        self.pictures += 1
        if self._stats:
            self._entries.append(
                {
                    "index": shown.index,
                    "time": shown.time,
                    "key": shown.key,
                    "bytes": shown.bytes,
                    "delay_ms": round(shown.delay_ms, 1),
                }
            )
            if shown.captured:
                self._entries[-1]["captured"] = rfc3339(from_datetime(shown.captured))

    def close(self) -> None:
        with ExitStack() as stack:
            if self._video:
                stack.callback(self._video.close)
            if self._stats and self._viewer.received_bytes:
                self._write_stats(self._stats)

    def _write(self, output: Path, shown: Shown) -> None:
        from codec.video.output import VideoOutput

        self._video = self._video or VideoOutput(output, shown.picture.format)
        try:
            self._video.write(shown.picture)
        except (RoistreamError, OSError) as error:
            video, self._video = self._video, None
            video.__exit__(type(error), error, error.__traceback__)  # keeps any earlier file
            raise

    def _write_stats(self, path: Path) -> None:
        first = self._viewer.first_picture_ms
        stats = {
            "bytes": self._viewer.received_bytes,
            "first_picture_ms": first and round(first, 1),
            "reconnects": self._viewer.reconnects,
            "frames": self._entries,
        }
        with replacing(path) as temporary:
            temporary.write_text(json.dumps(stats) + "\n")
