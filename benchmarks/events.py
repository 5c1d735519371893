"""Found and false events, on the real clips and on disturbed copies; and what the notes cost."""

import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from benchmarks.common import MEDIA, publish, table
from benchmarks.disturbances import DISTURBANCES, Disturbance, faint_animal
from codec.encoding import SceneEncoder
from codec.events import EventDetector
from codec.events.watcher import Watcher
from codec.pictures.picture import TICKS_PER_SECOND, Picture, VideoFormat
from codec.profile import FrameInfo, describe, get_profile
from codec.settings import Settings
from codec.video.input import VideoInput

COPY_WIDTH = 384
STILL_FRAMES = 200
SLACK_SECONDS = 0.5
OLD_THRESHOLD, OLD_PAUSE_SECONDS = 0.001, 2.0
COMMENT_BYTES = 10  # the marker, the length and the tag

Span = tuple[float, float]  # seconds


@dataclass(frozen=True)
class Clip:
    """Model-labelled from sheets of stills, so good to about ten frames."""

    name: str
    moves: Sequence[tuple[int, int]]  # frames in which something must be found
    present: Sequence[tuple[int, int]] = ()  # where somebody stands, and an event is not false


_VISITS = ((60, 205), (228, 455), (503, 700), (742, 872), (922, 1205), (1238, 1380))
_WALKS = (
    *((60, 85), (180, 200), (230, 255), (430, 450), (505, 530), (680, 700)),
    *((745, 770), (848, 868), (925, 950), (1178, 1200), (1240, 1262), (1342, 1362)),
)
CARS = Clip("cars_overhead.mp4", ((55, 108), (182, 237), (318, 348)))
STREET = Clip("brightness_change.avi", ())
YARD = Clip("vtest.avi", ((0, 795),))
CLIPS = (
    YARD,
    STREET,
    CARS,
    Clip("indoor_stop_and_stay.mp4", _WALKS, _VISITS),
    Clip("night_yard_1080p.mp4", ((0, 99), (99, 166), (166, 480))),
)


@dataclass(frozen=True)
class Coded:
    video: VideoFormat
    frames: list[tuple[FrameInfo, int, int]]  # with its time and duration

    def seconds(self, first: int, end: int) -> Span:
        _, last, duration = self.frames[min(end, len(self.frames)) - 1]
        return self.frames[first][1] / TICKS_PER_SECOND, (last + duration) / TICKS_PER_SECOND


def pictures(clip: Clip) -> Iterator[Picture]:
    with VideoInput(MEDIA / "fixed" / clip.name, quiet=True) as video:
        yield from video


def grey(picture: Picture, width: int) -> Picture:
    size = width, picture.format.height * width // picture.format.width
    plane = np.asarray(cv2.resize(picture.planes[0], size, interpolation=cv2.INTER_AREA), np.uint8)
    return replace(picture, format=VideoFormat(*size, "gray"), planes=(plane,))


def small_copy(clip: Clip) -> Iterator[Picture]:
    return (grey(picture, COPY_WIDTH) for picture in pictures(clip))


def still(clip: Clip) -> list[Picture]:
    first, ticks = next(small_copy(clip)), TICKS_PER_SECOND // 10
    return [Picture(first.format, first.planes, at * ticks, ticks) for at in range(STILL_FRAMES)]


def disturbed(source: Iterable[Picture], disturb: Disturbance) -> Iterator[Picture]:
    random = np.random.default_rng(1)
    for picture in source:
        plane = disturb(picture.planes[0], picture.time_ticks / TICKS_PER_SECOND, random)
        yield replace(picture, planes=(plane,))


def encode(source: Iterable[Picture]) -> Coded:
    source = iter(source)
    first = next(source)
    encoder, frames = SceneEncoder(first.format, Settings(), live=True), []
    for picture in itertools.chain([first], source):
        (job,), _ = encoder.push(picture, background=False)
        info = describe(get_profile("roi"), job().data)
        frames.append((info, picture.time_ticks, picture.duration_ticks))
    return Coded(first.format, frames)


def events(coded: Coded) -> list[Span]:
    detector = EventDetector(coded.video.width, coded.video.height)
    told = [event for frame in coded.frames for event in detector.feed(*frame)] + detector.flush()
    return [
        (e.start_ticks / TICKS_PER_SECOND, e.end_ticks / TICKS_PER_SECOND) for e in told if e.ended
    ]


