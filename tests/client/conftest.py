import pytest

from tests.client.stage import write_clip


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    """40 lossless frames at 50 a second."""
    return write_clip(tmp_path_factory.mktemp("client") / "clip.mj2")
