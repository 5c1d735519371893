"""Writing pictures as .y4m (raw planes), .mkv (FFV1) or .mp4 (H.264)."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import av
import numpy as np

from codec.container.walltime import rfc3339
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat
from codec.support.atomic import replacing
from codec.video import matroska
from codec.video.convert import convert
from codec.video.frames import PIXEL_FORMATS, color_range, scaler, to_frame
from codec.video.headers import Y4M_SITINGS
from codec.video.timing import DEFAULT_STEP_TICKS, MAX_STEP_TICKS, MIN_STEP_TICKS

log = logging.getLogger(__name__)

SUFFIXES = (".y4m", ".mkv", ".mp4")
_Y4M_LAYOUTS = {"gray": "mono", "yuv420": "420jpeg", "yuv422": "422", "yuv444": "444"}
_TICK = Fraction(1, TICKS_PER_SECOND)
_MIN_SLICED_SIDE = 16
_BT709, _BT601 = 1, 6


class VideoOutput:
    """Every picture written appears once, in order. A path is replaced only on success.

    The first picture is at time 0, and later ones keep their distance from the one before. One
    whose time repeats or jumps back follows straight on. An .mp4 or .mkv keeps the wall time
    `captured_us` as its `creation_time`.
    """

    def __init__(
        self,
        target: str | Path | IO[bytes],
        format: VideoFormat,
        *,
        suffix: str | None = None,
        captured_us: int | None = None,
    ) -> None:
        name = str(target if isinstance(target, str | Path) else getattr(target, "name", "output"))
        self._name, self.format = name, format
        self._tags = {} if captured_us is None else {"creation_time": rfc3339(captured_us)}
        self._suffix = (suffix or Path(name).suffix).lower()
        if self._suffix not in SUFFIXES:
            raise RoistreamError(f"{name}: the output must end in .y4m, .mkv or .mp4")
        self._writer: _RawWriter | _CodedWriter | None = None
        self._last_time = self._last_duration = self._time = 0
        self._path: Path | None = None
        with ExitStack() as stack:
            if isinstance(target, str | Path):
                self._path = stack.enter_context(replacing(target))
                target = stack.enter_context(self._path.open("wb"))
            self._file = target
            stack.push(self._finish)
            self._stack = stack.pop_all()

    def __enter__(self) -> VideoOutput:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    def close(self) -> None:
        self._stack.close()

    def write(self, picture: Picture) -> None:
        duration = _in_range(picture.duration_ticks or DEFAULT_STEP_TICKS)
        with self._explaining():
            if self._writer is None:
                self._writer = self._start(_nominal_rate(duration))
            else:
                gap = picture.time_ticks - self._last_time
                self._time += _in_range(gap) if gap > 0 else self._last_duration
            self._last_time, self._last_duration = picture.time_ticks, duration
            self._writer.write(picture, self._time, duration)

    def _start(self, rate: Fraction) -> _RawWriter | _CodedWriter:
        if self._suffix == ".y4m":
            return _RawWriter(self._file, self.format, rate)
        # FFmpeg can put an MP4's index first only in a file that it opens itself.
        h264 = self._suffix == ".mp4"
        target = f"file:{self._path}" if h264 and self._path else self._file
        return _CodedWriter(target, self.format, rate, self._tags, h264=h264)

    def _finish(self, failure: type[BaseException] | None, *details: object) -> None:
        if self._writer is None:
            if not failure:
                raise RoistreamError(f"{self._name}: there were no pictures to write")
        elif failure:
            with suppress(av.FFmpegError, OSError):
                self._writer.close()
        else:
            with self._explaining():
                self._writer.close()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise OSError(error.errno, error.strerror, self._name) from None
            raise RoistreamError(f"{self._name}: cannot be written ({error.strerror})") from None


def _nominal_rate(duration_ticks: int) -> Fraction:
    """Frames a second. A source that counts milliseconds says 33 or 34 and means 30 a second."""
    if duration_ticks % MIN_STEP_TICKS == 0:
        for rate in (15, 24, 30, 60):
            if abs(duration_ticks - TICKS_PER_SECOND // rate) < MIN_STEP_TICKS:
                return Fraction(rate)
    return Fraction(TICKS_PER_SECOND, duration_ticks)


def _in_range(step_ticks: int) -> int:
    """Matroska counts milliseconds, and MP4 has 31 bits for a duration."""
    return min(max(step_ticks, MIN_STEP_TICKS), MAX_STEP_TICKS)


class _RawWriter:
    """YUV4MPEG2, which has one frame rate, no matrix tag and no RGB."""

    def __init__(self, file: IO[bytes], source: VideoFormat, rate: Fraction) -> None:
        if source.layout == "rgb":
            log.warning(".y4m holds no RGB, so this is converted to 4:4:4; .mkv would keep it")
            source = replace(source, layout="yuv444", full_range=True, matrix=_BT601)
        self._file, self._format = file, source
        across, down = source.pixel_aspect.as_integer_ratio()
        layout = _Y4M_LAYOUTS[source.layout]
        if source.layout == "yuv420" and source.chroma_siting:
            layout = Y4M_SITINGS[source.chroma_siting]
        header = (
            f"YUV4MPEG2 W{source.width} H{source.height} F{rate.numerator}:{rate.denominator} Ip "
            f"A{across}:{down} C{layout} "
            f"XCOLORRANGE={'FULL' if source.full_range else 'LIMITED'}\n"
        )
        file.write(header.encode())

    def write(self, picture: Picture, time_ticks: int, duration_ticks: int) -> None:
        self._file.write(b"FRAME\n")
        for plane in convert(picture, self._format).planes:
            self._file.write(np.ascontiguousarray(plane).data)

    def close(self) -> None:
        self._file.flush()


class _CodedWriter:
    def __init__(
        self,
        target: str | IO[bytes],
        source: VideoFormat,
        rate: Fraction,
        tags: dict[str, str],
        *,
        h264: bool,
    ) -> None:
        self._format = self._coded = source
        self._failure: Exception | None = None
        self._durations: dict[int | None, int] = {}
        if h264:
            self._format = _widely_playable(source)
            self._coded = replace(
                self._format, width=source.width + 1 & ~1, height=source.height + 1 & ~1
            )
            flags = "faststart" if isinstance(target, str) else "frag_keyframe+empty_moov"
            self._container = av.open(target, "w", "mp4", container_options={"movflags": flags})
            # With B-frames, an MP4 of variable rate misstates how long its last frames last.
            options = {"crf": "18", "preset": "veryfast", "bf": "0"}
        else:
            assert not isinstance(target, str)
            file = matroska.ShapedFile(target, source)
            self._container = av.open(file, "w", "matroska", container_options=matroska.OPTIONS)
            options = {"g": "1"}
            if min(source.width, source.height) < _MIN_SLICED_SIDE:
                options["level"] = "1"  # this version of FFV1 has no slices
        if source.layout == "yuv420" and source.chroma_siting:
            options["chroma_sample_location"] = source.chroma_siting
        self._container.metadata.update(tags)
        stream = self._container.add_stream("libx264" if h264 else "ffv1", rate, options)
        assert isinstance(stream, av.VideoStream)
        self._stream, coded, context = stream, self._coded, stream.codec_context
        if not h264 and source.pixel_aspect != 1:
            stream.metadata["title"] = matroska.PLACEHOLDER
        stream.time_base = context.time_base = _TICK
        context.width, context.height = coded.width, coded.height
        context.pix_fmt = "bgr0" if coded.layout == "rgb" else PIXEL_FORMATS[coded.layout]
        context.sample_aspect_ratio = coded.pixel_aspect
        context.color_range = color_range(coded)
        context.colorspace = 0 if coded.layout == "rgb" else coded.matrix
        context.color_primaries, context.color_trc = coded.primaries, coded.transfer

    def write(self, picture: Picture, time_ticks: int, duration_ticks: int) -> None:
        frame = to_frame(_padded(convert(picture, self._format), self._coded))
        if self._coded.layout == "rgb":
            frame = scaler("packing").reformat(frame, format="bgr0", threads=1)
        frame.pts, frame.time_base = time_ticks, _TICK
        self._durations[time_ticks] = duration_ticks
        self._encode(frame)

    def close(self) -> None:
        try:
            self._encode(None)
        finally:
            self._container.close()

    def _encode(self, frame: av.VideoFrame | None) -> None:
        if self._failure:  # FFmpeg crashes if it is given more after a failed write
            raise self._failure
        try:
            for packet in self._stream.encode(frame):
                packet.duration = self._durations.pop(packet.pts, 0)
                self._container.mux(packet)
        except (av.FFmpegError, OSError) as error:
            self._failure = error
            raise


def _widely_playable(source: VideoFormat) -> VideoFormat:
    """Limited-range 4:2:0, the one kind of H.264 that every player takes."""
    matrix = _BT709 if source.layout == "rgb" else source.matrix
    return replace(source, layout="yuv420", full_range=False, matrix=matrix)


def _padded(picture: Picture, target: VideoFormat) -> Picture:
    """4:2:0 H.264 has no odd sizes, so the last row and column are repeated."""
    if picture.format == target:
        return picture
    luma, *chroma = picture.planes
    extra = ((0, target.height - luma.shape[0]), (0, target.width - luma.shape[1]))
    return Picture(target, (np.pad(luma, extra, "edge"), *chroma))
