from fractions import Fraction

from hypothesis import example, given
from hypothesis import strategies as st

from codec.pictures.picture import TICKS_PER_SECOND
from codec.video.decoding import ticks


@given(st.integers(-(2**62), 2**62), st.integers(1, 1001), st.integers(1, 10**9))
@example(1, 1, 2 * TICKS_PER_SECOND)
@example(3, 1, 2 * TICKS_PER_SECOND)
@example(-1, 1, 2 * TICKS_PER_SECOND)
def test_a_timestamp_becomes_the_nearest_tick(count, numerator, denominator):
    time_base = Fraction(numerator, denominator)
    assert ticks(count, time_base) == round(count * time_base * TICKS_PER_SECOND)
