from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.video.timing import MAX_STEP_TICKS, Stamped, retimed
from tests.footage import yard

PICTURE = yard(1)[0]
MS = 360


def times_ms(pts, warn=pytest.fail):
    frames = [
        Stamped(lambda: PICTURE, None if t is None else round(t * MS), None, 40 * MS) for t in pts
    ]
    return [picture.time_ticks / MS for picture in retimed(frames, warn)]


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([1075, 1115, 1155], [0, 40, 80]),
        ([0, 40, 120, 200, 60_200], [0, 40, 120, 200, 60_200]),
        ([None, None, None], [0, 40, 80]),
        ([0, None, 100, 150], [0, 50, 100, 150]),
        ([0, 50, 50, 150, 200], [0, 50, 100, 150, 200]),
        ([0, 50, 900_000, 150, 200], [0, 50, 100, 150, 200]),
        ([0, 50, -900_000, 150, 200], [0, 50, 100, 150, 200]),
        ([5000, 5050, 0, 50, 100], [0, 50, 90, 140, 190]),
        ([0, 50, 1e9, 1e9 + 50], [0, 50, 90, 140]),
    ],
)
def test_times(stamps, expected):
    assert times_ms(stamps) == expected


def test_an_absurd_rate_becomes_25():
    said = []
    assert times_ms([n / 90 for n in range(8)], said.append) == [n * 40 for n in range(8)]
    assert len(said) == 1


claims = st.none() | st.integers(-50_000, 50_000) | st.integers(-(2**63), 2**63)


@given(st.lists(st.tuples(claims, claims, claims), max_size=20))
def test_any_claims_give_each_frame_once_end_to_end(claimed):
    pictures = list(retimed([Stamped(lambda: PICTURE, *each) for each in claimed], lambda _: None))
    durations = [picture.duration_ticks for picture in pictures]
    assert len(pictures) == len(claimed)
    assert all(0 < duration <= MAX_STEP_TICKS for duration in durations)
    assert [picture.time_ticks for picture in pictures] == [0, *accumulate(durations)][:-1]


def test_regular_timestamps_need_only_the_next_frame():
    frames = iter([Stamped(lambda: PICTURE, n * 40 * MS, None, 40 * MS) for n in range(9)])
    next(retimed(frames, pytest.fail))
    assert len(list(frames)) == 7
