import math

import pytest

from codec.support.throughput import FIRST_GUESS_BYTES_PER_SECOND, Throughput


def test_the_first_transfer_replaces_the_guess():
    link = Throughput(1)
    assert (link.measured, link.rate) == (False, FIRST_GUESS_BYTES_PER_SECOND)
    link.add(1000, 0.5, now=0)
    assert (link.measured, link.rate) == (True, 2000)


@pytest.mark.parametrize(
    "now, fade, weight", [(0, None, 1), (2, None, 1 / math.e), (200, None, 0), (0, 0.5, 0.5)]
)
def test_older_transfers_count_for_less(now, fade, weight):
    link = Throughput(2)
    link.add(1000, 1, now=0)
    link.add(5000, 1, now, fade)
    assert link.rate == pytest.approx((1000 * weight + 5000) / (weight + 1))


def test_an_instant_transfer_gives_a_finite_rate():
    link = Throughput(1)
    link.add(1000, 0, now=0)
    assert link.rate == pytest.approx(1e6)
