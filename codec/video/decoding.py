"""Decoding one local file, and noticing its damage."""

import re
import warnings
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, cast

import av
from av.container import InputContainer
from av.format import Flags
from av.stream import Disposition

from codec.errors import RoistreamError
from codec.pictures.limits import MAX_PICTURE_PIXELS, MAX_SIDE_PIXELS
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.video import headers, matroska
from codec.video.timing import MAX_STEP_TICKS

# FFmpeg counts its row padding against this limit; VideoFormat applies the exact one.
DECODER_OPTIONS = {"max_pixels": str(MAX_PICTURE_PIXELS + 64 * MAX_SIDE_PIXELS)}
# Playlists and session descriptions name URLs, and `%d` in an image's name is a pattern.
_LOCAL_ONLY = {"protocol_whitelist": "file", "pattern_type": "none"}
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw these as ANSI art
_SPLICED_GAP_TICKS = 10 * TICKS_PER_SECOND  # FFmpeg's rule for formats whose clock may jump

# We give options before the format is known, and PyAV 19 warns of those that do not apply.
warnings.filterwarnings("ignore", "The demuxer did not use these options")


def open_input(source: Any, **arguments: Any) -> InputContainer:
    """`av.open`, taking tags that are not UTF-8. PyAV 19 always does, and has no such argument."""
    if av.__version__.startswith("18."):
        arguments["metadata_errors"] = "replace"
    return av.open(source, "r", **arguments)


def ticks(count: int | None, time_base: Fraction | None) -> int | None:
    if count is None or not time_base:
        return None
    scaled, divisor = count * TICKS_PER_SECOND * time_base.numerator, time_base.denominator
    whole, rest = divmod(scaled, divisor)
    return whole + (2 * rest + whole % 2 > divisor)  # a half goes to the even side, as in round()


def pixel_aspect(source: av.VideoStream | av.VideoCodecContext) -> Fraction:
    claimed = source.sample_aspect_ratio
    if not claimed and isinstance(source, av.VideoStream):
        claimed = source.codec_context.sample_aspect_ratio
    aspect = Fraction(claimed.numerator, claimed.denominator) if claimed else Fraction(1)
    return aspect if 1 / 16 <= aspect <= 16 else Fraction(1)


def has_flag(container: InputContainer, flag: Flags) -> bool:
    return bool(container.format.flags & cast(int, flag.value))


def main_video(container: InputContainer) -> av.VideoStream:
    """The track that a player would choose, with its decoder held to our limits."""
    tracks = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not tracks or container.format.name in _TEXT_FORMATS:
        raise RoistreamError("it holds no video")
    tracks = [track for track in tracks if track.codec_context is not None]
    if not tracks:
        raise RoistreamError("there is no decoder for its video")
    stream = max(tracks, key=_preference)
    decoder = stream.codec_context
    if decoder.width and decoder.height:
        VideoFormat(decoder.width, decoder.height)  # refuses a size past the limits
    decoder.options = dict(DECODER_OPTIONS)
    return stream


def _preference(track: av.VideoStream) -> tuple[bool, int]:
    decoder = track.codec_context
    return bool(track.disposition & Disposition.default), decoder.width * decoder.height


class VideoFile:
    """The video of one file. Its errors do not name the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._container = open_input(
                f"file:{path.absolute()}",
                options=DECODER_OPTIONS,
                container_options=_LOCAL_ONLY,
            )
        except av.FFmpegError as error:
            if isinstance(error, PermissionError | FileNotFoundError):
                raise RoistreamError(str(error.strerror).lower()) from None
            headers.refuse_oversize(path)
            raise RoistreamError("not a video, or damaged or cut short in its header") from None
        try:
            self.stream = main_video(self._container)
        except RoistreamError:
            self.close()
            raise
        self.pixel_aspect = pixel_aspect(self.stream)
        may_jump = has_flag(self._container, Flags.ts_discont)
        self.max_gap_ticks = _SPLICED_GAP_TICKS if may_jump else MAX_STEP_TICKS
        self.damaged_frames = 0
        self.cut_short = False

    def close(self) -> None:
        self._container.close()

    @property
    def other_tracks(self) -> list[str]:
        streams = self._container.streams
        present = {
            "audio": len(streams.audio),
            "subtitles": len(streams.subtitles),
            "other video tracks": len(streams.video) - 1,
        }
        return [name for name, count in present.items() if count]

    @property
    def rate(self) -> float | None:
        return float(self.stream.average_rate or self.stream.guessed_rate or 0) or None

    @property
    def states_rate(self) -> bool:
        """If not, its timestamps are FFmpeg's own, at 25 a second."""
        kind = self._container.format.name
        if kind == "yuv4mpegpipe" and self._path.is_file():
            return not re.match("0|$", headers.y4m_fields(self._path).get("F", ""))
        if kind in ("h261", "h263"):  # their rate is only that of a clock, whose ticks they skip
            return False
        is_raw = kind.endswith("_pipe") or has_flag(self._container, Flags.no_timestamps)
        return not is_raw or bool(self.stream.codec_context.framerate)

    @property
    def frame_count(self) -> int | None:
        """What the header suggests, unless the file is too small to hold that many."""
        seconds = (self._container.duration or 0) / av.time_base
        count = self.stream.frames or round(seconds * (self.rate or 0))
        return count if 0 < count <= (self._container.size or 0) else None

    def frames(self) -> Iterator[av.VideoFrame]:
        spoilt, decoded_any = b"", False
        for packet in self._whole_packets():
            try:
                decoded = self.stream.codec_context.decode(packet)
            except av.FFmpegError:
                spoilt = spoilt or bytes(packet or b"")
                self.damaged_frames += 1
                continue
            self.damaged_frames += sum(frame.is_corrupt for frame in decoded)
            decoded_any |= bool(decoded)
            yield from decoded
        if not decoded_any:
            headers.refuse_oversize(self._path)
            headers.refuse_oversize(spoilt)

    def _whole_packets(self) -> Iterator[av.Packet | None]:
        """All packets but a last one that is incomplete, then None to drain the decoder."""
        incomplete = None
        count = end = end_byte = 0
        try:
            for packet in self._container.demux(self.stream):
                if not packet.size:
                    continue
                if incomplete is not None:
                    yield incomplete
                incomplete = packet if packet.is_corrupt else None
                if incomplete is None:
                    yield packet
                count, end_byte = count + 1, (packet.pos or 0) + packet.size
                end = max(end, (packet.pts or packet.dts or 0) + (packet.duration or 0))
        except av.FFmpegError:
            self.cut_short = self._container.format.name != "mpjpeg"  # it ends on a boundary
        self.cut_short |= incomplete is not None or self._ends_early(count, end, end_byte)
        yield None

    def _ends_early(self, packets: int, end: int, end_byte: int) -> bool:
        """Whether the header promised more than was read, which ended at timestamp `end`."""
        stream, kind = self.stream, self._container.format.name
        if kind == "yuv4mpegpipe":  # FFmpeg passes over an incomplete last frame
            return end_byte < (self._container.size or 0)
        # A count alone proves nothing: some writers inflate it, and an edit list skips frames.
        if kind == "avi":  # its count takes in empty frames, and its timestamps count frames
            return end < stream.frames - 1 and headers.ends_inside_a_chunk(self._path)
        if "mp4" in kind:
            missing = packets < stream.frames and end < (stream.duration or 0)
            return missing and headers.ends_inside_a_chunk(self._path)
        return "matroska" in kind and self._path.is_file() and matroska.is_cut_short(self._path)
