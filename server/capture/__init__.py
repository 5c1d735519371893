"""Live sources: network cameras, local cameras, looped files and the demo scene."""

from server.capture.supervisor import Capture

__all__ = ["Capture"]
