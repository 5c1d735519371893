"""Reading a video file, an image or a folder of images as pictures of one format."""

from __future__ import annotations

import logging
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import av

from codec.errors import RoistreamError
from codec.pictures.picture import Picture, VideoFormat
from codec.video.convert import convert
from codec.video.decoding import VideoFile, ticks
from codec.video.frames import format_of, same_samples
from codec.video.orientation import Orientation
from codec.video.timing import MAX_STEP_TICKS, Stamped, retimed

log = logging.getLogger(__name__)

_IMAGE_NAME = re.compile(
    r"[^.].*\.(png|jpe?g|bmp|tiff?|webp|gif|avif|tga|p[bgnp]m|jp2|j2[kc]|dpx|exr)",
    re.IGNORECASE | re.DOTALL,
)


class VideoInput:
    """Iterate once for every picture, upright and in `format`, with times that rise from 0.

    What cannot be kept is logged, unless `quiet`. With `lossless`, changing a sample raises.
    A damaged file gives the frames that it can, and `damage` then says what was wrong.
    """

    def __init__(self, path: str | Path, *, lossless: bool = False, quiet: bool = False) -> None:
        self.path = Path(path)
        self.frame_count: int | None = None
        self.damage: str | None = None
        self._lossless, self._quiet = lossless, quiet
        self._max_gap_ticks = MAX_STEP_TICKS
        self._said: set[str] = set()
        if not str(path) or not self.path.exists():
            raise RoistreamError(f"{path}: no such file or folder")
        self._frames = self._read()
        first = next(self._frames)
        self.format: VideoFormat = first.picture.format
        conformed = map(self._conformed, chain(iter([first]), self._frames))
        self._pictures = retimed(conformed, self._warn, self._max_gap_ticks)

    def __enter__(self) -> VideoInput:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Picture]:
        return self._pictures

    def close(self) -> None:
        self._frames.close()

    def _read(self) -> Generator[Stamped, None, None]:
        """At least one frame, or an error."""
        try:
            yield from self._read_folder() if self.path.is_dir() else self._read_file()
        except RoistreamError as error:
            raise RoistreamError(f"{self.path}: {error}") from None
        except av.FFmpegError as error:
            raise RoistreamError(f"{self.path}: cannot be converted ({error.strerror})") from None
        if self.damage:
            self._warn(self.damage)

    def _read_file(self) -> Iterator[Stamped]:
        count = 0
        with closing(VideoFile(self.path)) as video:
            self.frame_count, self._max_gap_ticks = video.frame_count, video.max_gap_ticks
            time_base = video.stream.time_base
            for frame, picture in self._upright(video, video.frames()):
                count += 1
                stamps = (frame.pts, frame.dts, frame.duration)
                yield Stamped(picture, *(ticks(stamp, time_base) for stamp in stamps))
        if not count:
            raise RoistreamError("no picture in it can be decoded")
        if video.cut_short:
            self.damage = f"the file is cut short; its {count} whole frames were read"
        elif video.damaged_frames:
            self.damage = f"damaged in {video.damaged_frames} of its frames; {count} were read"

    def _read_folder(self) -> Iterator[Stamped]:
        images = [p for p in self.path.iterdir() if _IMAGE_NAME.fullmatch(p.name) and p.is_file()]
        self.frame_count = len(images)
        unreadable = []
        for image in sorted(images, key=_natural_order):
            try:
                video = VideoFile(image)
            except RoistreamError:
                unreadable.append(image.name)
                continue
            with closing(video):
                first = next(self._upright(video, video.frames()), None)
            if first:
                yield Stamped(first[1])
            else:
                unreadable.append(image.name)
        if len(unreadable) == len(images):
            raise RoistreamError("the folder holds no readable images")
        if unreadable:
            self.damage = f"unreadable images left out: {len(unreadable)}, first {unreadable[0]}"

    def _upright(
        self, video: VideoFile, frames: Iterator[av.VideoFrame]
    ) -> Iterator[tuple[av.VideoFrame, Picture]]:
        orientation = checked = None
        for frame in frames:
            orientation = orientation or Orientation.of(frame)
            if frame.format.name != checked:
                checked = frame.format.name
                self._check_losses(video, frame, orientation)
            yield frame, orientation.upright(frame, video.pixel_aspect)

    def _check_losses(
        self, video: VideoFile, frame: av.VideoFrame, orientation: Orientation
    ) -> None:
        pixels = frame.format
        bits = max(component.bits for component in pixels.components)
        if self._lossless:
            across, down = 4 // pixels.chroma_width(4), 4 // pixels.chroma_height(4)
            if bits > 8:
                raise RoistreamError(f"lossless coding keeps 8 bits a sample, and this has {bits}")
            if across > 2 or down > across:
                raise RoistreamError(f"lossless coding cannot keep the layout {pixels.name}")
            if not orientation.is_exact(format_of(frame)):
                raise RoistreamError("lossless coding cannot apply its rotation exactly")
        dropped = video.other_tracks
        if _has_alpha(frame):
            dropped.append("alpha")
        if bits > 8:
            dropped.append(f"bit depth ({bits} bits become 8)")
        if dropped:
            self._warn(f"dropping {', '.join(dropped)}")
        if frame.interlaced_frame:
            self._warn("interlaced; both fields are kept, woven into one picture")

    def _conformed(self, frame: Stamped) -> Stamped:
        found = frame.picture.format
        if found == self.format:
            return frame
        if not same_samples(found, self.format):
            change = f"the picture changes from {_describe(self.format)} to {_describe(found)}"
            if self._lossless:
                raise RoistreamError(f"{self.path}: {change}, which lossless coding cannot keep")
            self._warn(f"{change}; all are converted to the first", topic="change")
        return Stamped(convert(frame.picture, self.format), frame.pts, frame.dts, frame.duration)

    def _warn(self, message: str, topic: str = "") -> None:
        if not self._quiet and (topic or message) not in self._said:
            self._said.add(topic or message)
            log.warning("%s: %s", self.path, message)


def _has_alpha(frame: av.VideoFrame) -> bool:
    if frame.format.has_palette:
        entries = memoryview(bytes(frame.planes[1])).cast("I")
        return any(entries[index] >> 24 < 255 for index in set(bytes(frame.planes[0])))
    return any(component.is_alpha for component in frame.format.components)


def _describe(video_format: VideoFormat) -> str:
    full = video_format.full_range and video_format.layout.startswith("yuv")
    size = f"{video_format.width}x{video_format.height}"
    return f"{size} {video_format.layout}{' (full range)' if full else ''}"


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """Puts frame2 before frame10."""
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name
