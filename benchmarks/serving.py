"""A server in a process of its own, and footage encoded for it."""

import functools
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common import ROOT
from benchmarks.footage import fixed_clip
from codec.encoding import encode_file

_scratch = tempfile.TemporaryDirectory(prefix="roistream-bench-")


@functools.cache
def encoded(clip: str) -> Path:
    """A fixed-camera clip at the default settings, encoded once a run."""
    output = Path(_scratch.name, clip).with_suffix(".mj2")
    encode_file(fixed_clip(clip), output)
    return output


@dataclass(frozen=True)
class Server:
    port: int
    pid: int

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 1024

    def descriptors(self) -> int:
        return len(list(Path(f"/proc/{self.pid}/fd").iterdir()))


@contextmanager
def server_process(*arguments: object, wrapper: Sequence[str] = ()) -> Iterator[Server]:
    """`wrapper` is a command that executes the server, such as taskset."""
    command = [*wrapper, sys.executable, "-m", "server", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            assert process.stdout
            found = re.search(r"http://[^/]+:(\d+)", process.stdout.readline())
            if not found:
                raise RuntimeError(f"the server did not start: {' '.join(command)}")
            yield Server(int(found[1]), process.pid)
        finally:
            process.terminate()
