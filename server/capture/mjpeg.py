"""Finding the JPEG pictures in an MJPEG stream.

Small cameras get boundaries, lengths and part headers wrong in every way, so none is read. The
pictures' own markers (T.81 B.1) say where each ends, as soon as its last byte has come.
"""

import re
from collections.abc import Iterable, Iterator

from codec.errors import RoistreamError

MAX_PICTURE_BYTES = 64 * 2**20
START, END = b"\xff\xd8\xff", b"\xff\xd9"
_SOI, _EOI, _SOS = 0xD8, 0xD9, 0xDA
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")  # not a stuffed byte, a fill or a restart


def split_jpegs(chunks: Iterable[bytes]) -> Iterator[bytes]:
    data = bytearray()  # starts with a picture, while `inside`
    at = 0
    inside = has_scan = marks_ends = False
    for chunk in chunks:
        data += chunk
        while True:
            if not inside:
                if (start := data.find(START)) < 0:
                    del data[: 1 - len(START)]
                    break
                del data[:start]
                at, inside, has_scan = 2, True, False
            if not (marker := _MARKER.search(data, at)):
                at = max(at, len(data) - 1)
                break
            at, code = marker.start(), data[marker.end() - 1]
            if code in (_SOI, _EOI):
                end = marker.end() if code == _EOI else at
                marks_ends |= code == _EOI
                # With no end it was cut short, unless this camera never sends one.
                if has_scan and (code == _EOI or not marks_ends):
                    yield bytes(data[:end])
                del data[:end]
                inside = False
            elif at + 4 <= len(data):  # a segment is passed over whole, with any thumbnail in it
                at += 2 + int.from_bytes(data[at + 2 : at + 4])
                has_scan |= code == _SOS
            else:
                break
        if len(data) > MAX_PICTURE_BYTES:
            raise RoistreamError(f"a picture is over the limit of {MAX_PICTURE_BYTES >> 20} MiB")
