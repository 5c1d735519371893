"""The bridge between our planes and FFmpeg's frames."""

import threading
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from codec.pictures.picture import UNSPECIFIED, Layout, Picture, Plane, VideoFormat

PIXEL_FORMATS: dict[Layout, str] = {
    "gray": "gray",
    "yuv420": "yuv420p",
    "yuv422": "yuv422p",
    "yuv444": "yuv444p",
    "rgb": "gbrp",
}
_LAYOUTS: dict[str, Layout] = {name: layout for layout, name in PIXEL_FORMATS.items()} | {
    "yuvj420p": "yuv420",
    "yuvj422p": "yuv422",
    "yuvj444p": "yuv444",
}
_RGB_IN_GBRP = (2, 0, 1)
_KNOWN_MATRICES = (1, 4, 5, 6, 7, 9)
_CAREFUL = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)
_local = threading.local()


def samples(plane: VideoPlane, channels: int = 1) -> Plane:
    """A view of an 8-bit plane without its row padding."""
    rows = np.frombuffer(plane, np.uint8).reshape(plane.height, -1)  # type: ignore[call-overload]
    view: Plane = rows[:: -1 if plane.line_size < 0 else 1, : plane.width * channels]
    return view


def to_frame(picture: Picture) -> av.VideoFrame:
    source = picture.format
    frame = av.VideoFrame(source.width, source.height, PIXEL_FORMATS[source.layout])
    for view, plane in zip(_views(frame), picture.planes, strict=True):
        view[:] = plane
    frame.color_range = color_range(source)
    frame.colorspace = 0 if source.layout == "rgb" else _usable_matrix(source.matrix)
    return frame


def to_planes(frame: av.VideoFrame, target: VideoFormat) -> tuple[Plane, ...]:
    """The frame's samples in `target`. Planes that need no change share the frame's memory."""
    source = format_of(frame)
    if frame.format.name not in _LAYOUTS or not same_samples(source, target):
        frame = _converted(frame, source, target)
    return tuple(np.require(view, requirements=("C", "W")) for view in _views(frame))


def format_of(frame: av.VideoFrame, pixel_aspect: Fraction = Fraction(1)) -> VideoFormat:
    """Our nearest format that loses none of the frame's colour resolution."""
    name = frame.format.name
    layout = _LAYOUTS.get(name) or _nearest_layout(frame.format)
    if layout == "gray":
        full_range = frame.color_range != ColorRange.MPEG
    else:
        full_range = layout == "rgb" or "yuvj" in name or frame.color_range == ColorRange.JPEG
    has_matrix = layout not in ("gray", "rgb") and frame.colorspace != 0
    return VideoFormat(
        frame.width,
        frame.height,
        layout,
        full_range,
        int(frame.colorspace) if has_matrix else UNSPECIFIED,
        int(frame.color_primaries) or UNSPECIFIED,
        int(frame.color_trc) or UNSPECIFIED,
        pixel_aspect,
    )


def same_samples(one: VideoFormat, other: VideoFormat) -> bool:
    """Whether planes in one format show the same picture in the other."""
    if (one.width, one.height, one.layout) != (other.width, other.height, other.layout):
        return False
    if one.layout in ("gray", "rgb"):  # FFmpeg shows both at full range, whatever their tags
        return True
    return (one.full_range, one.luma_weights) == (other.full_range, other.luma_weights)


def color_range(video_format: VideoFormat) -> ColorRange:
    full = video_format.full_range or video_format.layout == "rgb"
    return ColorRange.JPEG if full else ColorRange.MPEG


def scaler(purpose: str) -> VideoReformatter:
    """This thread's scaler for one purpose, kept because setting one up costs more than a frame."""
    if purpose not in vars(_local):
        setattr(_local, purpose, VideoReformatter())
    kept: VideoReformatter = getattr(_local, purpose)
    return kept


def _converted(frame: av.VideoFrame, source: VideoFormat, target: VideoFormat) -> av.VideoFrame:
    # swscale refuses matrices that it does not know, and PyAV names them by swscale's numbers.
    if source.layout != "rgb":
        frame.colorspace = _usable_matrix(source.matrix)
    if target.layout in ("gray", "rgb"):
        target = replace(target, matrix=source.matrix, full_range=True)
    matrices = [_usable_matrix(each.matrix) for each in (source, target)]
    source_matrix, target_matrix = (5 if code in (UNSPECIFIED, 6) else code for code in matrices)
    return scaler("planes").reformat(
        frame,
        target.width,
        target.height,
        PIXEL_FORMATS[target.layout],
        src_colorspace=source_matrix,
        dst_colorspace=target_matrix,
        src_color_range=color_range(source),
        dst_color_range=color_range(target),
        interpolation=_CAREFUL,
        threads=1,
    )


def _views(frame: av.VideoFrame) -> list[Plane]:
    views = [samples(plane) for plane in frame.planes]
    return [views[index] for index in _RGB_IN_GBRP] if frame.format.name == "gbrp" else views


def _usable_matrix(matrix: int) -> int:
    if matrix == 10:  # BT.2020 with constant luminance, which players show as the usual kind
        return 9
    return matrix if matrix in _KNOWN_MATRICES else UNSPECIFIED


def _nearest_layout(pixels: av.VideoFormat) -> Layout:
    if pixels.is_rgb or pixels.has_palette or pixels.is_bayer or pixels.name.startswith("xyz"):
        return "rgb"
    if len(pixels.components) < 3:
        return "gray"
    if pixels.chroma_width(4) == 4:
        return "yuv444"
    return "yuv422" if pixels.chroma_height(4) == 4 else "yuv420"
