from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from codec.errors import RoistreamError
from codec.pictures.picture import Picture, VideoFormat
from codec.video import sheet


def grey(level, aspect=1):
    video_format = VideoFormat(8, 8, "gray", full_range=True, pixel_aspect=Fraction(aspect))
    return "a label", Picture(video_format, (np.full((8, 8), level, np.uint8),))


def drawn(tmp_path, labelled):
    sheet.write_sheet(tmp_path / "a.png", labelled)
    with Image.open(tmp_path / "a.png") as image:
        return np.asarray(image)[..., 0]


def test_too_many_pictures_are_thinned_evenly(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(sheet, "MAX_TILES", 4)
    pixels = drawn(tmp_path, (grey(100 + 10 * index) for index in range(14)))
    assert pixels[100, 120::248].tolist() == [100, 140, 180, 220]
    assert "1 in 4" in caplog.text


def test_pixels_that_are_not_square_are_drawn_in_proportion(tmp_path):
    white = drawn(tmp_path, [grey(255, aspect=2)]) == 255
    assert (white.sum(axis=1).max(), white.sum(axis=0).max()) == (240, 120)


def test_no_pictures_leave_no_file(tmp_path):
    with pytest.raises(RoistreamError, match="no picture"):
        sheet.write_sheet(tmp_path / "a.png", [])
    assert list(tmp_path.iterdir()) == []
