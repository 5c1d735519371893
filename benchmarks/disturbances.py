"""What makes a fixed camera's picture change although nothing moves, and a thing that does move.

Each takes a brightness plane, its time in seconds and a generator, and gives a new plane.
"""

import math
from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from codec.pictures.picture import Plane

Disturbance = Callable[[Plane, float, Generator], Plane]


def _plane(levels: np.ndarray) -> Plane:
    return np.clip(levels + 0.5, 0, 255).astype(np.uint8)


def light_steps(plane: Plane, seconds: float, random: Generator) -> Plane:
    """All the light changes every 3 s, and a lamp on the left goes on or off every 4 s."""
    gain = (1.0, 0.7, 1.15)[int(seconds / 3) % 3]
    lamp = np.exp(-(np.linspace(-1, 4, plane.shape[1], dtype=np.float32) ** 2))
    return _plane(plane * (gain + 0.4 * lamp * (int(seconds / 4) % 2)))


def clouds(plane: Plane, seconds: float, random: Generator) -> Plane:
    """A soft shadow that takes a third of the light crosses the picture every 6 s."""
    across = np.linspace(0, math.pi, plane.shape[1], dtype=np.float32)
    return _plane(plane * (0.83 + 0.17 * np.sin(across - seconds * math.tau / 6)))


def infrared(plane: Plane, seconds: float, random: Generator) -> Plane:
    """Every 5 s, to or from other tones, lit from the middle, and the exposure settles."""
    exposure = 1 + 0.5 * math.exp(-(seconds % 5) / 0.4) * (seconds >= 5)
    if int(seconds / 5) % 2 == 0:
        return _plane(plane * np.float32(exposure))
    tones = np.interp(np.arange(256), (0, 60, 110, 170, 255), (20, 120, 95, 170, 210))
    down, across = (np.linspace(-1, 1, count, dtype=np.float32) ** 2 for count in plane.shape)
    lit = tones.astype(np.float32)[plane] * (exposure - 0.25 * (down[:, None] + across))
    return _plane(lit + 3 * random.standard_normal(plane.shape, np.float32))


def night_noise(plane: Plane, seconds: float, random: Generator) -> Plane:
    """Six tenths of the light, and noise with a deviation of 10 levels."""
    return _plane(plane * np.float32(0.6) + 10 * random.standard_normal(plane.shape, np.float32))


def rain(plane: Plane, seconds: float, random: Generator) -> Plane:
    """Bright streaks, new in each picture. Every 6 s it goes from 10 of them to 300 and back."""
    height, width = plane.shape
    streaks = np.zeros_like(plane)
    for _ in range(round(10 * 30 ** (1 - abs(seconds % 6 / 3 - 1)))):
        x, y, length = random.integers((0, 0, height // 40), (width, height, height // 12)).tolist()
        cv2.line(streaks, (x, y), (x + length // 5, y + length), 70, max(height // 400, 1))
    return _plane(plane + streaks.astype(np.float32))


def clock(plane: Plane, seconds: float, random: Generator) -> Plane:
    """Two large clocks that pass midnight, one with hundredths of a second."""
    minutes, second = divmod((86392 + seconds) % 86400, 60)
    text = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{second:05.2f}"
    height, width = plane.shape
    plane = plane.copy()
    for line, at in ((text[:8], (width // 30, height // 12)), (text, (width // 2, height - 10))):
        for level, thickness in ((0, height // 80 + 2), (255, height // 240 + 1)):
            cv2.putText(plane, line, at, cv2.FONT_HERSHEY_SIMPLEX, height / 450, level, thickness)
    return plane


def faint_animal(plane: Plane, seconds: float, random: Generator) -> Plane:
    """A dark, noisy picture, crossed in 20 s by a small shape that is 12 levels darker."""
    height, width = plane.shape
    levels = plane * np.float32(0.35) + 2 * random.standard_normal(plane.shape, np.float32)
    left, top = int(width * (0.05 + 0.04 * seconds)), height * 3 // 4
    levels[top : top + height // 20, left : left + width // 20] -= 12
    return _plane(levels)


DISTURBANCES: dict[str, Disturbance] = {
    "light steps": light_steps,
    "clouds": clouds,
    "infrared": infrared,
    "noise": night_noise,
    "rain": rain,
    "clock": clock,
}
