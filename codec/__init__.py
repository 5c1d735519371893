"""Encoding, reading and editing video. See docs/python-api.md; all other names are private."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from codec.api import Video, decode, encode, find_scenes
    from codec.editing import cut, join, split
    from codec.errors import DamagedError, RoistreamError
    from codec.pictures.decoded import Frame
    from codec.scenes import Cut
    from codec.settings import Region, Settings

__all__ = [
    "Cut",
    "DamagedError",
    "Frame",
    "Region",
    "RoistreamError",
    "Settings",
    "Video",
    "cut",
    "decode",
    "encode",
    "find_scenes",
    "join",
    "split",
]

_HOMES = ("errors", "settings", "scenes", "editing", "api")  # the lightest first


def __getattr__(name: str) -> Any:
    """Imports late, so that --help need not wait for numpy."""
    for home in _HOMES if name in __all__ else ():
        found = getattr(importlib.import_module(f"codec.{home}"), name, None)
        if callable(found):  # and so not a submodule of that name
            return found
    raise AttributeError(f"module 'codec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
