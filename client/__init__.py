"""The viewer: `watch` gives a stream's pictures. See docs/client.md."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from client.shown import Shown
    from client.viewer import Viewer, watch

__all__ = ["Shown", "Viewer", "watch"]


def __getattr__(name: str) -> Any:
    """Imports late, so that --help need not wait for numpy."""
    if name not in __all__:
        raise AttributeError(f"module 'client' has no attribute {name!r}")
    from client import viewer

    return getattr(viewer, name)
