"""Time and peak memory of each job, on generated footage and on ten times as much."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, publish, table
from benchmarks.serving import server_process

FRAMES = 300
SIZE = "320x240"
# A child inherits its parent's peak memory, so a small process starts and measures each command.
_METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""

METHOD = f"""\
FFmpeg's moving test pattern at {SIZE}. Each job is one run of the command, with start-up included
and the kernels compiled. Time is CPU time over all threads, and memory the peak resident size.
`cut` keeps the second half. Serving is the server's cost for one viewer of every frame, unpaced."""

Cost = tuple[float, float]


def run(*arguments: object) -> Cost:
    command = [sys.executable, "-c", _METER, sys.executable, "-m", *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


def serve(path: Path) -> Cost:
    with server_process(path) as server:
        run("client", f"{server.url}/streams/{path.stem}", "--headless", "--no-pacing")
        return server.cpu_seconds(), server.peak_megabytes()


def measure(frames: int) -> dict[str, Cost]:
    with tempfile.TemporaryDirectory() as folder:
        names = "source.mp4", "roi.mj2", "states.mj2", "seen.y4m", "cut.mj2"
        source, roi, states, seen, part = (Path(folder, name) for name in names)
        pattern = ["-f", "lavfi", "-i", f"testsrc=size={SIZE}", "-frames:v", str(frames)]
        coding = ["-pix_fmt", "yuv420p", "-preset", "veryfast", str(source)]
        subprocess.run(["ffmpeg", "-v", "error", *pattern, *coding], check=True)
        return {
            "encode": run("codec", "encode", source, roi),
            "encode, pixel-state": run("codec", "encode", source, states, "--profile=pixelstate"),
            "decode": run("codec", "decode", roi, seen),
            "decode, pixel-state": run("codec", "decode", states, seen),
            "info": run("codec", "info", roi),
            "cut": run("codec", "cut", roi, part, "--start", frames // 2),
            "scenes": run("codec", "scenes", source),
            "serve": serve(roi),
        }


def main() -> None:
    measure(10)  # compiles the kernels
    short, long = measure(FRAMES), measure(10 * FRAMES)
    rows = []
    for job in short:
        row = [job]
        for one, ten, digits in zip(short[job], long[job], (2, 0), strict=True):
            row += [f"{one:.{digits}f}", f"{ten:.{digits}f}", f"{ten / one:.2f}x"]
        rows.append(row)
    heads = ["Job"]
    for unit in ("s", "MiB"):
        heads += [f"{FRAMES} frames, {unit}", f"{10 * FRAMES}, {unit}", "Growth"]
    publish("scaling", f"{METHOD}\n\n{table(heads, rows)}")


if __name__ == "__main__":
    main()
