"""Each stage of the link estimator alone, and then the link that feeds them."""

import pytest

from codec.support.throughput import FIRST_GUESS_BYTES_PER_SECOND
from server.delivery.link import Backoff, DeliveryRate, Link, MinRoundTrip


def test_the_round_trip_is_the_least_sample_and_ignores_queueing_delay():
    trip = MinRoundTrip()
    for now, seconds in enumerate([0.1, 0.5, 0.08, 0.9]):
        trip.sample(seconds, now, probe=True)
    assert trip.seconds == 0.08


def test_only_a_probe_raises_an_expired_round_trip():
    trip = MinRoundTrip()
    trip.sample(0.02, 0, probe=True)
    trip.sample(0.3, 40, probe=False)
    assert trip.seconds == 0.02
    trip.sample(0.2, 41, probe=True)
    assert trip.seconds == 0.2


def saturate(delivery, rate, start, seconds):
    """Messages of 5 kB, back to back."""
    now = start
    while now < start + seconds:
        now += 5000 / rate
        delivery.sample(5000, 5000 / rate, now)
    return now


@pytest.mark.parametrize(("before", "after"), [(1e6, 1e5), (1e5, 1e6), (1e4, 1e6)])
def test_the_delivery_rate_follows_a_step_in_capacity_within_its_memory(before, after):
    delivery = DeliveryRate()
    now = saturate(delivery, before, 0, 3)
    assert delivery.rate == pytest.approx(before)
    saturate(delivery, after, now, 1.5)  # five time constants
    assert delivery.rate == pytest.approx(after, rel=0.1)


def test_an_application_limited_sample_raises_the_rate_and_never_lowers_it():
    delivery = DeliveryRate()
    delivery.sample(100, 0.01, 0)
    assert delivery.rate == FIRST_GUESS_BYTES_PER_SECOND
    now = saturate(delivery, 1e5, 0, 1)
    delivery.sample(100, 0.01, now)
    assert delivery.rate == pytest.approx(1e5)
    delivery.sample(1000, 0.005, now)
    assert delivery.rate > 1.01e5


def test_backoff_doubles_up_to_a_limit_and_resets_after_a_quiet_spell():
    backoff, now, lengths = Backoff(), 0, []
    for _ in range(7):
        backoff.fail(now)
        backoff.fail(now + 1)  # during the backoff, so it does not count
        lengths.append(backoff.until - now)
        now = backoff.until
    assert lengths == [2, 4, 8, 16, 32, 60, 60]
    backoff.fail(now + 100)
    assert backoff.until == now + 102


def measured(rate=1e5, round_trip=0.1):
    """A link that has carried a greeting and then, from time 1, ten messages at once."""
    link = Link()
    link.sent(50, 0)
    link.received(50, round_trip)
    for _ in range(10):
        link.sent(5000, 1)
    for count in range(1, 11):
        now = 1 + round_trip + count * 5000 / rate
        link.received(50 + count * 5000, now)
        link.shown(50 + count * 5000, now)
    return link


@pytest.mark.parametrize("round_trip", [0.001, 0.1, 0.8])
def test_propagation_delay_is_not_taken_for_a_low_rate(round_trip):
    assert measured(round_trip=round_trip).rate(3) == pytest.approx(1e5)


def test_the_queueing_delay_is_the_bytes_in_flight_over_the_rate():
    link = measured()
    link.sent(30_000, 5)
    assert [link.backlog(now) for now in (5, 5.2)] == pytest.approx([0.3, 0.1])


def test_an_overdue_acknowledgement_lowers_the_rate_and_then_closes_the_window():
    link = measured()
    link.sent(5000, 5)
    assert (link.rate(5.5), link.blocked(5.5)) == (pytest.approx(5000 / 0.4), False)
    assert link.blocked(5.7)
    link.received(link.position, 5.8)
    assert link.idle and not link.blocked(5.8)


def test_a_cap_paces_a_link_that_gives_no_acknowledgements():
    link = Link(1000, acknowledged=False)
    link.sent(500, 0)
    link.sent(500, 0)
    assert (link.rate(0), link.backlog(0.25), link.backlog(2), link.idle) == (1000, 0.75, 0, True)


@pytest.mark.parametrize(("queued", "behind"), [(1, False), (2, True)])
def test_a_decoder_is_behind_only_if_pictures_queue_for_it(queued, behind):
    link = Link()
    for _ in range(queued):
        link.sent(5000, 0)
    link.received(link.position, 0.1)
    assert link.blocked(0.4) == behind
    link.shown(5000, 0.4)
    assert (link.decoder_behind(1), link.decoder_behind(3)) == (behind, False)