def active_runs(coded: Coded) -> list[Span]:
    spans: list[Span] = []
    for index, (info, _, _) in enumerate(coded.frames):
        if info.activity > OLD_THRESHOLD:
            start, end = coded.seconds(index, index + 1)
            if spans and start - spans[-1][1] <= OLD_PAUSE_SECONDS:
                start = spans.pop()[0]
            spans.append((start, end))
    return spans


def covered(span: Span, others: Sequence[Span], slack: float = 0) -> float:
    """The share of a span that lies in the others."""
    moments = np.linspace(*span, 200)
    inside = [(start - slack <= moments) & (moments <= end + slack) for start, end in others]
    return float(np.any(inside, axis=0).mean())


def score(coded: Coded, clip: Clip) -> np.ndarray:
    """For events and for activity: moves, those found, false events, and their seconds."""
    moves = [coded.seconds(*frames) for frames in clip.moves]
    allowed = moves + [coded.seconds(*frames) for frames in clip.present]
    scores = []
    for spans in (events(coded), active_runs(coded)):
        found = sum(covered(move, spans) >= 0.5 for move in moves)
        true = [covered(span, allowed, SLACK_SECONDS) for span in spans]
        seconds = sum((1 - share) * (b - a) for share, (a, b) in zip(true, spans, strict=True))
        scores.append((len(moves), found, sum(share < 0.5 for share in true), seconds))
    return np.array(scores)


def row(name: str, scores: np.ndarray) -> list[str]:
    cells = [name]
    for moves, found, false, seconds in scores:
        cells += f"{found:.0f} of {moves:.0f}", f"{false:.0f}", f"{seconds:.1f}"
    return cells


def note_share(coded: Coded) -> str:
    notes = sum(len(info.motion) + COMMENT_BYTES for info, _, _ in coded.frames if info.motion)
    return f"{notes / sum(info.diff_bytes for info, _, _ in coded.frames[1:]):.2%}"


def watching_ms(source: Sequence[Picture]) -> float:
    times = []
    for _ in range(5):
        watcher, started = Watcher(source[0].format), time.thread_time()
        for picture in source:
            watcher.note(picture, active=False)
        times.append(time.thread_time() - started)
    return 1000 * float(np.median(times)) / len(source)


def costs() -> str:
    motorway = itertools.islice(pictures(Clip("traffic_720p.mp4", ())), 100)
    busy = [grey(picture, 1920) for picture in motorway]
    quiet = [replace(picture, planes=(busy[0].planes[0].copy(),)) for picture in busy]
    return (
        f"At 1080p and 25 frames a second, noting takes {watching_ms(quiet):.2f} ms of CPU a frame "
        f"on a still and {watching_ms(busy):.2f} ms on the motorway, enlarged."
    )


def main() -> None:
    rows = []
    for clip in CLIPS:
        coded = encode(pictures(clip))
        rows.append([*row(clip.name, score(coded, clip)), note_share(coded)])
    for name, disturb in DISTURBANCES.items():
        copies = (CARS, small_copy(CARS)), (STREET, still(STREET)), (STREET, still(YARD))
        scores = [score(encode(disturbed(source, disturb)), truth) for truth, source in copies]
        rows.append([*row(f"copies with {name}", np.sum(scores, axis=0)), ""])
    animal = encode(disturbed(still(YARD), faint_animal))
    rows.append([*row("a faint animal", score(animal, YARD)), ""])
    heads = "Found", "False", "False s"
    publish(
        "events",
        "The truth is model-labelled, from sheets of stills. A movement is found if events cover "
        f"half of it. An event is false if half of it is over {SLACK_SECONDS:g} s from any "
        "movement or standing person, and *false s* counts all such seconds. Each disturbance of "
        f"benchmarks/disturbances.py is put on three grey copies, {COPY_WIDTH} pixels wide: "
        f"{CARS.name}, and two stills of 20 s. The detector was tuned on this footage, so expect "
        f"less on yours. The peer is a plain rule, activity over {OLD_THRESHOLD:g}, "
        f"with pauses of {OLD_PAUSE_SECONDS:g} s bridged, on the same frames.\n\n"
        + table(["Clip", *heads, *(f"Peer: {h.lower()}" for h in heads), "Notes over diffs"], rows)
        + f"\n\n{costs()}",
    )


if __name__ == "__main__":
    main()
