import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.pictures.picture import TICKS_PER_SECOND
from server.capture.clock import Captured, LiveClock
from tests.footage import yard

PICTURE = yard(1)[0]


def seconds(clock, camera, arrived):
    ticks = None if camera is None else round(camera * TICKS_PER_SECOND)
    return clock.stamp(Captured(lambda: PICTURE, ticks, arrived)).time_ticks / TICKS_PER_SECOND


def test_jitter_is_ignored_and_gaps_follow_the_wall_clock():
    clock = LiveClock()
    pictures = [(7, 100), (7.04, 100.2), (7.08, 100.21), (7.12, 105), (0, 105.5), (900, 106)]
    assert [seconds(clock, *captured) for captured in pictures] == [0, 0.04, 0.08, 5, 5.5, 6]
    clock.disconnect()
    assert seconds(clock, 900.04, 106.5) == 6.5


@pytest.mark.parametrize("rate", [0.9, 1.1])
def test_a_drifting_camera_stays_near_the_wall_clock(rate):
    clock = LiveClock()
    assert all(abs(seconds(clock, rate * n / 25, n / 25) - n / 25) < 1.001 for n in range(2000))


@given(st.lists(st.tuples(st.none() | st.floats(-1e9, 1e9), st.floats(0, 10))))
def test_times_always_rise(pictures):
    clock, now, last = LiveClock(), 0, -1
    for camera, pause in pictures:
        now += pause
        time = seconds(clock, camera, now)
        assert time > last
        last = time


def test_a_slow_camera_has_long_frames_and_a_stall_has_not():
    def durations(*arrivals):
        clock = LiveClock()
        return [clock.stamp(Captured(lambda: PICTURE, None, at)).duration_ticks for at in arrivals][
            1:
        ]

    assert durations(0, 4, 8, 12) == [n * TICKS_PER_SECOND for n in (1, 4, 4)]
    assert durations(0, 0.5, 9) == [TICKS_PER_SECOND / 2, TICKS_PER_SECOND]


def test_a_dropped_picture_is_never_made_and_a_spoilt_one_is_replaced():
    clock, made = LiveClock(max_fps=10), []

    def captured(n):
        return Captured(lambda: made.append(n) or (None if n == 6 else PICTURE), n * 12000, n / 30)

    pictures = list(filter(None, (clock.stamp(captured(n)) for n in range(12))))
    assert made == [0, 3, 6, 7, 10]
    assert [picture.time_ticks / 12000 for picture in pictures] == [0, 3, 7, 10]
    assert [picture.duration_ticks / 12000 for picture in pictures] == [3, 3, 4, 3]
