import socket

import pytest

from codec.video.output import VideoOutput
from tests.coding import store
from tests.footage import yard


@pytest.fixture(scope="package")
def pictures():
    return yard(30)


@pytest.fixture(scope="package", params=["roi", "pixelstate"])
def profile(request):
    return request.param


@pytest.fixture(scope="package")
def stored(tmp_path_factory, pictures, profile):
    return store(tmp_path_factory.mktemp(profile) / "yard.mj2", pictures, profile=profile)


@pytest.fixture(scope="package")
def video(tmp_path_factory, pictures):
    path = tmp_path_factory.mktemp("video") / "yard.y4m"
    with VideoOutput(path, pictures[0].format) as output:
        for picture in pictures:
            output.write(picture)
    return path


@pytest.fixture
def absent_camera():
    """A port of our own that refuses connections."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"rtsp://admin:hunter2@127.0.0.1:{reserved.getsockname()[1]}/gate"
