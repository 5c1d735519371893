"""The original pixel-state coder of docs/pixelstate.md, kept to measure the profile against.

It counts the bytes that it would store and yields the pictures that a decoder would show.
"""

import zlib
from collections.abc import Iterator

import cv2
import numpy as np

from codec.pictures.picture import Plane
from codec.support.kernels import kernel

BACKGROUND, MOVING, STATIONARY, SIMILAR = range(4)
PAST_FRAMES, FUTURE_FRAMES = 3, 3
TRIGGER, STABLE_VARIANCE, NEAR_BACKGROUND = 15, 20, 15
LEARNING_RATE = 0.05
TOLERANCE = 6
JPEG_QUALITY = 90


def code_as_original(clip: Plane, key_interval: int) -> Iterator[tuple[int, Plane]]:
    """For each RGB picture of `clip`, its bytes and its decoded picture."""
    intensity = np.array([cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY) for rgb in clip])
    model = clip[0].astype(np.float32)
    states = np.zeros(clip.shape[1:3], np.uint8)
    shown = clip[0]
    for index, rgb in enumerate(clip):
        now = intensity[index].astype(np.float32)
        trigger = np.abs(intensity[max(0, index - PAST_FRAMES) : index + 1] - now).max(axis=0)
        variance = intensity[index : index + FUTURE_FRAMES + 1].var(axis=0, dtype=np.float32)
        settles = (states == MOVING) & (variance < STABLE_VARIANCE)
        near = np.abs(cv2.cvtColor(model, cv2.COLOR_RGB2GRAY) - now) < NEAR_BACKGROUND
        states[trigger > TRIGGER] = MOVING
        states[settles] = np.where(near, BACKGROUND, STATIONARY)[settles]
        cv2.accumulateWeighted(rgb, model, LEARNING_RATE, (states == BACKGROUND).view(np.uint8))

        size = 0
        if index % key_interval == 0:
            bgr = model[..., ::-1].round().astype(np.uint8)
            jpeg = cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY))[1]
            plate = np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR_RGB), np.uint8)
            size = len(jpeg)
        sent = np.where(settles & ~near, MOVING, states).astype(np.uint8)
        labels = np.zeros_like(sent)
        previous, shown = shown, np.where(sent[..., None] == BACKGROUND, plate, shown)
        _code_moving(rgb, previous, shown, sent, labels)
        streams = (_run_lengths(sent), labels[sent == SIMILAR], rgb[sent == MOVING])
        yield size + sum(len(zlib.compress(stream.tobytes())) for stream in streams), shown


def _run_lengths(states: Plane) -> Plane:
    """A byte a run: the state in two bits, and a length of 1 to 64."""
    flat = states.ravel()
    edges = np.diff(flat, prepend=255) != 0
    position = np.arange(flat.size)
    into_run = position - np.maximum.accumulate(position * edges)
    starts = np.flatnonzero(into_run % 64 == 0)
    return (flat[starts] << 6 | np.diff(starts, append=flat.size) - 1).astype(np.uint8)


@kernel
def _code_moving(rgb: Plane, previous: Plane, shown: Plane, states: Plane, labels: Plane) -> None:
    """Label each moving pixel with the first similar one in its window, or keep it exactly."""
    height, width = states.shape
    for y in range(height):
        for x in range(width):
            if states[y, x] != MOVING:
                continue
            value = rgb[y, x]
            for label in range(256):  # from no displacement on, which makes labels repeat
                row, column = y + ((label >> 4) ^ 8) - 8, x + ((label & 15) ^ 8) - 8
                if 0 <= row < height and 0 <= column < width:
                    error = 0
                    for channel in range(3):
                        other = int(np.int64(previous[row, column, channel]))
                        error = max(error, abs(rgb[y, x, channel] - other))
                    if error <= TOLERANCE:
                        states[y, x], labels[y, x], value = SIMILAR, label, previous[row, column]
                        break
            for channel in range(3):
                shown[y, x, channel] = value[channel]
