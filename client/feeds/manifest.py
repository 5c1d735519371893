"""What a server says of a stream that can be pulled. See docs/scale-out.md."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass

from codec.errors import RoistreamError

VERSION = 1
MAX_BYTES = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Manifest:
    edition: str
    live: bool
    state: str
    detail: str
    first: int
    frames: int
    expected_frames: int | None
    complete: bool
    frame_seconds: float
    segment_frames: int
    diff_bytes: tuple[int, ...]  # of a typical frame, at 1, 2 ... layers
    key_bytes: tuple[int, ...]  # 0 where not known

    @classmethod
    def parse(cls, body: bytes) -> Manifest:
        try:
            members = json.loads(body)
            if members["version"] != VERSION:
                version = int(members["version"])
                raise RoistreamError(f"the manifest is of version {version}; upgrade roistream")
            manifest = cls(
                edition=str(members["edition"]),
                live=bool(members["live"]),
                state=str(members["state"]),
                detail=str(members["detail"]),
                first=_count(members["first"]),
                frames=_count(members["frames"]),
                expected_frames=_count(members["expected_frames"] or 0) or None,
                complete=bool(members["complete"]),
                frame_seconds=float(members["frame_seconds"]),
                segment_frames=_count(members["segment_frames"]),
                diff_bytes=tuple(map(_count, members["diff_bytes"])),
                key_bytes=tuple(map(_count, members["key_bytes"])),
            )
            if (
                re.fullmatch(r"\w[\w.]*", manifest.edition, re.ASCII)
                and 1e-6 <= manifest.frame_seconds < 1e9
                and manifest.segment_frames.bit_count() == 1
                and 0 < len(manifest.diff_bytes) == len(manifest.key_bytes) < 100
            ):
                return manifest
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            pass
        raise RoistreamError("the URL is not a stream's, or its manifest is malformed")

    def segment(self, first: int) -> range:
        """The longest segment that starts at a frame."""
        aligned = first & -first or self.segment_frames
        return range(first, first + min(aligned, self.segment_frames))


def _count(value: object) -> int:
    if type(value) is not int or not 0 <= value < 2**63:
        raise ValueError(value)
    return value
