"""The pixel-state coder behind the interface that both profiles share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from codec.pictures.picture import VideoFormat
from codec.pixelstate.header import MAX_HEADER_BYTES, WHOLE_SHARE, Header, parse_frame
from codec.profile import NO_BASE, Decoder, Encoder, FrameInfo
from codec.settings import Settings

_IDENTITY_MATRIX = 0  # H.273's code for RGB


class PixelStateProfile:
    """Imports its coders on demand, so that reading headers does not load numba."""

    name = "pixelstate"
    overlay_labels: tuple[str, ...] = ("background", "moving", "stationary", "similar")

    def stored_format(self, source: VideoFormat) -> VideoFormat:
        return replace(
            source, layout="rgb", full_range=True, matrix=_IDENTITY_MATRIX, chroma_siting=None
        )

    def encoder(self, source: VideoFormat, settings: Settings, *, live: bool = False) -> Encoder:
        from codec.pixelstate.encoder import PixelStateEncoder

        return PixelStateEncoder(source, settings)

    def decoder(self, stored: VideoFormat) -> Decoder:
        from codec.pixelstate.decoder import PixelStateDecoder

        return PixelStateDecoder(stored)

    def describe(self, read: Callable[[int], bytes]) -> FrameInfo:
        header = Header.parse(read(MAX_HEADER_BYTES))
        moving, _, similar = header.shares
        activity = (moving + similar) / WHOLE_SHARE
        return FrameInfo(
            id=header.id,
            base=NO_BASE if header.standalone else header.id - 1,
            standalone=header.standalone,
            rung_bytes=(header.frame_bytes,),
            rung_coarseness=(0.0,),
            diff_rungs=1,
            area=1.0 if header.standalone else activity,
            activity=activity,
        )

    def verify(self, data: bytes, info: FrameInfo) -> None:
        parse_frame(data)

    def payload(
        self, data: bytes, info: FrameInfo, rungs: int, resolutions: int | None = None
    ) -> bytes:
        return data

    def restart(self, stored: VideoFormat, run: Sequence[bytes]) -> bytes:
        from codec.pixelstate.restart import restart_frame

        return restart_frame(stored, run)

    def shares(self, read: Callable[[int], bytes]) -> dict[str, float]:
        shares = Header.parse(read(MAX_HEADER_BYTES)).shares
        parts = (WHOLE_SHARE - sum(shares), *shares)
        return {
            label: part / WHOLE_SHARE
            for label, part in zip(self.overlay_labels, parts, strict=True)
        }
