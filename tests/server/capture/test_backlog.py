import av
import pytest

from codec.errors import RoistreamError
from server.capture.backlog import Arrival, Backlog


def left_of(count, key_interval):
    backlog = Backlog()
    for number in range(count):
        packet = av.Packet(b"x")
        packet.pts, packet.is_keyframe = number, number % key_interval == 0
        backlog.put(Arrival(packet, number / 25), independent=False)
    return [arrival.packet.pts for arrival in iter(lambda: backlog.take(0), None)]


def test_a_short_burst_is_kept_whole():
    assert left_of(10, 4) == list(range(10))


def test_a_long_backlog_is_shed_up_to_a_keyframe():
    assert left_of(53, 25) == [50, 51, 52]


def test_a_backlog_with_no_keyframe_is_bounded():
    assert left_of(1500, 5000) == []


def test_the_end_comes_after_the_last_packet():
    backlog = Backlog()
    backlog.put(Arrival(av.Packet(b"x"), 0), independent=True)
    backlog.end(RoistreamError("gone"))
    assert backlog.take(0).packet.size == 1
    with pytest.raises(RoistreamError, match="gone"):
        backlog.take(0)
