"""Contact sheets: labelled thumbnails on one PNG."""

import logging
from collections.abc import Iterable
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from codec.errors import RoistreamError
from codec.pictures.picture import Picture
from codec.support.atomic import replacing
from codec.video.convert import to_rgb

MAX_TILES = 600
_COLUMNS = 6
_TILE_SIDE = 240
_GAP = 8
_LABEL_HEIGHT = 20
_PAPER, _INK = "#181818", "#e8e8e8"


def check_sheet_path(path: str | Path) -> None:
    """Refuse a bad name before the work of finding the pictures."""
    if Path(path).suffix.lower() != ".png":
        raise RoistreamError(f"{path}: a sheet is a PNG, so its name must end in .png")
    if not Path(path).parent.is_dir():
        raise RoistreamError(f"{Path(path).parent}: no such folder")


def write_sheet(path: str | Path, labelled_pictures: Iterable[tuple[str, Picture]]) -> None:
    """Draw the pictures in rows. Of more than MAX_TILES, an evenly spaced choice is drawn."""
    check_sheet_path(path)
    tiles: list[Image.Image] = []
    stride = 1
    for index, (label, picture) in enumerate(labelled_pictures):
        if index % stride == 0:
            tiles.append(_tile(label, picture))
        if len(tiles) > MAX_TILES:
            tiles, stride = tiles[::2], stride * 2
    if not tiles:
        raise RoistreamError(f"{path}: there is no picture to put on the sheet")
    if stride > 1:
        logging.getLogger(__name__).warning(
            "a sheet holds %d pictures at most, so this one shows 1 in %d", MAX_TILES, stride
        )
    across = max(tile.width for tile in tiles) + _GAP
    down = max(tile.height for tile in tiles) + _GAP
    columns, rows = min(_COLUMNS, len(tiles)), -(-len(tiles) // _COLUMNS)
    sheet = Image.new("RGB", (columns * across + _GAP, rows * down + _GAP), _PAPER)
    for index, tile in enumerate(tiles):
        row, column = divmod(index, columns)
        sheet.paste(tile, (_GAP + column * across, _GAP + row * down))
    with replacing(Path(path)) as temporary:
        sheet.save(temporary, "PNG")


def _tile(label: str, picture: Picture) -> Image.Image:
    shown = (float(picture.format.width * picture.format.pixel_aspect), picture.format.height)
    width, height = (max(1, round(side * _TILE_SIDE / max(shown))) for side in shown)
    thumbnail = Image.fromarray(to_rgb(picture)).resize((width, height), reducing_gap=2)
    tile = Image.new("RGB", (_TILE_SIDE, height + _LABEL_HEIGHT), _PAPER)
    tile.paste(thumbnail, ((_TILE_SIDE - width) // 2, 0))
    ImageDraw.Draw(tile).text(
        (_TILE_SIDE // 2, height + 3), label, _INK, ImageFont.load_default(13), anchor="ma"
    )
    return tile
