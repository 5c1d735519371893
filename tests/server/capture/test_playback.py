from types import SimpleNamespace

import pytest

from codec.pictures.picture import TICKS_PER_SECOND
from codec.video.reduction import LazyPicture
from server.capture import playback
from server.capture.clock import LiveClock
from tests.footage import yard


def test_hold_ups_do_not_add_up_to_a_timeline_that_is_behind_the_clock(monkeypatch):
    host = SimpleNamespace(now=0.0, monotonic=lambda: host.now)

    def wait(seconds):
        host.now += max(seconds, 0)

    monkeypatch.setattr(playback, "time", host)
    pictures = (LazyPicture(lambda: yard(1)[0], number * 14400) for number in range(20))
    clock = LiveClock()
    for number, captured in enumerate(playback.paced(pictures, SimpleNamespace(wait=wait))):
        assert clock.stamp(captured).time_ticks / TICKS_PER_SECOND == pytest.approx(host.now)
        host.now += 0.4 * (number % 5 == 2)
    assert host.now == pytest.approx(4 * 0.4 + 15 * 0.04)
