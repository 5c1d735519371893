"""The latest frames, by their number in the video."""

from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")

# A frame is judged once this many more have been seen.
LOOK_AHEAD = 8
# Holds the longest dissolve, with the margins from which its range is measured.
KEPT = 256


class History(Generic[Item]):
    def __init__(self) -> None:
        self._items: deque[Item] = deque(maxlen=KEPT)
        self.last = -1

    @property
    def first(self) -> int:
        return self.last + 1 - len(self._items)

    def append(self, item: Item) -> None:
        self._items.append(item)
        self.last += 1

    def __getitem__(self, frame: int) -> Item:
        """The item of that frame, or of the nearest that is held."""
        back = self.last - frame
        if back < 0:
            return self._items[-1]
        return self._items[~back if back < len(self._items) else 0]

    def span(self, start: int, stop: int) -> list[Item]:
        """The items held of frames start to stop - 1."""
        return [self[frame] for frame in range(max(start, self.first), min(stop, self.last + 1))]
