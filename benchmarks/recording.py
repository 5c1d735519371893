"""Full disks and kills while a server records. As a program: python -m benchmarks.recording RUNS"""

import json
import math
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from benchmarks.common import ROOT, publish, table
from benchmarks.serving import server_process
from codec.container import Reader
from codec.container.walltime import MICROSECONDS
from codec.errors import RoistreamError

RUNS = 100  # each has one full disk and one kill
_AT_ONCE = 2
_PATIENCE_SECONDS = 120  # the first start may compile
# Under a limit, new footage takes the place of the oldest, so there must be more than the newest.
_SECONDS_BEFORE = 1.5, 2.5
_ON_A_SMALL_DISK = [
    "unshare",
    "-rm",
    "sh",
    "-c",
    'mount -t tmpfs -o size=16m none "$0" && exec "$@"',
]

Result = dict[str, Any]


def _spans(folder: Path) -> tuple[list[tuple[float, float]], int]:
    """The wall times of the files whose every frame is intact, and the count of the others."""
    spans, bad = [], 0
    for path in folder.glob("*/*.mj2"):
        try:
            with Reader(path) as reader:
                for index in range(len(reader)):
                    reader.profile.verify(reader.read(index), reader.info(index))
                first, last = (reader.wall_times.at(index) or 0 for index in (0, len(reader) - 1))
                spans.append((first / MICROSECONDS, last / MICROSECONDS))
        except FileNotFoundError:  # retention took it just now
            pass
        except RoistreamError:
            bad += 1
    return spans, bad


def _outcome(folder: Path, fault_at: float) -> Result:
    spans, bad = _spans(folder)
    ends = (min(end, fault_at) for start, end in spans if start < fault_at)
    return {"files": len(spans) + bad, "bad": bad, "lost": fault_at - max(ends, default=-math.inf)}


def _wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError("the server is not recording")
        time.sleep(0.05)


def _run(disk: Path, seed: int) -> Result:
    chance, folder, ballast = random.Random(seed), disk / "recordings", disk / "ballast"
    arguments = [
        *("demo:", "--record", folder, "--segment-length", chance.choice(["0.5s", "2s", "5m"])),
        *chance.choice([[], ["--compact"], ["--profile", "pixelstate"]]),
        *chance.choice([[], ["--record-max-age", "7d"], ["--record-max-size", "4M"]]),
    ]
    with server_process(*arguments) as server:
        _wait_for(lambda: _spans(folder)[0])
        time.sleep(chance.uniform(*_SECONDS_BEFORE))
        with ballast.open("wb", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(2**20))
        full_at = time.time()
        time.sleep(chance.uniform(0.1, 0.5))
        full = _outcome(folder, full_at)
        ballast.unlink()
        freed_at = time.time()
        _wait_for(lambda: any(end > freed_at for _, end in _spans(folder)[0]))
        full["resumed"] = time.time() - freed_at
        time.sleep(chance.uniform(0, 1))
        killed_at = time.time()
        os.kill(server.pid, signal.SIGKILL)
    result = {"full": full, "kill": _outcome(folder, killed_at)}
    if any(outcome["lost"] > 1 for outcome in result.values()):
        print(f"seed {seed}: {arguments[3:]}: {result}", file=sys.stderr)
    shutil.rmtree(folder)
    return result


def _runs_on_a_small_disk(seeds: range) -> list[Result]:
    with tempfile.TemporaryDirectory() as disk:
        program = [sys.executable, "-m", "benchmarks.recording", "--on", disk, *map(str, seeds)]
        output = subprocess.check_output([*_ON_A_SMALL_DISK, disk, *program], cwd=ROOT)
    return [json.loads(line) for line in output.splitlines()]


def main(runs: int = RUNS) -> None:
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        shares = [range(first, runs, _AT_ONCE) for first in range(_AT_ONCE)]
        results = [result for share in pool.map(_runs_on_a_small_disk, shares) for result in share]
    rows = []
    for fault, label in (("full", "the disk fills"), ("kill", "`kill -9`")):
        outcomes = [result[fault] for result in results]
        lost = sorted(outcome["lost"] for outcome in outcomes)
        files, bad = (sum(outcome[key] for outcome in outcomes) for key in ("files", "bad"))
        seconds = f"{lost[len(lost) // 2]:.2f}", f"{lost[-1]:.2f}"
        rows.append((label, runs, files, bad, *seconds))
    heads = "Fault", "Times", "Files", "Not whole", "Lost: median, s", "Most, s"
    resumed = max(result["full"]["resumed"] for result in results)
    publish(
        "recording",
        "A server records the demo scene on a 16 MiB tmpfs, with a seeded choice of coding,\n"
        "length and limits. At seeded moments another file fills the disk and is removed, and\n"
        "then the server is killed. After each fault every frame of every file is checked. What\n"
        "is lost runs from the capture of the last stored frame to the fault.\n\n"
        f"{table(heads, rows)}\n\nRecording resumed within {resumed:.1f} s of there being room.",
    )


if __name__ == "__main__":
    if sys.argv[1] == "--on":
        for seed in sys.argv[3:]:
            print(json.dumps(_run(Path(sys.argv[2]), int(seed))))
    else:
        main(int(sys.argv[1]))
