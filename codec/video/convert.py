"""Pictures to and from RGB, JPEG and other formats. Any thread may call these."""

import io
from dataclasses import replace

import numpy as np
from av.video.reformatter import Interpolation

from codec.pictures.picture import Picture, Plane, VideoFormat
from codec.video.frames import same_samples, samples, scaler, to_frame, to_planes


def to_rgb(picture: Picture, size: tuple[int, int] | None = None) -> Plane:
    """Rows x columns x 3, as FFmpeg shows the picture; scaled if `size` gives (width, height)."""
    width, height = size or (picture.format.width, picture.format.height)
    frame = scaler("rgb").reformat(
        to_frame(picture), width, height, "rgb24", interpolation=Interpolation.BILINEAR, threads=1
    )
    return np.ascontiguousarray(samples(frame.planes[0], 3)).reshape(height, width, 3)


def convert(picture: Picture, format: VideoFormat) -> Picture:
    """The same picture at another size, layout, range or matrix."""
    if picture.format == format:
        return picture
    if same_samples(picture.format, format):
        return replace(picture, format=format)
    return replace(picture, format=format, planes=to_planes(to_frame(picture), format))


def to_jpeg(picture: Picture, quality: int = 85) -> bytes:
    """A baseline JPEG of the picture's size, whose header gives the shape of its pixels."""
    from PIL import Image

    aspect = picture.format.pixel_aspect.limit_denominator(200)
    shape = {} if aspect == 1 else {"dpi": (aspect.denominator, aspect.numerator)}
    gray = picture.format.layout == "gray"
    encoded = io.BytesIO()
    image = Image.fromarray(picture.planes[0] if gray else to_rgb(picture))
    image.save(encoded, "JPEG", quality=quality, **shape)
    return encoded.getvalue()
