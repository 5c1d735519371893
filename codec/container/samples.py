"""How each profile's frames are declared and wrapped as samples of the track."""

import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from codec.container.boxes import BOX_HEAD, box
from codec.errors import RoistreamError
from codec.pictures.picture import VideoFormat
from codec.profile import get_profile

_SIGNATURE = box(b"jP  ", b"\r\n\x87\n")
_START_OF_CODESTREAM = b"\xff\x4f"
_SRGB, _GREYSCALE, _SYCC = 16, 17, 18
_DPI_72 = 72 << 16


@dataclass(frozen=True)
class SampleFormat:
    """What the container must know of a profile."""

    file_type: bytes  # the boxes that open the file
    entry_kind: bytes
    sample_kind: bytes
    compressor: bytes
    entry_boxes: Callable[[VideoFormat], bytes] = lambda _: b""
    sample_preamble: Callable[[VideoFormat], bytes] = lambda _: b""


def _file_type(brand: bytes) -> bytes:
    return box(b"ftyp", brand, bytes(4), brand)


def _jp2_header(video: VideoFormat) -> bytes:
    """ISO/IEC 15444-1, I.5.3."""
    components = len(video.subsampling)
    space = {"gray": _GREYSCALE, "rgb": _SRGB}.get(video.layout, _SYCC)
    return box(
        b"jp2h",
        box(b"ihdr", struct.pack(">IIH4B", video.height, video.width, components, 7, 7, 0, 0)),
        box(b"colr", struct.pack(">3BI", 1, 0, 0, space)),
    )


def _mj2_entry_boxes(video: VideoFormat) -> bytes:
    """ISO/IEC 15444-3, 6.1: the image header, progressive scan, and chroma subsampling."""
    across, down = video.subsampling[-1]
    subsampling = box(b"jsub", bytes((1 << across, 1 << down, 0, 0))) if across else b""
    return _jp2_header(video) + box(b"fiel", b"\1\0") + subsampling


def _mj2_sample_preamble(video: VideoFormat) -> bytes:
    # FFmpeg takes three full-size components for RGB unless the sample itself says otherwise.
    return _jp2_preamble(video) if video.layout == "yuv444" else b""


def _jp2_preamble(video: VideoFormat) -> bytes:
    return _SIGNATURE + _file_type(b"jp2 ") + _jp2_header(video)


def jp2_file(video: VideoFormat, codestream: bytes) -> bytes:
    """An image file, which unlike a bare codestream says whether it holds RGB or YCbCr."""
    head, padding = Track("roi", video).wrap(len(codestream))
    return _jp2_preamble(video) + head[-BOX_HEAD.size :] + codestream + padding


_SAMPLE_FORMATS = {
    "roi": SampleFormat(
        _SIGNATURE + _file_type(b"mjp2"),
        b"mjp2",
        b"jp2c",
        b"Motion JPEG2000",
        _mj2_entry_boxes,
        _mj2_sample_preamble,
    ),
    "pixelstate": SampleFormat(_file_type(b"isom"), b"rspx", b"rspx", b"roistream pixel-state"),
}


class Track:
    """The one video track of a file."""

    def __init__(self, profile_name: str, video: VideoFormat) -> None:
        if profile_name not in _SAMPLE_FORMATS:
            raise RoistreamError(f"unknown profile {profile_name!r}; a newer roistream may know it")
        if not all(0 <= code < 256 for code in (video.matrix, video.primaries, video.transfer)):
            raise RoistreamError("colour matrix, primaries and transfer codes must be 0 to 255")
        if not all(0 < term < 2**31 for term in video.pixel_aspect.as_integer_ratio()):
            raise RoistreamError("the pixel aspect must be a ratio of two numbers from 1 to 2^31")
        self.profile_name = profile_name
        self.format = video
        self._sample_format = _SAMPLE_FORMATS[profile_name]
        self._preamble = self._sample_format.sample_preamble(video)
        self.file_type = self._sample_format.file_type
        self.lead_bytes = len(self._preamble) + BOX_HEAD.size  # from a sample's start to its frame

    def lists(self, read: Callable[[int], bytes]) -> bool:
        """Whether a frame becomes a sample. Other programs would show an ROI diff as grey."""
        if self.profile_name == "roi":
            with suppress(RoistreamError):
                return get_profile(self.profile_name).describe(read).standalone
        return True

    def wrap(self, frame_bytes: int, *, listed: bool = True) -> tuple[bytes, bytes]:
        """What goes before and after a frame to make it a sample."""
        if not listed:
            return b"", b""
        # FFmpeg looks for the codestream by its first marker, so the length must not spell that.
        length = BOX_HEAD.size + frame_bytes
        while _START_OF_CODESTREAM in length.to_bytes(4):
            length += 1
        head = self._preamble + BOX_HEAD.pack(length, self._sample_format.sample_kind)
        return head, bytes(length - BOX_HEAD.size - frame_bytes)

    def sample_entry(self) -> bytes:
        """A VisualSampleEntry (ISO/IEC 14496-12, 12.1.3) with its colour and pixel aspect."""
        video, sample_format = self.format, self._sample_format
        depth = 0x28 if video.layout == "gray" else 0x18
        colour = (video.primaries, video.transfer, video.matrix, video.full_range << 7)
        return box(
            sample_format.entry_kind,
            struct.pack(">6xH16xHHII4xH", 1, video.width, video.height, _DPI_72, _DPI_72, 1),
            struct.pack(">32pHh", sample_format.compressor, depth, -1),
            sample_format.entry_boxes(video),
            box(b"colr", b"nclx", struct.pack(">HHHB", *colour)),
            box(b"pasp", struct.pack(">II", *video.pixel_aspect.as_integer_ratio())),
        )
