from codec.support.pacing import Pacer


def test_the_first_frame_is_due_at_once_and_the_rest_follow_it():
    pacer = Pacer()
    assert not pacer.running
    assert pacer.delay(7, now=100) == 0
    assert pacer.delay(8, now=100.25) == 0.75
    assert pacer.delay(9, now=500) == -398
    assert pacer.position(103) == 10


def test_it_does_not_rush_after_a_hold_up():
    pacer = Pacer(max_lag=1)
    pacer.start(0, now=0)
    assert pacer.delay(1, now=2) == -1
    assert pacer.delay(2, now=10) == 0
    assert pacer.delay(3, now=10) == 1


def test_it_does_not_stall_at_a_jump_in_the_timestamps():
    pacer = Pacer(max_lead=5)
    pacer.start(0, now=0)
    assert pacer.delay(5, now=0) == 5
    assert pacer.delay(3600, now=5) == 0
    assert pacer.delay(3601, now=5) == 1


def test_postponing_moves_a_running_pacer_only():
    pacer = Pacer()
    pacer.start(0, now=0)
    pacer.postpone(2)
    assert pacer.delay(1, now=0) == 3
    pacer.stop()
    pacer.postpone(2)
    assert pacer.delay(1, now=0) == 0
