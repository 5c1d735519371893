"""Today's server, to a viewer that knows only what release 0.1 documented of the wire.

The viewer here shares no parsing with the product, and must not learn anything new.
"""

import asyncio
import json
import struct
import zlib

import numpy as np
import pytest

from codec.jpeg2000 import openjpeg
from codec.pictures.picture import VideoFormat
from server.streams.base import Counters
from server.streams.stored import StoredStream
from server.viewing import crops
from tests.coding import store
from tests.footage import yard
from tests.server.viewing.simulation import Viewer, simulate

FORMAT = VideoFormat(640, 96, "gray")


def header_of(codestream):
    """The mask, each rung's length, and where the packets start. It checks what that client did."""
    at, comments = 2, []
    while codestream[at + 1] != 0x90:
        assert codestream[at + 1] in (0x51, 0x52, 0x5C, 0x5D, 0x5E, 0x64)
        end = at + 2 + int.from_bytes(codestream[at + 2 : at + 4])
        comments += [codestream[at + 6 : end]] if codestream[at + 1] == 0x64 else []
        at = end
    *others, description = comments
    assert description.startswith(b"ROId\1")
    count_at = 10 + int.from_bytes(codestream[4:6])
    checked = codestream[:count_at] + codestream[count_at + 2 : at - 4]
    assert zlib.crc32(checked).to_bytes(4) == description[-4:]
    lengths, length = [], 0
    for byte in description[39:-4]:
        length = length << 7 | byte & 127
        if byte < 128:
            lengths, length = [*lengths, length], 0
    standalone, _, base, roi_layers = struct.unpack_from(">?QQB", description, 5)
    assert len(lengths) == (32 if standalone and base and roi_layers else 16)
    return b"".join(c[4:] for c in others if c.startswith(b"ROIm")), lengths, at + 14


def truncated(kept, rungs):
    _, lengths, start = header_of(kept)
    assert len(kept) >= start + sum(lengths[:rungs])
    packets = kept[start:][: sum(lengths[:rungs])] + bytes(-rungs % 4)
    count_at = 10 + int.from_bytes(kept[4:6])
    header = kept[:count_at] + (-(-rungs // 4)).to_bytes(2) + kept[count_at + 2 : start - 8]
    return header + (14 + len(packets)).to_bytes(4) + b"\0\1\xff\x93" + packets + b"\xff\xd9"


def pixels_of(cells):
    marked, length, on = [], 0, False
    for byte in zlib.decompress(cells[1:], -15):
        length += byte
        if byte != 255:
            marked, length, on = marked + [on] * length, 0, not on
    marked += [on] * (12 * 80 - len(marked))
    return np.reshape(marked, (12, 80)).repeat(8, 0).repeat(8, 1)


def pictures_shown(messages):
    picture, kept = np.zeros((96, 640), np.uint8), b""

    def paint(payload, cells):
        for (plane,) in openjpeg.decompress(payload):
            np.copyto(picture, plane.astype(np.uint8), where=pixels_of(cells) if cells else True)

    for message in messages:
        kind, body = message[:1], message[9:]
        assert kind in b"HFRSKE"
        if kind == b"H":
            assert set(json.loads(body)) == {"name", "profile", "live", "frames", "format"}
        elif kind == b"F":
            flags, length = struct.unpack_from(">BI", body, 40)
            cells, payload = body[45 : 45 + length], body[45 + length :]
            assert flags < 4
            if payload:
                mask = header_of(payload)[0]
                paint(payload, cells or (b"" if flags & 1 else mask))
            kept = payload if flags & 2 else kept
            yield picture
        elif kind == b"R":
            offset, rungs, flags, length = struct.unpack_from(">IBBI", body)
            assert flags < 2 and offset <= len(kept)
            kept = kept[:offset] + body[10 + length :]
            if rungs:
                paint(truncated(kept, rungs), body[10 : 10 + length])
            if flags:
                yield picture


@pytest.mark.parametrize("background", [True, False])
def test_a_viewer_that_asks_for_nothing_new_sees_what_todays_does(tmp_path, background):
    path = store(tmp_path / "yard.mj2", yard(80, FORMAT, fps=10), quality=46, background=background)

    async def run():
        await crops.prepare()
        async with Viewer(StoredStream("yard", path, Counters()), 1e6, start=3) as viewer:
            for viewer.rate, control in [
                (1e6, {}),
                (20e3, {}),
                (40e3, {}),
                (10e3, {"seek": 9}),
                (1e6, {"pause": True}),
            ]:
                await asyncio.sleep(1.5)
                viewer.say(**control)
            await asyncio.sleep(3)
        return viewer

    viewer = simulate(run())
    shown = pictures_shown(map(bytes, viewer.messages))
    assert all(np.array_equal(a, b.planes[0]) for a, b in zip(shown, viewer.seen, strict=True))
    assert {bytes(message)[:1] for message in viewer.messages} >= {b"F", b"R"}
