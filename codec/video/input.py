"""Reading a video file, an image or a folder of images as pictures of one format."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import av

from codec.container import Reader, is_stored
from codec.container.records import MAX_DURATION_TICKS
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat
from codec.reading import read_pictures
from codec.settings import Settings
from codec.video.convert import convert
from codec.video.decoding import VideoFile, ticks
from codec.video.frames import format_of, same_samples
from codec.video.headers import chroma_siting
from codec.video.orientation import Orientation
from codec.video.reduction import LazyPicture, narrowed, thinned
from codec.video.timing import DEFAULT_STEP_TICKS, MAX_STEP_TICKS, Stamped, at_rate, retimed

log = logging.getLogger(__name__)

_IMAGE_NAME = re.compile(
    r"[^.].*\.(png|jpe?g|jpe|jfif|bmp|tiff?|webp|gif|avif|hei[cf]|jxl|jls|tga|pcx|qoi|sgi"
    r"|p[abgnp]m|jp[2fxchm]|j2[kc]|jhc|dpx|exr)",
    re.IGNORECASE | re.DOTALL,
)


class _LossError(RoistreamError):
    """Lossless coding cannot keep the source."""


class VideoInput:
    """Iterate once for every picture, upright and in `format`, with times that rise from 0.

    What cannot be kept is logged, unless `quiet`. With `lossless`, changing a sample raises,
    except for the scaling that `max_width` asks for. A damaged file gives the frames that it can,
    and `damage` then says what was wrong. `lazy_pictures` is for a caller that will drop some.
    """

    format: VideoFormat

    def __init__(
        self,
        path: str | Path,
        *,
        lossless: bool = False,
        max_fps: float | None = None,
        max_width: int | None = None,
        source_fps: float | None = None,
        quiet: bool = False,
    ) -> None:
        self.path = Path(path)
        self.frame_count: int | None = None  # an estimate
        self.damage: str | None = None
        self._lossless, self._quiet = lossless, quiet
        self._max_fps, self._max_width, self._source_fps = max_fps, max_width, source_fps
        self._max_gap_ticks = MAX_STEP_TICKS
        self._first_format: VideoFormat | None = None  # before any scaling
        self._said: set[str] = set()
        if not str(path) or not self.path.exists():
            raise RoistreamError(f"{path}: no such file or folder")
        self._frames = self._read()
        first = next(self._frames)
        picture = first.make()  # what cannot be converted is refused now
        frames = chain(iter([replace(first, make=lambda: picture)]), self._frames)
        self.lazy_pictures = thinned(
            at_rate(frames, source_fps)
            if source_fps
            else retimed(frames, self._warn, self._max_gap_ticks),
            max_fps,
        )

    @classmethod
    def to_encode(cls, path: str | Path, settings: Settings, *, quiet: bool = False) -> VideoInput:
        return cls(
            path,
            lossless=settings.lossless,
            max_fps=settings.max_fps,
            max_width=settings.max_width,
            source_fps=settings.source_fps,
            quiet=quiet,
        )

    def __enter__(self) -> VideoInput:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Picture]:
        return map(LazyPicture.picture, self.lazy_pictures)

    def close(self) -> None:
        self._frames.close()

    def _read(self) -> Generator[Stamped, None, None]:
        """At least one frame, or an error."""
        try:
            if self.path.is_dir():
                yield from self._read_folder()
            else:
                yield from self._read_stored() if is_stored(self.path) else self._read_file()
        except RoistreamError as error:
            cause = str(error).removeprefix(f"{self.path}: ")
            raise RoistreamError(f"{self.path}: {cause}") from None
        if self.damage:
            self._warn(self.damage)

    def _read_file(self) -> Iterator[Stamped]:
        count = 0
        with closing(VideoFile(self.path)) as video:
            self._expect(video.frame_count, video.rate)
            self._max_gap_ticks = video.max_gap_ticks
            time_base = video.stream.time_base
            for frame, make in self._decoded(video):
                count += 1
                if count == 2 and not (self._source_fps or video.states_rate):
                    self._warn("it states no frame rate, so 25 is used; --source-fps gives another")
                stamps = (frame.pts, frame.dts, frame.duration)
                yield Stamped(make, *(ticks(stamp, time_base) for stamp in stamps))
        if not count:
            raise RoistreamError("no picture in it can be decoded")
        if video.cut_short:
            self.damage = f"the file is cut short; its {count} whole frames were read"
        elif video.damaged_frames:
            self.damage = f"damaged in {video.damaged_frames} of its frames; {count} were read"

    def _read_stored(self) -> Iterator[Stamped]:
        """FFmpeg would find only the standalone frames of a compact file."""
        damaged: list[int] = []
        with Reader(self.path) as reader:
            self._expect(len(reader), len(reader) * TICKS_PER_SECOND / reader.total_ticks)
            self._max_gap_ticks = MAX_DURATION_TICKS
            self._check_format(reader.format)
            for picture in read_pictures(reader, on_damage=lambda index, _: damaged.append(index)):
                time, make = picture.time_ticks, partial(convert, picture, self.format)
                yield Stamped(make, time, time, picture.duration_ticks)
        if damaged:
            self.damage = f"damaged in {len(damaged)} of its frames, first {damaged[0]}"
        elif reader.damage:
            self.damage = reader.damage.removeprefix(f"{self.path}: ")

    def _read_folder(self) -> Iterator[Stamped]:
        images = [p for p in self.path.iterdir() if _IMAGE_NAME.fullmatch(p.name) and p.is_file()]
        self._expect(len(images), TICKS_PER_SECOND / DEFAULT_STEP_TICKS)
        unreadable = []
        for image in sorted(images, key=_natural_order):
            try:
                with closing(VideoFile(image)) as video:
                    first = next(self._decoded(video), None)
            except _LossError:
                raise
            except RoistreamError as error:
                unreadable.append(f"{image.name}: {error}")
                continue
            if first:
                yield Stamped(first[1])
            else:
                unreadable.append(image.name)
        if len(unreadable) == len(images):
            example = f" ({unreadable[0]})" if unreadable else ""
            raise RoistreamError(f"the folder holds no readable images{example}")
        if unreadable:
            self.damage = f"unreadable images left out: {len(unreadable)}, first {unreadable[0]}"

    def _expect(self, count: int | None, rate: float | None) -> None:
        if count and self._max_fps:
            rate = self._source_fps or rate
            count = math.ceil(count * min(1, self._max_fps / rate)) if rate else None
        self.frame_count = count

    def _decoded(self, video: VideoFile) -> Iterator[tuple[av.VideoFrame, Callable[[], Picture]]]:
        """Each frame, and what makes its picture."""
        orientation = checked = None
        for frame in video.frames():
            orientation = orientation or Orientation.of(frame)
            if frame.format.name != checked:
                checked = frame.format.name
                self._check_losses(video, frame, orientation)
            found = orientation.shown_format(frame, video.pixel_aspect)
            self._check_format(found)
            yield frame, partial(self._picture, frame, orientation, found)

    def _picture(
        self, frame: av.VideoFrame, orientation: Orientation, found: VideoFormat
    ) -> Picture:
        try:
            upright = orientation.upright(frame, narrowed(found, self._max_width))
            return convert(upright, self.format)
        except av.FFmpegError as error:
            raise RoistreamError(f"{self.path}: cannot be converted ({error.strerror})") from None

    def _check_losses(
        self, video: VideoFile, frame: av.VideoFrame, orientation: Orientation
    ) -> None:
        pixels = frame.format
        bits = max(component.bits for component in pixels.components)
        if self._lossless:
            across, down = 4 // pixels.chroma_width(4), 4 // pixels.chroma_height(4)
            if bits > 8:
                raise _LossError(f"lossless coding keeps 8 bits a sample, and this has {bits}")
            if across > 2 or down > across:
                raise _LossError(f"lossless coding cannot keep the layout {pixels.name}")
            if not orientation.is_exact(format_of(frame)):
                raise _LossError("lossless coding cannot apply its rotation exactly")
        dropped = video.other_tracks
        if _has_alpha(frame):
            dropped.append("alpha")
        if bits > 8:
            dropped.append(f"bit depth ({bits} bits become 8)")
        if dropped:
            self._warn(f"dropping {', '.join(dropped)}")
        if frame.interlaced_frame:
            self._warn("interlaced; both fields are kept, woven into one picture")

    def _check_format(self, found: VideoFormat) -> None:
        """The first frame's sets `format`."""
        if (first := self._first_format) is None:
            self._first_format = found
            scaled = narrowed(found, self._max_width)
            self.format = replace(scaled, chroma_siting=chroma_siting(self.path))
            if self._lossless and scaled != found:
                size = f"{self.format.width}x{self.format.height}"
                self._warn(f"scaled to {size}; lossless coding keeps the scaled pictures")
        elif not same_samples(found, first):
            change = f"the picture changes from {_describe(first)} to {_describe(found)}"
            if self._lossless:
                raise _LossError(f"{change}, which lossless coding cannot keep")
            self._warn(f"{change}; all are converted to the first", topic="change")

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
