"""The viewer: `watch` gives a stream's pictures. See docs/client.md."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from client.api import watch
    from client.shown import Shown
    from client.viewer import Viewer

__all__ = ["Shown", "Viewer", "watch"]
_MODULES = {"Shown": "shown", "Viewer": "viewer", "watch": "api"}


def __getattr__(name: str) -> Any:
    """Imports late, so that --help need not wait for numpy."""
    if name not in __all__:
        raise AttributeError(f"module 'client' has no attribute {name!r}")
    return getattr(importlib.import_module(f"client.{_MODULES[name]}"), name)
