from fractions import Fraction

import numpy as np
import pytest

from codec import wire
from codec.errors import DamagedError, RoistreamError
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View
from codec.settings import Region

FORMAT = VideoFormat(720, 576, "yuv422", True, 1, pixel_aspect=Fraction(59, 54))
MESSAGES = [
    wire.Hello("двор <1>", "roi", FORMAT, False, 795),
    wire.Status("offline", "no route"),
    wire.Sought(3),
    wire.Frame(2**40, 2**62, 36000, 14400, 0, 5000, True, False, b"cells", b"payload"),
    wire.Frame(1, 2, 3, 4, 5, 6, False, True, b"", b""),
    wire.Refine(700, 20, True, b"cells", b"data"),
    wire.Refine(0, 4, False, b"", b"", ground=True),
    wire.Ground(b"saved", b""),
    wire.Hello("yard", "roi", FORMAT, True, None, View.of(FORMAT, Region(33, 500, 900, 9), 200)),
    wire.End(),
]
STREAM = wire.PREAMBLE + b"".join(map(bytes, MESSAGES))


@pytest.mark.parametrize("piece", [1, 7, len(STREAM)])
def test_a_stream_parses_in_pieces_of_any_size(piece):
    parser = wire.Parser()
    pieces = (STREAM[at : at + piece] for at in range(0, len(STREAM), piece))
    assert [message for data in pieces for message in parser.feed(data)] == MESSAGES
    parser.finish()
    assert parser.position == len(STREAM)


def test_a_stream_cut_at_any_byte_gives_its_whole_messages():
    ends = np.cumsum([len(wire.PREAMBLE), *(len(bytes(message)) for message in MESSAGES)])
    for length in range(len(STREAM)):
        parser = wire.Parser()
        assert list(parser.feed(STREAM[:length])) == MESSAGES[: (ends[1:] <= length).sum()]
        if length not in ends:
            with pytest.raises(DamagedError, match="cut short"):
                parser.finish()


def test_a_damaged_message_costs_that_message_alone():
    parser = wire.Parser()
    with pytest.raises(DamagedError, match="checksum"):
        list(parser.feed(STREAM.replace(b"payload", b"paylaod")))
    assert list(parser.feed(b"")) == MESSAGES[4:]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"<html>", "not a roistream"),
        (b"ROIS\x02", "version 2"),
        (wire.PREAMBLE + b"F\xff\xff\xff\xff\0\0\0\0", "past the limit"),
        (
            wire.PREAMBLE + wire._framed(b"H", bytes(MESSAGES[0])[9:].replace(b"720", b"99999")),
            "limits",
        ),
    ],
)
def test_a_foreign_or_oversized_stream_is_refused_at_once(data, cause):
    with pytest.raises(RoistreamError, match=cause):
        list(wire.Parser().feed(data))


def test_unknown_kinds_and_members_are_passed_over():
    later = wire._framed(b"Z", b"new") + wire._framed(b"K", b'{"epoch": 1, "new": []}')
    assert list(wire.Parser().feed(wire.PREAMBLE + later)) == [wire.Sought(1)]


def test_fuzzed_bodies_parse_or_are_refused():
    rng, refused = np.random.default_rng(0), 0
    for _ in range(4000):
        message = bytes(MESSAGES[rng.integers(len(MESSAGES))])
        body = bytearray(message[9:])
        body[rng.integers(len(body))] = rng.choice(list(b'0-9.e"[{}n\0\xff'))
        body = body[: rng.integers(len(body))] if rng.random() < 0.2 else body
        try:
            list(wire.Parser().feed(wire.PREAMBLE + wire._framed(message[:1], bytes(body))))
        except RoistreamError:
            refused += 1
    assert 1000 < refused < 3900


def test_controls_round_trip():
    control = wire.Control(received=5, seek=0, epoch=2, pause=False, rate=5e5, mode="roi")
    assert wire.Control.parse(str(control)) == control


@pytest.mark.parametrize(
    "text", ["", "[]", '{"seek": -1}', '{"seek": "1"}', '{"rate": NaN}', '{"mode": "x"}', "[" * 999]
)
def test_bad_controls_are_refused(text):
    with pytest.raises(DamagedError):
        wire.Control.parse(text)
