import io

import av
import numpy as np
import pytest
from PIL import Image

from codec.pictures.picture import VideoFormat
from tests.coding import store
from tests.footage import from_rgb
from tests.server.running import site

ORANGE = (200, 120, 40)


@pytest.mark.parametrize("layout", ["yuv420", "yuv422", "yuv444", "rgb"])
async def test_a_jp2_frame_has_its_true_colour_in_other_programs(tmp_path, layout):
    picture = from_rgb(np.full((48, 64, 3), ORANGE, np.uint8), VideoFormat(64, 48, layout, True))
    async with site(store(tmp_path / "yard.mj2", [picture])) as server:
        bare, boxed = [await server.get(f"/streams/yard/frames/0.{s}") for s in ("j2k", "jp2")]
    assert boxed.content_type == "image/jp2"
    assert bare.body.startswith(b"\xff\x4f") and bare.body in boxed.body
    assert Image.open(io.BytesIO(boxed.body)).convert("RGB").getpixel((9, 9)) == pytest.approx(
        ORANGE, abs=4
    )
    with av.open(io.BytesIO(boxed.body)) as container:
        assert next(container.decode()).format.is_rgb == (layout == "rgb")
