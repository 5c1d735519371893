"""The encoder's part: looks at a few pictures a second, and notes what moves in them.

A picture is reduced to the mean brightness of small squares, each of which has a reference. What
a change of light cannot explain, and what stands out from the square's usual noise, is motion.
The reference then takes the new value, so a slow thing adds up and a thing that stops is forgotten.
"""

from collections import deque

import cv2
import numpy as np
from numpy.typing import NDArray

from codec.events.notes import LOOK_TICKS, MAX_BOXES, Box, Note
from codec.pictures.picture import TICKS_PER_SECOND, Picture, Plane, VideoFormat
from codec.settings import Region
from codec.support.kernels import kernel

Levels = NDArray[np.float32]

_SQUARES, _LEAST_SIDE = 160, 4  # at most this many along the picture, of at least these pixels
_SAMPLED_ROWS = 4  # of a square
_LIGHT_SQUARES = (9, 9)  # light is taken to be one gain and one offset over so many
_FLAT_VARIANCE = 25.0  # where there is less, the gain is taken to be 1
_LOWEST_GAIN, _HIGHEST_GAIN = 0.5, 2.0
# The least noise that is assumed: a share of the contrast, within limits, and of an edge's height.
_CONTRAST_SHARE, _LEAST_NOISE, _MOST_LEAST_NOISE, _SHAKE = 0.012, 0.5, 1.5, 0.02
_QUIET_SHARE, _NOISE_OVER_QUIET, _NOISE_OVER_MEAN = 0.7, 1.1, 1.4
_LEARNING, _FADING = 0.02, 0.15  # a look's effect on a square's noise, and on its reference
# In deviations of noise: where a square starts to count, its most, and what a thing needs in all.
_STANDS_OUT, _MOST_WEIGHT, _THING_WEIGHT = 3.0, 2.5, 6.0
_MOMENT_TICKS = TICKS_PER_SECOND // 9  # a thing is still partly where it was this long ago
_SPECKLED = 12  # places, as in rain
_JOIN = np.ones((3, 3), np.uint8)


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
        self._usual = np.zeros(shape, np.float32)  # each square's mean unexplained change
        self._earlier: deque[Picture] = deque(maxlen=2)
        self._looks = self._due_ticks = 0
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
        change = _beyond_light(now, self._reference)
        size = np.abs(change)
        noise = self._noise(size)
        weights = self._weights(size, noise)
        note, places = self._things(weights)
        # A raindrop, an insect or a flash is in one picture only.
        for earlier in self._earlier:
            recent = picture.time_ticks - earlier.time_ticks <= _MOMENT_TICKS
            if not (places >= _SPECKLED or (note.boxes and recent)):
                break
            then = self._reduce(earlier)
            now = _between(self._reference, now, then)
            change = _beyond_light(now, self._reference)
            size = np.abs(change)
            weights = self._weights(size, noise)
            note = self._things(weights)[0]
            if places < _SPECKLED:
                break
        self._looks += 1
        rate = max(_LEARNING, 1 / (self._looks + 4))
        cv2.accumulateWeighted(cv2.min(size, _STANDS_OUT * noise), self._usual, rate)
        change *= 1 - _FADING
        change[weights > 0] = 0
        self._reference = now - change
        return note

    def _reduce(self, picture: Picture) -> Levels:
        means = np.empty_like(self._reference)
        _square_means(picture.planes[self._plane], self._side, means)
        return means

    def _noise(self, size: Levels) -> Levels:
        """Each square's deviation: the most of its own, the whole picture's now, and a least."""
        levels, sizes = (np.sort(a[::3, ::3], axis=None) for a in (self._reference, size))
        contrast = float(levels[-1 - len(levels) // 20] - levels[len(levels) // 20])
        least = min(max(_CONTRAST_SHARE * contrast, _LEAST_NOISE), _MOST_LEAST_NOISE)
        overall = max(least, _NOISE_OVER_QUIET * float(sizes[int(_QUIET_SHARE * len(sizes))]))
        edges = cv2.morphologyEx(self._reference, cv2.MORPH_GRADIENT, _JOIN)
        own = cv2.blur(self._usual, (3, 3)) * _NOISE_OVER_MEAN
        noise: Levels = np.maximum(own, overall + _SHAKE * edges)
        return noise

    def _weights(self, size: Levels, noise: Levels) -> Levels:
        weights: Levels = np.clip(size / noise - _STANDS_OUT, 0, _MOST_WEIGHT)
        return weights

    def _things(self, weights: Levels) -> tuple[Note, int]:
        """The groups of squares that weigh enough, and how many groups there are in all."""
        weights = weights * self._watched
        marked = (weights > 0).view(np.uint8)
        if weights.sum() < _THING_WEIGHT:
            return Note(0.0, []), 0
        count, labels = cv2.connectedComponents(cv2.dilate(marked, _JOIN))
        groups = _measure_groups(np.asarray(labels, np.int32), weights, count)
        heaviest = groups[np.argsort(-groups[:, 0], kind="stable")[:MAX_BOXES]]
        things = heaviest[heaviest[:, 0] >= _THING_WEIGHT]
        boxes = [Box(*edges) for edges in (things[:, 2:].astype(int) * self._side).tolist()]
        return Note(float(things[:, 1].sum()) / weights.size, boxes), count - 1


def _between(one: Levels, other: Levels, third: Levels) -> Levels:
    """The median of three."""
    median: Levels = np.maximum(np.minimum(one, other), np.minimum(np.maximum(one, other), third))
    return median


def _beyond_light(now: Levels, reference: Levels) -> Levels:
    """The change that is left once the reference is lit as well as possible to match."""
    mean_now, mean, product, square = (
        cv2.blur(levels, _LIGHT_SQUARES)
        for levels in (now, reference, now * reference, reference**2)
    )
    gain = (product - mean_now * mean + _FLAT_VARIANCE) / (square - mean**2 + _FLAT_VARIANCE)
    lit = mean_now + np.clip(gain, _LOWEST_GAIN, _HIGHEST_GAIN) * (reference - mean)
    # Beside a thing the fit is wrong, so it may only bring the reference nearer.
    change: Levels = np.subtract(now, _between(reference, now, np.asarray(lit, np.float32)))
    return change


@kernel
def _square_means(plane: Plane, side: int, means: Levels) -> None:
    step = max(side // _SAMPLED_ROWS, 1)
    scale = np.float32(1 / (side * len(range(step // 2, side, step))))
    sums = np.empty(means.shape[1] * side, np.uint16)
    for row in range(len(means)):
        sums[:] = 0
        for y in range(row * side + step // 2, (row + 1) * side, step):
            line = plane[y]
            for x in range(len(sums)):
                sums[x] += line[x]
        for column in range(means.shape[1]):
            total, first = np.uint32(0), np.uint64(column * side)
            for x in range(side):
                total += sums[first + np.uint64(x)]
            means[row, column] = total * scale


@kernel
def _measure_groups(labels: NDArray[np.int32], weights: Levels, count: int) -> Levels:
    """For each label: its weight, its squares, and its left, top, right and bottom."""
    groups = np.zeros((count, 6), np.float32)
    groups[:, 2:4] = np.inf
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            if weights[y, x] > 0:
                group = groups[labels[y, x]]
                group[0] += weights[y, x]
                group[1] += 1
                group[2], group[3] = min(group[2], x), min(group[3], y)
                group[4], group[5] = max(group[4], x + 1), y + 1
    return groups
