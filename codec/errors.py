"""Errors whose message is one line that a user can act on."""


class RoistreamError(Exception):
    """Bad input, a refused request or a missing dependency."""


class DamagedError(RoistreamError):
    """Stored or received bytes are corrupt or cut short."""
