"""Seeded programmes with known transitions, spliced from the real clips."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from random import Random
from typing import Any

import av
import cv2
import numpy as np
from numpy.typing import NDArray

from benchmarks.common import MEDIA
from codec.scenes import Cut

Image = NDArray[Any]
WIDTH, HEIGHT = 480, 270
FPS = 25
# Stretches with no transition in them: file, first frame, and the frame after the last.
TAKES = (
    ("cuts/bikes.mp4", 0, 30),
    ("cuts/bikes.mp4", 30, 76),
    ("cuts/bikes.mp4", 76, 137),
    ("cuts/bikes.mp4", 137, 187),
    ("cuts/bikes.mp4", 187, 242),
    ("cuts/Megamind.avi", 2, 98),
    ("cuts/Megamind.avi", 98, 154),
    ("cuts/Megamind.avi", 200, 268),
    ("cuts/testvideo.mp4", 32, 178),
    ("cuts/testvideo.mp4", 245, 325),
    ("cuts/testvideo.mp4", 575, 655),
    ("fixed/vtest.avi", 0, 300),
    ("fixed/traffic_720p.mp4", 0, 250),
    ("fixed/indoor_stop_and_stay.mp4", 50, 350),
    ("fixed/cars_overhead.mp4", 50, 260),
    ("fixed/brightness_change.avi", 0, 59),
    ("fixed/Speedway.mj2", 0, 120),
)


def load_take(path: Path, first: int, stop: int) -> list[Image]:
    """The frames as JPEGs, which keeps all takes in memory at once."""
    with av.open(str(path)) as container:
        frames = islice(container.decode(video=0), first, stop)
        pictures = (f.to_ndarray(width=640, height=360, format="bgr24") for f in frames)
        return [cv2.imencode(".jpg", picture)[1] for picture in pictures]


def load_takes() -> list[list[Image]]:
    return [load_take(MEDIA / name, first, stop) for name, first, stop in TAKES]


@dataclass
class Shot:
    """A take, played back and forth, as seen by a camera that may pan, zoom or shake."""

    take: list[Image]
    random: Random
    gain: float = 1.0
    repeat: int = 1

    def __iter__(self) -> Iterator[Image]:
        random = self.random
        move = random.choice(("still", "still", "still", "pan", "fast pan", "zoom", "handheld"))
        # Pixels a frame on average, so a fast pan crosses the picture in about a second.
        speed = {"pan": random.uniform(1, 5), "fast pan": random.uniform(8, 20)}.get(move, 0)
        zoom = {"still": 1.0, "handheld": 1.3, "fast pan": 2.2}.get(move, 1.6)
        heading, phase = random.uniform(-0.5, 0.5), random.uniform(0, math.tau)
        position = random.randrange(len(self.take))
        shake, drift = np.zeros(3), np.zeros(3)
        while True:
            position += 1
            turn = position % (2 * len(self.take) - 2)
            source = cv2.imdecode(self.take[min(turn, 2 * len(self.take) - 2 - turn)], 1)
            assert source is not None
            reach = WIDTH * (zoom - 1) / 2
            if speed:
                phase += speed / reach * math.pi / 2
            if move == "zoom":
                zoom = 1.5 + 0.5 * math.sin(phase + position / 25)
            if move == "handheld":
                drift = 0.7 * drift - 0.05 * shake + [random.gauss(0, 2) for _ in range(3)]
                shake = shake + drift
            pan = reach * math.sin(phase) if speed else 0
            matrix = cv2.getRotationMatrix2D((320, 180), shake[2] / 8, zoom * WIDTH / 640)
            matrix[:, 2] += shake[:2] + np.array([pan, pan * heading])
            matrix[:, 2] += np.array([WIDTH - 640, HEIGHT - 360]) / 2
            image = cv2.warpAffine(source, matrix, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT)
            if (smear := round(speed * abs(math.cos(phase)) * 0.7)) > 1:
                image = cv2.blur(image, (smear, 1))
            yield from [cv2.convertScaleAbs(image, alpha=self.gain)] * self.repeat


class Programme:
    """Iterating gives BGR frames and fills `truth`.

    A `broadcast` programme adds black bars, a logo, captions, dark shots, repeated frames, wipes,
    short dissolves, fades through white and a blended frame at some cuts.
    """

    def __init__(self, takes: list[list[Image]], seed: int, shots: int, broadcast: bool) -> None:
        self.truth: list[Cut] = []
        self._takes, self._shots, self._broadcast = takes, shots, broadcast
        self._random = Random(seed)
        self._bar = self._random.choice((0, 32)) if broadcast else 0
        self._recent: list[int] = []
        self._count = 0

    def __iter__(self) -> Iterator[Image]:
        for image in self._splice():
            yield self._dress(image.copy()) if self._broadcast else image
            self._count += 1

    def write(self, path: Path) -> None:
        with av.open(str(path), "w") as container:
            stream = container.add_stream("libx264", FPS, {"crf": "26", "preset": "veryfast"})
            stream.width, stream.height = WIDTH, HEIGHT
            for image in self:
                container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "bgr24")))
            container.mux(stream.encode())

    def _splice(self) -> Iterator[Image]:
        random = self._random
        joins = ["cut"] * 10 + ["dissolve"] * 4 + ["black"] * 2 + ["burst"]
        if self._broadcast:
            joins += ["wipe", "short", "white", "blend"]
        shot = self._next_shot()
        for _ in range(self._shots - 1):
            yield from self._body(shot)
            old, shot = shot, self._next_shot()
            match random.choice(joins):
                case "cut":
                    self.truth.append(Cut(self._count))
                case "burst":
                    for _ in range(random.randint(2, 4)):
                        self.truth.append(Cut(self._count))
                        yield from islice(shot, random.randint(3, 10))
                        shot = self._next_shot()
                    self.truth.append(Cut(self._count))
                case "black" | "white" as colour:
                    yield from self._fade(old, shot, 255 * (colour == "white"))
                case join:
                    yield from self._mix(old, shot, join)
        yield from self._body(shot)

    def _next_shot(self) -> Iterator[Image]:
        random = self._random
        choice = random.choice([i for i in range(len(self._takes)) if i not in self._recent[-2:]])
        self._recent.append(choice)
        shot = Shot(self._takes[choice], Random(random.random()))
        if self._broadcast:
            shot.gain = random.choice((1, 1, 1, 1, 1, 0.3))
            shot.repeat = random.choice((1, 1, 1, 1, 1, 2))
        return iter(shot)

    def _body(self, shot: Iterator[Image]) -> Iterator[Image]:
        """The shot alone. One in four has a flash, which may touch either end."""
        random = self._random
        length = random.randint(20, 80)
        flash: dict[int, float] = {}
        if random.random() < 0.25:
            span, strength = random.randint(1, 3), random.uniform(0.5, 1.2)
            first = random.choice((0, length - span, *random.sample(range(length - span), 3)))
            flash = {first + i: strength * 0.6**i for i in range(span)}
        for index, image in enumerate(islice(shot, length)):
            glare = flash.get(index, 0)
            yield cv2.convertScaleAbs(image, alpha=1 + glare, beta=130 * glare)

    def _mix(self, old: Iterator[Image], new: Iterator[Image], join: str) -> Iterator[Image]:
        lengths = {"dissolve": (10, 60), "wipe": (10, 30), "short": (3, 9), "blend": (1, 1)}
        length = self._random.randint(*lengths[join])
        kind = "cut" if join == "blend" else "dissolve"
        self.truth.append(Cut(self._count + length // 2, kind, self._count, self._count + length))
        for step in range(1, length + 1):
            share = step / (length + 1)
            if join == "wipe":
                edge = round(share * WIDTH)
                yield np.hstack((next(new)[:, :edge], next(old)[:, edge:]))
            else:
                yield cv2.addWeighted(next(old), 1 - share, next(new), share, 0)

    def _fade(self, old: Iterator[Image], new: Iterator[Image], level: int) -> Iterator[Image]:
        down, hold, up = (self._random.randint(*span) for span in ((6, 25), (0, 12), (6, 25)))
        first = self._count + down + hold
        self.truth.append(Cut(first, "fade", self._count, first + up - 1))
        gains = [(old, max(0, 1 - step / down)) for step in range(1, down + hold + 1)]
        for shot, gain in gains + [(new, step / up) for step in range(1, up)]:
            yield cv2.convertScaleAbs(next(shot), alpha=gain, beta=level * (1 - gain))

    def _dress(self, image: Image) -> Image:
        image[: self._bar] = image[HEIGHT - self._bar :] = 0
        white = (240, 240, 240)
        cv2.putText(image, "TV 7", (WIDTH - 62, 56), cv2.FONT_HERSHEY_DUPLEX, 0.6, white, 2)
        if self._count % 400 > 280:
            cv2.rectangle(image, (30, 196), (WIDTH - 60, 230), (120, 40, 20), cv2.FILLED)
            text = f"Report number {self._count // 400}"
            cv2.putText(image, text, (40, 221), cv2.FONT_HERSHEY_DUPLEX, 0.7, white)
        return image
