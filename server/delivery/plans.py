"""What the planner is given and what it decides, and what a frame's rungs are worth."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from codec.profile import NO_BASE, FrameInfo
from codec.roi.hints import error_of
from server.delivery.ledger import NO_CELLS, Errors, Indices

# Whole cells that diffs have left alone for long: only the last rung of a repair is better.
AGED_PLANES = 0.125
AGED = float(np.float32(error_of(AGED_PLANES)))


class Budget(NamedTuple):
    bytes: float  # that this frame and a slice of repair may take
    idle_bytes: float  # of those, what the link would otherwise leave unused
    decoder_behind: bool = False


class Send(NamedTuple):
    rungs: int
    key: bool
    cells: Indices | None = None  # None is a diff's own mask, or all of a keyframe
    saved: Indices = NO_CELLS  # first copied to the viewer's ground
    restored: Indices = NO_CELLS  # and then from it
    keep: bool = False  # a repair goes on from this keyframe
    resolutions: int | None = None  # leaves the finer ones out of every layer


class Slice(NamedTuple):
    """Bytes start..end-1 of the repair's frame, after which its first `rungs` paint."""

    start: int
    end: int
    rungs: int = 0
    cells: Indices = NO_CELLS  # of the picture
    ground: Indices = NO_CELLS


def fitting_rungs(info: FrameInfo, allowance: float, fewest: int, most: int) -> int:
    return min(max(bisect_right(info.rung_bytes, allowance), fewest), most)


def fitting_key(info: FrameInfo, allowance: float) -> tuple[Send, int]:
    """The best keyframe of a standalone frame that fits, or else the smallest, and its size."""
    sizes = info.rung_bytes
    fewest = 1 if info.base == NO_BASE else min(info.diff_rungs + 1, len(sizes))
    rungs = fitting_rungs(info, allowance, fewest, len(sizes))
    best = Send(rungs, key=True), sizes[rungs - 1]
    # The background comes after all of a large diff, unless both give up resolution.
    edges = (0, *sizes)
    for resolutions in range(info.resolutions - 1, 0, -1) if fewest > 1 else ():
        rungs = info.diff_rungs + resolutions
        size = sum(edges[at + resolutions] - edges[at] for at in range(0, rungs, info.resolutions))
        if allowance < best[1] > size:
            best = Send(rungs, key=True, resolutions=resolutions), size
    return best


def error_after(info: FrameInfo, rungs: int) -> float:
    """Of the cells that the last rung is for. Within a layer, it falls evenly with the bytes."""
    done = rungs % info.resolutions
    if not done or rungs % (4 * info.resolutions) < info.resolutions:
        return error_of(info.rung_coarseness[rungs - 1])
    before, after = rungs - done - 1, rungs - done - 1 + info.resolutions
    start, end = error_of(info.rung_coarseness[before]), error_of(info.rung_coarseness[after])
    sizes = info.rung_bytes
    share = (sizes[rungs - 1] - sizes[before]) / (sizes[after] - sizes[before])
    return start + (end - start) * share


def first_layer_planes(info: FrameInfo) -> float:
    """How many bit-planes the frame's first layer lacks."""
    return info.rung_coarseness[info.resolutions - 1]


def key_errors(info: FrameInfo, rungs: int, roi: Indices, count: int) -> Errors:
    """The error of each of `count` cells in a standalone frame's first rungs."""
    error = error_of(info.rung_coarseness[rungs - 1])
    if info.base == NO_BASE:
        return np.full(count, error, np.float32)
    past_diff = rungs > info.diff_rungs
    errors = np.full(count, error if past_diff else np.inf, np.float32)
    if rungs < len(info.rung_bytes):  # the background layers still add to the ROI's fringe
        errors[roi] = AGED if past_diff else max(error, AGED)
    return errors
