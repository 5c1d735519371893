"""A generated street under a fixed camera: endless, and the same on every run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from codec.pictures.picture import TICKS_PER_SECOND, Picture, Plane, VideoFormat

WIDTH, HEIGHT, FPS = 640, 360, 25
FORMAT = VideoFormat(WIDTH, HEIGHT, matrix=6)

Colour = tuple[float, float, float]
Point = tuple[float, float]

_OVERSAMPLING = 2
_WALL_FOOT, _FAR_KERB, _NEAR_KERB = 172, 204, 326
_STRIDE_FRAMES = 24
_DARK, _WHITE, _GLASS = (34, 36, 42), (236, 233, 224), (66, 92, 116)
_PAINTS = ((196, 44, 40), (226, 228, 232), (38, 84, 160), (238, 184, 40), (52, 122, 100))
# Width, top, wall, awning and sign.
_HOUSES = (
    (138, 14, (164, 88, 66), (40, 104, 78), "BAKERY"),
    (118, 40, (222, 200, 160), (178, 52, 48), "CAFE"),
    (146, -8, (128, 74, 62), (44, 70, 122), "BOOKS"),
    (112, 30, (150, 172, 176), (206, 132, 40), "CYCLES"),
    (126, 6, (198, 142, 100), (112, 58, 104), "FLOWERS"),
)
# Coat, the row of the feet, pixels a frame, and a head start in pixels.
_WALKERS = (
    ((200, 60, 52), 186, 0.9, 150),
    ((44, 92, 168), 191, -1.05, 260),
    ((232, 190, 70), 196, 0.8, 470),
    ((240, 238, 230), 199, -0.95, 620),
    ((54, 132, 96), 346, 1.2, 330),
    ((136, 76, 150), 353, -1.1, 560),
)


class _Canvas:
    """Smooth-edged drawing in picture coordinates, on premultiplied RGBA."""

    def __init__(self, width: int, height: int) -> None:
        self.size = (width, height)
        self.pixels = np.zeros((height * _OVERSAMPLING, width * _OVERSAMPLING, 4), np.uint8)

    def polygon(self, points: Sequence[Point], colour: Colour, alpha: int = 255) -> None:
        corners = np.round(np.array(points) * _OVERSAMPLING * 16).astype(np.int32)
        cv2.fillPoly(self.pixels, [corners], (*colour, alpha), cv2.LINE_AA, 4)

    def box(self, x: float, y: float, width: float, height: float, colour: Colour) -> None:
        self._window(x, y, width, height)[:] = (*colour, 255)

    def shade(self, x: float, y: float, width: float, height: float, light: float) -> None:
        window = self._window(x, y, width, height)[..., :3]
        window[:] = np.minimum(window * light, 255)

    def oval(self, centre: Point, radii: Point, colour: Colour, alpha: int = 255) -> None:
        x, y, across, down = (round(n * _OVERSAMPLING * 16) for n in (*centre, *radii))
        fill = (*colour, alpha)
        cv2.ellipse(self.pixels, (x, y), (across, down), 0, 0, 360, fill, -1, cv2.LINE_AA, 4)

    def line(self, start: Point, end: Point, width: float, colour: Colour) -> None:
        x0, y0, x1, y1 = (round(n * _OVERSAMPLING * 16) for n in (*start, *end))
        thickness = max(1, round(width * _OVERSAMPLING))
        cv2.line(self.pixels, (x0, y0), (x1, y1), (*colour, 255), thickness, cv2.LINE_AA, 4)

    def sign(self, text: str, centre: Point, colour: Colour) -> None:
        font, scale = cv2.FONT_HERSHEY_DUPLEX, 0.36 * _OVERSAMPLING
        (width, height), _ = cv2.getTextSize(text, font, scale, 1)
        x, y = centre[0] * _OVERSAMPLING - width / 2, centre[1] * _OVERSAMPLING + height / 2
        cv2.putText(
            self.pixels, text, (int(x), int(y)), font, scale, (*colour, 255), 1, cv2.LINE_AA
        )

    def finished(self) -> NDArray[np.float32]:
        return cv2.resize(self.pixels, self.size, interpolation=cv2.INTER_AREA).astype(np.float32)

    def _window(self, x: float, y: float, width: float, height: float) -> Plane:
        edges = (x, y, x + width, y + height)
        left, top, right, bottom = (max(0, round(n * _OVERSAMPLING)) for n in edges)
        return self.pixels[top:bottom, left:right]


@dataclass(frozen=True)
class _Actor:
    """A sprite that faces right, placed by the middle of its lower edge."""

    sprite: NDArray[np.float32]
    x: float
    y: float
    mirrored: bool = False

    def paint(self, scene: Plane) -> None:
        rows, columns = self.sprite.shape[:2]
        x, y = self.x - columns / 2, self.y - rows
        left, top = max(math.floor(x), 0), math.floor(y)
        window = scene[top : top + rows + 1, left : max(math.floor(x) + columns + 1, 0)]
        if window.size:
            across = (-1, 0, x - left + columns - 1) if self.mirrored else (1, 0, x - left)
            move = np.array([across, (0, 1, y - top)], np.float32)
            moved = cv2.warpAffine(self.sprite, move, window.shape[1::-1])
            window[:] = np.minimum(window * (1 - moved[..., 3:] / 255) + moved[..., :3] + 0.5, 255)


class DemoScene:
    def __init__(self) -> None:
        self._street = _street()
        self._cars = [_car(paint, van=index == 1) for index, paint in enumerate(_PAINTS)]
        self._visitor = _car((236, 120, 36), van=False)
        self._strides = [
            [_walker(coat, step / _STRIDE_FRAMES) for step in range(_STRIDE_FRAMES)]
            for coat, *_ in _WALKERS
        ]

    def picture(self, index: int) -> Picture:
        """Frame `index`, which depends on no other."""
        scene = self._street.copy()
        for actor in sorted(self._actors(index), key=lambda actor: actor.y):
            actor.paint(scene)
        packed = np.asarray(cv2.cvtColor(scene, cv2.COLOR_RGB2YUV_I420), np.uint8)
        chroma = packed[HEIGHT:].reshape(2, HEIGHT // 2, WIDTH // 2)
        duration = TICKS_PER_SECOND // FPS
        return Picture(FORMAT, (packed[:HEIGHT], *chroma), index * duration, duration)

    def _actors(self, index: int) -> Iterator[_Actor]:
        for strides, (_, y, speed, start) in zip(self._strides, _WALKERS, strict=True):
            x = (start + index * speed) % (WIDTH + 120) - 60
            yield _Actor(strides[(index + start) % _STRIDE_FRAMES], x, y, speed < 0)
        for y, speed, spacing, start in ((276, -3.2, 720, 260), (316, 3.8, 520, 300)):
            passed, lead = divmod(start + index * abs(speed), spacing)
            for ahead in range(2):
                x = lead + ahead * spacing - 70
                car = self._cars[int(2 * (passed - ahead) + (speed < 0)) % len(self._cars)]
                yield _Actor(car, x if speed > 0 else WIDTH - x, y, speed < 0)
        yield self._parking(index / FPS % 24)

    def _parking(self, seconds: float) -> _Actor:
        """A car that pulls in, waits for ten seconds and leaves."""
        away = max(0.0, (5 - seconds) / 5) ** 2 - max(0.0, (seconds - 15) / 5) ** 2
        return _Actor(self._visitor, 330 + 400 * away, 232 + 16 * math.tanh(6 * abs(away)), True)


def _tinted(colour: Colour, light: float) -> Colour:
    red, green, blue = (min(255, channel * light) for channel in colour)
    return red, green, blue


def _street() -> Plane:
    rng = np.random.default_rng(1)
    canvas = _Canvas(WIDTH, HEIGHT)
    for row in range(48):
        canvas.box(0, row, WIDTH, 1, (140 + row, 184 + row * 0.7, 228))
    left = 0
    for width, top, wall, awning, sign in _HOUSES:
        _house(canvas, rng, left, width, top, wall)
        _shop(canvas, rng, left, width, awning, sign)
        left += width
    _ground(canvas, rng)
    for x in (138, 402):
        _tree(canvas, rng, x)
    for x in (256, 514):
        canvas.line((x, 180), (x, 104), 1.6, _DARK)
        canvas.polygon([(x - 5, 94), (x + 5, 94), (x + 3, 104), (x - 3, 104)], (250, 240, 200))
        canvas.polygon([(x - 7, 94), (x, 89), (x + 7, 94)], _DARK)
    light = np.ones((HEIGHT, WIDTH), np.float32)
    for grain, strength in ((1, 0.012), (3, 0.012), (14, 0.012), (70, 0.025)):
        noise = rng.normal(0, strength, (HEIGHT // grain, WIDTH // grain)).astype(np.float32)
        light += cv2.resize(noise, (WIDTH, HEIGHT), interpolation=cv2.INTER_CUBIC)
    street: Plane = np.clip(canvas.finished()[..., :3] * light[..., None], 0, 255).astype(np.uint8)
    _Actor(_car((92, 100, 112), van=False), 92, 232, True).paint(street)
    return street


def _house(
    canvas: _Canvas, rng: np.random.Generator, left: int, width: int, top: int, wall: Colour
) -> None:
    canvas.box(left, top, width, _WALL_FOOT - top, _tinted(wall, 0.88))
    for y in range(top, _WALL_FOOT, 4):
        for x in range(left + y // 4 % 2 * 5 - 5, left + width, 10):
            start, end = max(x, left), min(x + 9.5, left + width)
            canvas.box(start, y, end - start, 3.5, _tinted(wall, rng.uniform(0.94, 1.06)))
    canvas.box(left, top, width, 5, _WHITE)
    canvas.shade(left, top + 5, width, 3, 0.7)
    canvas.shade(left, top, 2, _WALL_FOOT - top, 0.7)
    count = width // 34
    for y in range(76, top + 8, -38):
        for column in range(count):
            x = round(left + (column + 0.5) * width / count) - 9
            canvas.box(x - 1.5, y - 1.5, 21, 28, _WHITE)
            canvas.box(x, y, 18, 25, _tinted(_GLASS, rng.uniform(0.7, 1.4)))
            canvas.box(x, y, 18, rng.uniform(0, 11), (206, 198, 178))
            canvas.shade(x, y, 18, 2, 0.6)
            canvas.box(x + 8.5, y, 1, 25, _WHITE)
            canvas.box(x, y + 12, 18, 1, _WHITE)
            canvas.shade(x - 1.5, y + 26.5, 22, 2, 0.65)


def _shop(
    canvas: _Canvas, rng: np.random.Generator, left: int, width: int, awning: Colour, sign: str
) -> None:
    canvas.box(left + 8, 110, width - 16, _WALL_FOOT - 110, _tinted(awning, 0.6))
    canvas.sign(sign, (left + width / 2, 116), _WHITE)
    canvas.box(left + 13, 134, width - 52, 30, _GLASS)
    for shelf in (152, 163):
        for x in range(left + 15, left + width - 44, 5):
            tall = rng.uniform(3, 8)
            canvas.box(x, shelf - tall, 4, tall, _tinted(_PAINTS[rng.integers(5)], 0.8))
        canvas.box(left + 13, shelf, width - 52, 1, (180, 160, 130))
    canvas.box(left + width - 32, 134, 18, 38, _tinted(awning, 0.9))
    canvas.box(left + width - 29, 138, 12, 20, _GLASS)
    canvas.shade(left + 8, 134, width - 16, 8, 0.6)
    for stripe, x in enumerate(range(left + 6, left + width - 10, 7)):
        colour = _WHITE if stripe % 2 else awning
        canvas.oval((x + 3.5, 133), (3.3, 3), _tinted(colour, 0.85))
        canvas.box(x, 123, 7, 10, colour)


def _ground(canvas: _Canvas, rng: np.random.Generator) -> None:
    canvas.box(0, _WALL_FOOT, WIDTH, HEIGHT, (150, 145, 136))
    for row, y in enumerate((*range(_WALL_FOOT, _FAR_KERB, 8), *range(_NEAR_KERB, HEIGHT, 9))):
        for x in range(row % 2 * -11, WIDTH, 22):
            slab = _tinted((186, 180, 168), rng.uniform(0.95, 1.05))
            canvas.box(x, y, 21.5, 7.5 + (y > _FAR_KERB), slab)
    canvas.shade(0, _WALL_FOOT, WIDTH, 4, 0.75)
    canvas.box(0, _FAR_KERB, WIDTH, _NEAR_KERB - _FAR_KERB, (88, 90, 96))
    for y in (254, 268, 296, 310):
        canvas.shade(0, y, WIDTH, 5, 0.96)
    canvas.box(0, _FAR_KERB - 2, WIDTH, 2, (208, 205, 198))
    canvas.box(0, _FAR_KERB, WIDTH, 3, (122, 120, 116))
    canvas.box(0, _NEAR_KERB - 2, WIDTH, 3, (208, 205, 198))
    paint = (214, 214, 206)
    for x in range(6, 500, 46):
        canvas.box(x, 281, 24, 2, paint)
    for x in range(30, 420, 120):
        canvas.line((x + 3, 208), (x - 3, 235), 1, paint)
    canvas.box(27, 235, 360, 1, paint)
    for y in range(212, 318, 14):
        x = 512 + (y - 212) * 3 // 14
        canvas.polygon([(x, y), (x + 58, y), (x + 60, y + 7), (x + 1.5, y + 7)], paint)
    canvas.oval((196, 292), (11, 4), (66, 66, 70))


def _tree(canvas: _Canvas, rng: np.random.Generator, x: int) -> None:
    canvas.oval((x, 179), (11, 3), (92, 78, 62))
    canvas.line((x, 178), (x, 112), 4, (84, 64, 48))
    for _ in range(700):
        angle, reach = rng.uniform(0, math.tau), math.sqrt(rng.random())
        across, down = reach * math.cos(angle), reach * math.sin(angle)
        leaf = _tinted((74, 122, 54), 1 - 0.3 * down - 0.18 * across + rng.uniform(-0.2, 0.2))
        canvas.oval((x + 27 * across, 92 + 33 * down), (rng.uniform(1.5, 3.5), 2), leaf)


def _car(paint: Colour, *, van: bool) -> NDArray[np.float32]:
    canvas = _Canvas(104, 44)
    canvas.oval((52, 39), (50, 4), (0, 0, 0), 120)
    tail, roof = (5, 2) if van else (16, 7)
    rear = tail + (2 if van else 12)
    cabin = [(tail, 21), (rear, roof + 1), (rear + 5, roof), (62, roof), (66, roof + 1), (80, 21)]
    canvas.polygon(cabin, _tinted(paint, 1.1))
    canvas.polygon([(4, 22), (8, 19), (78, 19), (95, 23), (99, 27), (99, 35), (4, 35)], paint)
    glass = [(46, 19), (46, roof + 3)] if van else [(22, 19), (30, roof + 3)]
    canvas.polygon([*glass, (64, roof + 3), (74, 19)], _tinted(_GLASS, 0.8))
    canvas.line((47, roof + 2), (47, 33), 1, _tinted(paint, 0.7))
    canvas.line((8, 23), (90, 24), 0.5, _tinted(paint, 1.3))
    canvas.shade(4, 31, 96, 5, 0.7)
    canvas.box(50, 25, 5, 1, _DARK)
    canvas.box(4, 23, 3, 4, (210, 30, 26))
    canvas.oval((95, 26), (3, 1.5), (255, 246, 206))
    for x in (24, 79):
        canvas.oval((x, 33.5), (7.5, 7.5), (22, 22, 26))
        canvas.oval((x, 33.5), (4, 4), (176, 180, 186))
        canvas.oval((x, 33.5), (1, 1), _DARK)
    return canvas.finished()


def _walker(coat: Colour, phase: float) -> NDArray[np.float32]:
    canvas = _Canvas(24, 42)
    swing = math.sin(phase * math.tau)
    dip = abs(swing)
    canvas.oval((12, 39), (9, 2), (0, 0, 0), 80)
    canvas.line((12, 13 + dip), (12 + 5 * swing, 23), 2, _tinted(coat, 0.6))
    for side, trousers in ((-1, (36, 40, 54)), (1, (54, 62, 84))):
        knee, foot = (13 + 3.5 * side * swing, 31), (12 + 6 * side * swing, 38)
        canvas.line((12, 23 + dip), knee, 3, trousers)
        canvas.line(knee, foot, 2.5, trousers)
        canvas.line(foot, (foot[0] + 2, 38.5), 1.5, _DARK)
    canvas.line((12, 13 + dip), (12, 22 + dip), 6, coat)
    canvas.line((12, 13 + dip), (12 - 5 * swing, 23), 2, _tinted(coat, 0.8))
    canvas.oval((12, 5 + dip), (3.2, 3.2), (58, 42, 32))
    canvas.oval((13.2, 6.5 + dip), (2.2, 2.6), (218, 170, 138))
    return canvas.finished()
