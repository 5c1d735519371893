"""The time to answer --help, and from launching a server and a client to the first picture."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.common import MEDIA, ROOT, publish, table
from benchmarks.serving import server_process
from codec import Settings, encode

CLIP = MEDIA / "fixed" / "vtest.avi"
RUNS = 5

METHOD = f"""\
Wall time of {RUNS} runs, after one that fills the caches. A first picture is timed from launching
the server until a headless client, launched once the server has printed its URL, has decoded one
picture and exited. The files are {CLIP.name} and its encodings."""


def python(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=ROOT, check=True, capture_output=True)
    return time.perf_counter() - began


def first_picture(stream: str, *sources: Path) -> float:
    began = time.perf_counter()
    with server_process(*sources) as server:
        python("-m", "client", f"{server.url}/streams/{stream}", "--headless", "--frames", "1")
        return time.perf_counter() - began


def row(name: str, measure: Callable[[], float]) -> list[object]:
    seconds = [measure() for _ in range(RUNS + 1)][1:]
    return [name, f"{statistics.median(seconds):.2f}", f"{max(seconds):.2f}"]


def main() -> None:
    rows = [row("Python alone", partial(python, "-c", ""))]
    for name in ("codec", "server", "client"):
        rows.append(row(f"`{name} --help`", partial(python, "-m", name, "--help")))
    with tempfile.TemporaryDirectory() as folder:
        roi, states = Path(folder, "roi.mj2"), Path(folder, "pixelstate.mj2")
        for path in (roi, states):
            encode(CLIP, path, Settings(profile=path.stem), frames=50)
        starts = {
            "a stored file": partial(first_picture, roi.stem, roi),
            "a stored pixel-state file": partial(first_picture, states.stem, states),
            "an ordinary video": partial(first_picture, CLIP.stem, CLIP),
            "the demo": partial(first_picture, "demo"),
        }
        rows += [row(f"First picture of {k}", v) for k, v in starts.items()]
    publish("startup", f"{METHOD}\n\n{table(['', 'Median, s', 'Slowest, s'], rows)}")


if __name__ == "__main__":
    main()
