"""Keeping the memory of one frame for the next."""

import ctypes

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's numbers for mallopt
_KEPT_BYTES = 32 * 2**20


def reuse_freed_memory() -> None:
    """For a process of our own. glibc hands a picture's buffers back to the system as they are
    freed, and faulting them in again for the next picture takes a tenth of the encoder's time."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, _KEPT_BYTES)
        mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_ARENA_MAX, 1)  # or each thread would keep as much again
