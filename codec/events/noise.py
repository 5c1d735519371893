"""How much each square of a picture changes when nothing moves, and what stands out from that."""

import cv2
import numpy as np

from codec.events.squares import NEIGHBOURS, Levels

# The least noise that is assumed: a share of the contrast, within limits, and of an edge's height.
_CONTRAST_SHARE, _LEAST_NOISE, _MOST_LEAST_NOISE, _SHAKE = 0.012, 0.5, 1.5, 0.02
_QUIET_SHARE, _NOISE_OVER_QUIET, _NOISE_OVER_MEAN, _NOISE_OVER_MEDIAN = 0.7, 1.1, 1.4, 1.5
_ZONES, _MOST_ZONE_NOISE = 4, 4.0  # each way. More change than this in a zone is a large thing
_LEARNING = 0.02  # a look's effect on a square's usual change
# In deviations: where a square starts to count, alone and with its neighbours, and by how much.
_STANDS_OUT, _STAND_OUT_TOGETHER, _MOST_WEIGHT = 3.0, 3.5, 2.5
_JUMP = 1.5
_POOL = (3, 3)


class Noise:
    """For each look: `measure`, then `weights` as often as needed, then `learn`."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._usual: Levels = np.zeros(shape, np.float32)
        self._deviation = self._pooled_deviation = self._floor = self._usual.copy()
        self._looks, self._overall = 0, 0.0
        self.jumped = False  # most of the picture has changed, as in a switch to infrared

    def hides(self, change: Levels) -> bool:
        """Whether nothing could stand out, however quiet the picture is. It needs no `measure`."""
        return bool((np.abs(change) < _STANDS_OUT * self._floor).all())

    def measure(self, change: Levels, reference: Levels) -> None:
        """A square's deviation: the most of its own, its zone's, the picture's, and a least."""
        sizes = np.abs(change[::3, ::3])
        overall = _quantile(sizes, _QUIET_SHARE)
        self.jumped = overall > _JUMP * self._overall + _LEAST_NOISE
        self._overall = overall
        together = _quantile(np.abs(cv2.blur(change, _POOL)[::3, ::3]), _QUIET_SHARE)
        zones = np.maximum(_zone_noise(sizes), _NOISE_OVER_QUIET * overall)
        own = cv2.blur(self._usual, _POOL) * _NOISE_OVER_MEAN
        measured = np.maximum(own, cv2.resize(zones, change.shape[::-1]))

        levels = np.sort(reference[::3, ::3], axis=None)
        contrast = float(levels[-1 - len(levels) // 20] - levels[len(levels) // 20])
        least = min(max(_CONTRAST_SHARE * contrast, _LEAST_NOISE), _MOST_LEAST_NOISE)
        floor = least + _SHAKE * cv2.morphologyEx(reference, cv2.MORPH_GRADIENT, NEIGHBOURS)
        self._floor, self._deviation = np.asarray(floor, np.float32), np.maximum(measured, floor)
        # Fine grain averages out over a few squares. Blotches do not.
        pooled_share = (together + _LEAST_NOISE / 4) / (overall + _LEAST_NOISE / 4)
        self._pooled_deviation = np.maximum(measured * min(pooled_share, 1), floor)

    def weights(self, change: Levels) -> Levels:
        """How far each square stands out. A faint thing does so only with its neighbours."""
        limit = _STANDS_OUT * self._deviation
        pooled = cv2.blur(np.maximum(np.minimum(change, limit), -limit), _POOL)
        alone = np.abs(change) / self._deviation - _STANDS_OUT
        together = np.abs(pooled) / self._pooled_deviation - _STAND_OUT_TOGETHER
        together *= change * pooled > 0.4 * pooled**2  # not a square that only borders it
        weights: Levels = np.clip(np.maximum(alone, together), 0, _MOST_WEIGHT)
        return weights

    def learn(self, change: Levels) -> None:
        """A passing thing counts no more than the limit, so it hardly dulls its path."""
        self._looks += 1
        size = np.minimum(np.abs(change), _STANDS_OUT * self._deviation)
        cv2.accumulateWeighted(size, self._usual, max(_LEARNING, 1 / (self._looks + 4)))


def _quantile(values: Levels, share: float) -> float:
    return float(np.sort(values, axis=None)[int(share * values.size)])


def _zone_noise(sizes: Levels) -> Levels:
    """Shadows turn noisy at once when a camera raises its gain."""
    down, across = (min(_ZONES, count) for count in sizes.shape)
    rows, columns = sizes.shape[0] // down, sizes.shape[1] // across
    zones = sizes[: down * rows, : across * columns].reshape(down, rows, across, columns)
    ranked = np.sort(zones.swapaxes(1, 2).reshape(down, across, -1))
    noise = np.minimum(_NOISE_OVER_MEDIAN * ranked[..., rows * columns // 2], _MOST_ZONE_NOISE)
    return np.asarray(cv2.dilate(noise, NEIGHBOURS), np.float32)
