"""The encoder's part: looks at a few pictures a second, and notes what moves in them.

A picture is reduced to the mean brightness of small squares, each of which has a reference. What
a change of light cannot explain, and what stands out from the square's usual noise, is motion.
The reference then takes the new value, so a slow thing adds up and a thing that stops is forgotten.
"""

from collections import deque
from typing import NamedTuple

import cv2
import numpy as np

from codec.events.noise import Noise
from codec.events.notes import LOOK_TICKS, MAX_BOXES, Box, Note
from codec.events.squares import (
    NEIGHBOURS,
    Levels,
    beyond_light,
    measure_groups,
    median,
    square_means,
)
from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat
from codec.settings import Region

_SQUARES, _LEAST_SIDE = 160, 4  # at most this many along the picture, of at least these pixels
_FADING = 0.1  # the reference takes in this share of any other change, at each look
_UPHEAVAL = 0.15  # when this share of the picture has changed, all of the reference is renewed
_THING_WEIGHT = 6.0  # the least that a group of squares must weigh to be a moving thing
_MOMENT_TICKS = TICKS_PER_SECOND // 9  # a thing is still partly where it was this long ago
# A speck is a change that was not there a moment before. Specks a look: in rain, and in none.
_SPECKLED, _FEW_SPECKS = 12, 0.6
_SPECKS_COME, _SPECKS_GO = 0.3, 0.05  # how fast their running mean follows, in rain and after it
_MOST_CAUTION = 2.5  # in rain a thing must weigh up to so many times more


class _View(NamedTuple):
    levels: Levels
    change: Levels
    places: int  # at which something stands out
    things: list[Box]  # in squares, the heaviest first
    share: float


class Watcher:
    def __init__(self, video_format: VideoFormat, ignore: tuple[Region, ...] = ()) -> None:
        self._size = width, height = video_format.width, video_format.height
        self._plane = int(video_format.layout == "rgb")
        self._side = side = min(max(-(-max(width, height) // _SQUARES), _LEAST_SIDE), width, height)
        shape = height // side, width // side
        self._watched = np.ones(shape, np.float32)
        for region in ignore:
            rows = slice(region.y // side, -(-(region.y + region.height) // side))
            self._watched[rows, region.x // side : -(-(region.x + region.width) // side)] = 0
        self._reference = np.zeros(shape, np.float32)
        self._noise, self._specks = Noise(shape), 0.0
        self._earlier: deque[Picture] = deque(maxlen=2)
        self._due_ticks = 0
        self._noted = False

    def note(self, picture: Picture, *, active: bool) -> bytes:
        """Nothing, for most pictures. `active` says that the frame's header will claim activity.

        Such a frame is never long after a note, if only an empty one. So a reader can tell
        "nothing moves" from a frame of an encoder that writes no notes.
        """
        wait = self._due_ticks - picture.time_ticks
        packed = b""
        if not self._earlier:
            self._reference = self._reduce(picture)
            self._due_ticks = picture.time_ticks + LOOK_TICKS
        elif not picture.duration_ticks // 2 < wait <= LOOK_TICKS:
            self._due_ticks = picture.time_ticks + LOOK_TICKS
            self._noted = False
            if (note := self._look(picture)).boxes:
                packed = note.pack(*self._size)
        if active and not (packed or self._noted):
            packed = Note(0.0, []).pack(*self._size)
        self._noted |= bool(packed)
        self._earlier.appendleft(picture)
        return packed

    def _look(self, picture: Picture) -> Note:
        now = self._reduce(picture)
        if self._noise.hides(change := np.subtract(now, self._reference)):
            self._specks *= 1 - _SPECKS_GO
            self._noise.learn(change)
            cv2.accumulateWeighted(now, self._reference, _FADING)
            return Note(0.0, [])
        change = beyond_light(now, self._reference)
        was_jumping = self._noise.jumped  # earlier pictures may have hidden it for one look
        self._noise.measure(change, self._reference)
        view = self._without_specks(self._view(now, change), picture.time_ticks)
        self._noise.learn(view.change)
        renewed = view.share > _UPHEAVAL or was_jumping or self._noise.jumped
        kept = view.change * np.float32(0 if renewed else 1 - _FADING)
        for box in view.things:
            kept[box.top : box.bottom, box.left : box.right] = 0
        self._reference = np.subtract(view.levels, kept)
        boxes = [Box(*(edge * self._side for edge in box)) for box in view.things[:MAX_BOXES]]
        return Note(view.share, boxes)

    def _without_specks(self, first: _View, time_ticks: int) -> _View:
        """A raindrop, an insect or a flash is in one picture only.

        So is a small, fast thing, which is believed unless such specks are common.
        """
        speckled = first.places >= _SPECKLED or self._specks >= _SPECKLED / 3
        earlier = list(self._earlier)
        if not speckled:
            earlier = [p for p in earlier[:1] if time_ticks - p.time_ticks <= _MOMENT_TICKS]
        view = first
        if first.places and earlier:
            levels = first.levels
            for picture in earlier:
                levels = median(self._reference, levels, self._reduce(picture))
            view = self._view(levels, beyond_light(levels, self._reference))
        specks = max(first.places - view.places, 0)
        rate = _SPECKS_COME if specks >= _SPECKLED else _SPECKS_GO
        self._specks += rate * (specks - self._specks)
        return view if speckled or self._specks >= _FEW_SPECKS else first

    def _reduce(self, picture: Picture) -> Levels:
        means = np.empty_like(self._reference)
        square_means(picture.planes[self._plane], self._side, means)
        return means

    def _view(self, levels: Levels, change: Levels) -> _View:
        weights = self._noise.weights(change) * self._watched
        if weights.sum() < _THING_WEIGHT:
            return _View(levels, change, 0, [], 0.0)
        marked = (weights > 0).view(np.uint8)
        places = cv2.connectedComponents((weights >= 1).view(np.uint8), connectivity=4)[0] - 1
        count, labels = cv2.connectedComponents(cv2.dilate(marked, NEIGHBOURS))
        groups = measure_groups(np.asarray(labels, np.int32), weights, count)
        least = _THING_WEIGHT * min(1 + self._specks / _SPECKLED, _MOST_CAUTION)
        groups = groups[groups[:, 0] >= least]
        groups = groups[np.argsort(-groups[:, 0], kind="stable")]
        things = [Box(*edges) for edges in groups[:, 2:].astype(int).tolist()]
        return _View(levels, change, places, things, float(groups[:, 1].sum()) / weights.size)
