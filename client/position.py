"""Where a viewer is in its stream."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class Position:
    index: int
    wall_us: int | None = None  # the same frame, by a camera's clock
    frame_us: int = 0  # how long the frame last shown lasts
    in_past: bool = False  # of a recorded camera, where only `wall_us` names a frame
    awaited: bool = True  # the frame is yet to be shown

    def at_frame(self, index: int) -> Position:
        return replace(self, index=max(index, 0), in_past=False, awaited=True)

    def at_time(self, wall_us: int) -> Position:
        return replace(self, wall_us=max(wall_us, 0), in_past=True, awaited=True)

    def following(self) -> Position:
        wall_us = None if self.wall_us is None else self.wall_us + self.frame_us
        return replace(self, index=self.index + 1, wall_us=wall_us)
