"""Ages and sizes as users write them."""

import re

from codec.errors import RoistreamError

_NUMBER = r"(\d{1,15}(?:\.\d+)?)\s*"
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}


def parse_age(text: str) -> float:
    """Seconds, from `90s`, `30m`, `12h`, `7d` or `2w`."""
    match = re.fullmatch(_NUMBER + "([smhdw])", text.strip())
    if not match or not float(match[1]):
        raise RoistreamError(f"an age is a number and s, m, h, d or w, like 7d, not {text!r}")
    return float(match[1]) * _SECONDS[match[2]]


def parse_size(text: str) -> int:
    """Bytes, from `500M` or `20G` (powers of 1000), or `20GiB` (powers of 1024)."""
    match = re.fullmatch(_NUMBER + "(?:([kmgt])(i?)b?|b)", text.strip().lower())
    size = 0
    if match:
        size = int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))
    if size < 1:
        raise RoistreamError(f"a size is a number and K, M, G or T, like 20G, not {text!r}")
    return size
