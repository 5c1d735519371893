import numpy as np
import pytest

from server.capture.demo import FORMAT, FPS, DemoScene


@pytest.fixture(scope="module")
def scene():
    return DemoScene()


@pytest.mark.parametrize("index", [0, 77, 10**9])
def test_any_frame_is_the_same_on_every_run(scene, index):
    picture = scene.picture(index)
    assert picture.time_ticks == index * picture.duration_ticks
    assert tuple(plane.shape for plane in picture.planes) == FORMAT.plane_shapes
    assert all(plane.flags.c_contiguous and plane.flags.writeable for plane in picture.planes)
    assert all(map(np.array_equal, picture.planes, DemoScene().picture(index).planes))


def test_a_small_share_always_moves(scene):
    for index in range(0, 60 * FPS, 37):
        before, after = (scene.picture(index + n).planes[0].astype(int) for n in (0, 1))
        cells = (np.abs(after - before) > 6).reshape(45, 8, 80, 8).any(axis=(1, 3))
        assert 0.02 < cells.mean() < 0.1


def test_a_car_parks_and_leaves(scene):
    def bay(seconds):
        return scene.picture(seconds * FPS).planes[0][210:228, 290:370].astype(int)

    assert np.array_equal(bay(6), bay(14))
    assert np.array_equal(bay(0), bay(22))
    assert np.abs(bay(6) - bay(0)).mean() > 20
