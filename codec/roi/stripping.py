"""Taking the background out of a stored frame, without decoding it."""

from codec.jpeg2000 import codestream
from codec.jpeg2000.codestream import Layers
from codec.roi import frame


def without_background(data: bytes) -> bytes:
    """The diff of an ordinary frame, as a frame of its own."""
    info = frame.describe(lambda _: data)
    rungs = info.diff_rungs
    if rungs:
        layers = _layers(frame.truncate(data, info, rungs), info, rungs)
    else:
        whole = _layers(data, info)
        count = len(whole.packet_lengths)
        layers = Layers(whole.header, bytes(count), [1] * count, whole.planes_left, 0)
    return frame.assemble(
        layers,
        frame_id=info.id,
        base=info.base,
        standalone=False,
        mask=info.mask,
        area=info.area,
        activity=info.activity,
        hints=info.hints,
        motion=info.motion,
    )


def _layers(data: bytes, info: frame.RoiInfo, rungs: int | None = None) -> Layers:
    """A frame taken apart again. A rung's whole length is put down to its first packet."""
    comments = codestream.COM, codestream.SOT
    segments = [bytes(s) for s, _ in codestream.walk(lambda _: data) if s.marker not in comments]
    ends = [*info.rung_bytes[:-1], info.rung_bytes[-1] - len(codestream.EOC)][:rungs]
    lengths = []
    for start, end in zip([info.header_bytes, *ends], ends, strict=False):
        lengths += [end - start] + [0] * (info.components - 1)
    layer_ends = info.rung_coarseness[info.resolutions - 1 :: info.resolutions]
    return Layers(
        codestream.SOC + b"".join(segments),
        data[info.header_bytes : ends[-1]],
        lengths,
        tuple(round(planes) for planes in layer_ends[:4]),
        info.diff_rungs // info.resolutions,
    )
