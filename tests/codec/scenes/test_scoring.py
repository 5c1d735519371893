from benchmarks.scenes import f1, score
from codec.scenes import Cut


def test_a_transition_takes_one_call_within_a_frame_of_its_range():
    counts = score([Cut(10), Cut(30, "dissolve", 20, 40), Cut(60)], [11, 19, 35, 62])
    assert (counts["found"], counts["false"], counts["missed"]) == (2, 2, 1)
    assert f1(counts) == 4 / 7
