import numpy as np
import pytest

from codec.pictures.picture import Picture, VideoFormat
from codec.scenes.statistical import MEASURES
from tests.codec.scenes.shots import flat, pictures, watch


def test_each_measure_of_a_known_colour():
    planes = tuple(np.full((8, 8), level, np.uint8) for level in (120, 60, 30))
    picture = Picture(VideoFormat(8, 8, "rgb"), planes)
    grey = (0.299 * 120 + 0.587 * 60 + 0.114 * 30) / 255
    expected = {"threshold": 0, "diffusion": grey, "brightness": grey, "saturation": 0.75}
    assert {name: f(picture) for name, f in MEASURES.items()} == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("risk", [0.05, 0.1])
def test_the_risk_is_the_share_of_frames_called(risk):
    levels = np.random.default_rng(0).uniform(0, 255, 4000)
    cuts, _ = watch(pictures(flat(level, 1)[0] for level in levels), "brightness", risk=risk)
    assert len(cuts) / len(levels) == pytest.approx(risk, rel=0.25)


def test_only_the_default_sees_a_cut_that_keeps_the_share_of_white():
    stripes = np.indices((96, 128))[0] // 8 % 2 * 255
    video = pictures([stripes] * 30 + [np.indices((96, 128))[1] // 8 % 2 * 255] * 5)
    assert watch(video, "threshold")[0] == []
    assert [cut.frame for cut in watch(video)[0]] == [30]
