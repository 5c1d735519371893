"""Turns wire messages into pictures, with no I/O. See docs/wire-format.md."""

from codec import wire
from codec.errors import DamagedError
from codec.pictures.cells import Cells
from codec.pictures.limits import MAX_FRAME_BYTES
from codec.pictures.picture import Picture, Plane
from codec.profile import Decoder, get_profile


class Compositor:
    """Must get every message in order, those of frames that nobody looks at too."""

    def __init__(self) -> None:
        self.hello: wire.Hello | None = None
        self.frame: wire.Frame | None = None  # the last one applied
        self._decoder: Decoder | None = None
        self._kept = bytearray()

    def apply(self, message: wire.Message) -> bool:
        """Whether there is a picture to show. After DamagedError the picture is as it was."""
        if isinstance(message, wire.Hello):
            self._greet(message)
        elif isinstance(message, wire.Frame):
            self._paint(message)
            return True
        elif isinstance(message, wire.Refine):
            self._refine(message)
            return message.show and message.rungs > 0
        return False

    def picture(self) -> Picture:
        """A copy of the picture so far, once `apply` has said that there is one."""
        assert self.hello and self.frame and self._decoder
        times = self.frame.time_ticks, self.frame.duration_ticks
        return Picture(self.hello.format, self._decoder.planes(), *times)

    def overlay(self) -> Plane:
        """For each pixel, an index into the profile's `overlay_labels`."""
        assert self._decoder
        return self._decoder.overlay()

    def _greet(self, hello: wire.Hello) -> None:
        known = self.hello and (self.hello.profile, self.hello.format)
        if known != (hello.profile, hello.format):
            self._decoder = get_profile(hello.profile).decoder(hello.format)
            self.frame, self._kept = None, bytearray()
        self.hello = hello

    def _paint(self, frame: wire.Frame) -> None:
        if self._decoder is None:
            raise DamagedError("a frame comes before the stream's greeting")
        if self.frame is None and not frame.key:
            raise DamagedError("a diff comes before any keyframe")
        self._decoder.apply(frame.payload, key=frame.key, cells=self._cells(frame.cells))
        self.frame = frame
        if frame.keep:
            self._kept = bytearray(frame.payload)

    def _refine(self, refine: wire.Refine) -> None:
        if not (self.hello and self._decoder and self.frame) or refine.offset > len(self._kept):
            raise DamagedError("a repair builds on bytes that never came")
        if refine.offset + len(refine.data) > MAX_FRAME_BYTES:
            raise DamagedError("a repair is past the limit on a frame's size")
        self._kept[refine.offset :] = refine.data
        if not refine.rungs:
            return
        profile, kept = get_profile(self.hello.profile), bytes(self._kept)
        info = profile.describe(lambda _: kept)
        if refine.rungs > len(info.rung_bytes) or len(kept) < info.rung_bytes[refine.rungs - 1]:
            raise DamagedError("a repair paints more than has come")
        payload = profile.payload(kept, info, refine.rungs)
        self._decoder.apply(payload, key=True, cells=self._cells(refine.cells))

    def _cells(self, packed: bytes) -> Cells | None:
        assert self.hello
        size = self.hello.format.width, self.hello.format.height
        return Cells.parse(packed, *size) if packed else None
