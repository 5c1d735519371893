"""The ROI profile: a frame is one JPEG 2000 codestream whose first layers hold what changed."""

from collections.abc import Callable, Sequence

from codec.pictures.picture import VideoFormat
from codec.profile import Decoder, Encoder, FrameInfo
from codec.roi import frame
from codec.settings import Settings


class RoiProfile:
    """Imports its coders late: serving and editing need neither OpenJPEG nor numba."""

    name = "roi"
    overlay_labels: tuple[str, ...] = ("background", "roi")

    def stored_format(self, source: VideoFormat) -> VideoFormat:
        return source

    def encoder(self, source: VideoFormat, settings: Settings, *, live: bool = False) -> Encoder:
        from codec.roi.encoder import RoiEncoder

        return RoiEncoder(source, settings, live=live)

    def decoder(self, stored: VideoFormat) -> Decoder:
        from codec.roi.decoder import RoiDecoder

        return RoiDecoder(stored)

    def describe(self, read: Callable[[int], bytes]) -> FrameInfo:
        return frame.describe(read)

    def verify(self, data: bytes, info: FrameInfo) -> None:
        assert isinstance(info, frame.RoiInfo)
        frame.verify(data, info)

    def payload(
        self, data: bytes, info: FrameInfo, rungs: int, resolutions: int | None = None
    ) -> bytes:
        assert isinstance(info, frame.RoiInfo)
        return frame.truncate(data, info, rungs, resolutions)

    def restart(self, stored: VideoFormat, run: Sequence[bytes]) -> bytes:
        from codec.roi.restart import restart_frame

        return restart_frame(stored, run)

    def shares(self, read: Callable[[int], bytes]) -> dict[str, float]:
        area = frame.describe(read).area
        return {"background": 1 - area, "roi": area}


PROFILE = RoiProfile()
