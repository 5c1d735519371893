"""Sizes past which input is refused, before anything is allocated for it."""

MAX_SIDE_PIXELS = 16384
MAX_PICTURE_PIXELS = 8192 * 4320
MAX_FRAME_BYTES = 256 * 2**20
