import pytest

from codec.errors import DamagedError
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View
from codec.settings import Region

FORMAT = VideoFormat(1001, 600)


def test_a_view_is_cut_to_the_picture_and_its_area_grows_to_whole_samples():
    view = View.of(FORMAT, Region(901, 17, 500, 30))
    assert (view.region, view.area) == (Region(901, 17, 100, 30), Region(896, 16, 105, 32))
    assert View.of(FORMAT, Region(1001, 0, 5, 5)) == View.of(FORMAT)


@pytest.mark.parametrize(
    ("width", "halvings"), [(None, 0), (2000, 0), (401, 0), (400, 1), (200, 2), (1, 3)]
)
def test_halving_never_leaves_a_view_narrower_than_it_is_shown(width, halvings):
    assert View.of(FORMAT, Region(0, 0, 800, 600), width).halvings == halvings


@pytest.mark.parametrize(
    "wrong",
    [
        {"area": [8, 0, 64, 64]},
        {"area": [0, 0, 2048, 64]},
        {"view": [60, 0, 16, 16]},
        {"view": [0, 0, 0, 16]},
        {"view": "0,0,16,16"},
        {"halvings": 4},
        {"halvings": None},
    ],
)
def test_a_view_that_does_not_fit_is_refused(wrong):
    members = {"view": [16, 0, 16, 16], "area": [0, 0, 64, 64], "halvings": 1}
    assert View.from_json(members, FORMAT).halvings == 1
    with pytest.raises(DamagedError):
        View.from_json(members | wrong, FORMAT)
