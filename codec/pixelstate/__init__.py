"""The pixel-state profile, for fixed cameras. docs/pixelstate.md gives the method."""

from codec.pixelstate.profile import PixelStateProfile
from codec.profile import Profile

PROFILE: Profile = PixelStateProfile()

__all__ = ["PROFILE"]
