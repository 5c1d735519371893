"""Scene detection beside PySceneDetect: accuracy on programmes and real clips, and speed."""

import json
import os
import subprocess
import sys
import time
import venv
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import MEDIA, ROOT, publish, table
from benchmarks.footage import fixed_clips
from benchmarks.programmes import HEIGHT, WIDTH, Programme, load_takes
from codec.scenes import DEFAULT, DEFAULT_RISK, METHODS, Cut, create_detector
from codec.scenes.cut import KINDS
from codec.video.input import VideoInput

PEER_VERSION = "0.7.2"
PEER = f"PySceneDetect {PEER_VERSION}, adaptive"
# The default method was tuned on seeds 100 to 105.
SEEDS = {"plain": (1, 2), "broadcast": (3, 4)}
SHOTS = 30
LISTED_CUTS = {
    "bikes.mp4": [30, 76, 137, 187, 242],
    "Megamind.avi": [1, 98, 154, 200],
    "testvideo.mp4": [30, 180],
}


def score(truth: Sequence[Cut], calls: Sequence[int]) -> Counter[str]:
    """Each transition takes at most one call, which must lie within a frame of its range."""
    counts = Counter[str]()
    unmatched = list(calls)
    for cut in truth:
        counts[cut.kind] += 1
        near = [frame for frame in unmatched if cut.start - 1 <= frame <= cut.end + 1]
        if near:
            unmatched.remove(near[0])
            counts.update(("found", f"found {cut.kind}"))
        else:
            counts["missed"] += 1
    counts["false"] = len(unmatched)
    return counts


def f1(counts: Counter[str]) -> float:
    return 2 * counts["found"] / (2 * counts["found"] + counts["false"] + counts["missed"])


def peer_command() -> list[str]:
    """PySceneDetect brings its own OpenCV, so it gets its own environment, kept for next time."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    home = cache / "roistream" / f"scenedetect-{PEER_VERSION}"
    python = str(home / "bin" / "python")
    if not (home / "bin" / "scenedetect").exists():
        venv.create(home, clear=True, with_pip=True)
        package = f"scenedetect-headless=={PEER_VERSION}"
        subprocess.run([python, "-I", "-m", "pip", "install", "--quiet", package], check=True)
    return [python, "-I", str(Path(__file__).with_name("scenes_peer.py"))]


def timed(command: list[str], path: Path) -> tuple[list[int], float]:
    """The frames that a command calls, and its wall time."""
    began = time.perf_counter()
    done = subprocess.run([*command, str(path)], check=True, stdout=subprocess.PIPE, cwd=ROOT)
    return [cut["frame"] for cut in json.loads(done.stdout)["cuts"]], time.perf_counter() - began


def every_method(path: Path) -> dict[str, list[int]]:
    detectors = {DEFAULT: create_detector()} | {
        f"{method}, risk {risk:.0%}": create_detector(method, risk)
        for method in METHODS[1:]
        for risk in (DEFAULT_RISK, 0.1)
    }
    cuts: dict[str, list[Cut]] = {name: [] for name in detectors}
    with VideoInput(path, quiet=True) as video:
        for picture in video:
            for name, detector in detectors.items():
                cuts[name] += detector.push(picture).cuts
    return {name: [c.frame for c in cuts[name] + detectors[name].flush()] for name in detectors}


def accuracy(folder: Path, peer: list[str]) -> str:
    takes = load_takes()
    totals: dict[str, dict[str, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    for suite, seeds in SEEDS.items():
        for seed in seeds:
            path = folder / f"programme_{seed}.mp4"
            programme = Programme(takes, seed, SHOTS, suite == "broadcast")
            programme.write(path)
            for name, calls in (every_method(path) | {PEER: timed(peer, path)[0]}).items():
                totals[name][suite].update(score(programme.truth, calls))
    rows = []
    for name in sorted(totals, key=lambda name: (name != DEFAULT, name != PEER)):
        both = sum(totals[name].values(), Counter[str]())
        scores = [f"{f1(counts):.2f}" for counts in (both, *totals[name].values())]
        kinds = [f"{both[f'found {kind}']} of {both[kind]}" for kind in KINDS]
        rows.append([name, *scores, *kinds, both["false"]])
    suites = [f"F1, {suite}" for suite in SEEDS]
    return table(["Method", "F1", *suites, "Cuts", "Fades", "Dissolves, wipes", "False"], rows)


def summary(listed: list[int], calls: list[int]) -> str:
    if not listed:
        return f"{len(calls)} calls"
    counts, exact = score([Cut(frame) for frame in listed], calls), len(set(calls) & set(listed))
    near = f", {counts['found'] - exact} a frame off" if counts["found"] > exact else ""
    return f"{exact} of {len(listed)}{near}, {counts['false']} more"


def clips(paths: list[Path], peer: list[str]) -> str:
    ours = [sys.executable, "-m", "codec", "scenes", "--json"]
    rows = []
    for path in paths:
        runs = [(timed(ours, path), timed(peer, path)) for _ in range(2)]
        listed = LISTED_CUTS.get(path.name, [])
        row: list[object] = [path.name]
        for side in zip(*runs, strict=True):
            row += [summary(listed, side[0][0]), f"{min(seconds for _, seconds in side):.2f}"]
        rows.append(row)
    return table(["Clip", "roistream", "seconds", "PySceneDetect", "seconds"], rows)


def main() -> None:
    peer = peer_command()
    with TemporaryDirectory() as folder:
        scores = accuracy(Path(folder), peer)
        edited = [MEDIA / "cuts" / name for name in (*LISTED_CUTS, "fades.mp4")]
        real = clips([*edited, *fixed_clips(), min(Path(folder).iterdir())], peer)
    publish(
        "scenes",
        f"""`python -m benchmarks.scenes` splices {sum(map(len, SEEDS.values()))} seeded programmes
from the real clips ({WIDTH}x{HEIGHT}, H.264). Plain ones have hard cuts, runs of shots 3 to 10
frames long, dissolves of 10 to 60 frames, fades, flashes, pans, zooms and shake. Broadcast ones add
wipes, short dissolves, fades through white, dark shots, repeated frames, black bars and captions.
A call is right within one frame of a transition's range; a second call there is false.
The default method (`{DEFAULT}`) was tuned on other seeds but on the same footage, so expect less on
yours. PySceneDetect runs at its defaults, which allow no shot under 15 frames.

{scores}

Whole files: the listed hard cuts (model-labelled) found on their exact frame, any other calls, and
the wall time of the whole process, best of two. Beside its hard cuts, testvideo.mp4 has two fades
between shots and a dissolve; fades.mp4 has two fades. The fixed cameras have no cuts.

{real}""",
    )


if __name__ == "__main__":
    main()
