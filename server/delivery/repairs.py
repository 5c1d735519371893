"""Whether repairs pay, and how much of a link they should take from diffs."""

import math

import numpy as np

from codec.pictures.cells import TILE_CELLS, Grid, tile_sums
from codec.support.hot_loops import hot_loop
from server.delivery.ledger import Errors, Indices
from server.delivery.plans import AGED

# A repair takes part of a full link if a byte of it mends more than a byte more of each diff, and
# takes more for each doubling of that ratio. One that is under way goes on for a little less.
_LEAST_SHARE, _SHARE_PER_DOUBLING, _LARGEST_SHARE = 0.3, 0.1, 0.6
_FINISHING_DOUBLINGS = 1.0
_DIFF_WORTH = 25.0  # the frames for which a diff's error counts, with the trail that it leaves
# A repaired cell lasts until it changes, which is judged from so many frames; at first, from none.
_REMEMBERED_FRAMES, _ASSUMED_QUIET_FRAMES = 200, 100
_NEW_REPAIR_ADVANTAGE = 4.0
_COARSE_BLOCKS_SHARE = 0.2  # of a frame's bytes: what even one tile drags along


def tile_share(cells: Grid) -> float:
    """The share of the finest code-blocks that those cells need."""
    tiles = tile_sums(cells)
    return np.count_nonzero(tiles) / tiles.size


class RepairPolicy:
    """Compares what a byte mends: the error that it removes, times the frames that this lasts."""

    def __init__(self, count: int) -> None:
        self.repaired_bytes = 0.0  # in this view; the first frame's worth is always granted
        self._diff_worth = 0.0  # of a byte more of each diff, smoothed
        self._changes = np.zeros(count, np.float32)  # how often each cell has changed
        self._frames = float(_ASSUMED_QUIET_FRAMES)  # in so many frames

    def note_change(self, cells: Indices) -> None:
        _count(self._changes, cells)
        self._frames += 1

    def note_diff(self, painted: int, error: float, size: int) -> None:
        worth = _DIFF_WORTH * painted * (error + 1) / size
        self._diff_worth += (worth - self._diff_worth) * (0.3 if self._diff_worth else 1)

    def weigh(
        self, errors: Errors, inside: Grid, whole_bytes: float, going: tuple[Errors, int] | None
    ) -> tuple[bool, float]:
        """Whether a new repair beats the one under way, and the better one's share of a full link.

        `going` has the errors of that repair's source, and the bytes that are left of it.
        """
        if self._frames > _REMEMBERED_FRAMES:
            self._changes /= 2
            self._frames /= 2
        source, bytes_left = going or (errors, 1)
        tiles = np.zeros((2, *(-(-count // TILE_CELLS) for count in inside.shape)), np.bool_)
        owed, mendable = _survey(errors, source, self._changes, inside.shape[1], tiles)
        owed_tiles, coarse_tiles = map(np.count_nonzero, tiles)
        needed = (coarse_tiles or owed_tiles) / tiles[0].size
        needed *= inside.size / np.count_nonzero(inside)
        worth = owed * self._frames / (whole_bytes * min(needed + _COARSE_BLOCKS_SHARE, 1))
        start_anew = worth > 0
        if going:
            going_on = mendable * self._frames / bytes_left
            start_anew = worth > _NEW_REPAIR_ADVANTAGE * going_on
            worth = max(worth, going_on)
        doublings = -math.inf
        if coarse_tiles and worth:
            doublings = math.log2(worth / self._diff_worth) if self._diff_worth else math.inf
        # A repair that crawls is stale when it arrives, so it gets a fair share or none.
        pays = doublings > (-_FINISHING_DOUBLINGS if going and not start_anew else 0)
        share = min(_LEAST_SHARE + _SHARE_PER_DOUBLING * max(doublings, 0), _LARGEST_SHARE)
        first = coarse_tiles and self.repaired_bytes < whole_bytes
        return start_anew, share if pays or first else 0.0


@hot_loop
def _count(counts: Errors, cells: Indices) -> None:
    for cell in cells:
        counts[cell] += 1


@hot_loop
def _survey(
    errors: Errors, source: Errors, changes: Errors, columns: int, tiles: Grid
) -> tuple[float, float]:
    """All the error, and what the source would mend, each cell's over how often it changes.

    Marks the tiles that have any error, and then those that are coarse.
    """
    owed, mendable = 0.0, 0.0
    for row in range(len(errors) // columns):
        for column in range(columns):
            cell = row * columns + column
            error = np.float64(errors[cell])
            if error > 0:
                lasting = 1 / (np.float64(changes[cell]) + 1)
                owed += error * lasting
                if error > source[cell]:
                    mendable += (error - source[cell]) * lasting
                tiles[0, row // TILE_CELLS, column // TILE_CELLS] = True
                if error > AGED:
                    tiles[1, row // TILE_CELLS, column // TILE_CELLS] = True
    return owed, mendable
