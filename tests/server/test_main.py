import json
import os
import resource
import shlex
import shutil
import signal
import subprocess
import sys
from urllib.request import urlopen

import pytest

from codec.container import Reader
from server import process as server_process
from server.__main__ import main
from server.streams.catalog import Catalog
from tests.coding import store
from tests.footage import yard
from tests.server.recorded import list_recordings
from tests.server.running import PATIENCE_SECONDS, ROOT, announced_url, eventually, process

URL = "rtsp://admin:hunter2 'x@127.0.0.1:0/live"


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    return store(tmp_path_factory.mktemp("main") / "yard.mj2", yard(10))


def stopped(server, number):
    server.send_signal(number)
    log = server.communicate(timeout=PATIENCE_SECONDS)[1]
    assert (server.returncode, "Traceback" in log) == (0, False), log
    return log


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--port", URL], "--port"),
        (["--profile", URL], "--profile"),
        ([f"--quality={URL}"], "--quality"),
        (["demo:", f"--webcam={URL}"], "unrecognized"),
        (["--record", URL], "--record"),
        (["--config", URL], "--config"),
        (["--host", URL], "--host"),
        (["--ignore", URL], "--ignore"),
        (["--token", "hunter2"], "ROISTREAM_TOKEN"),
        (["admin:hunter2@127.0.0.1:0/live"], "no such file"),
        (["rtsp:/admin:hunter2@127.0.0.1:0/live"], "no such file"),
        ([f"a/b={URL}"], "no such file"),
        ([f"live:{URL}"], "takes a file"),
        ([URL.replace("rtsp", "rstp")], "a live source is"),
        (["--port", "70000"], "--port: needs a number"),
        (["--config", "absent.toml"], "absent.toml: No such file"),
    ],
)
def test_mistakes_get_one_line_with_no_password(capsys, monkeypatch, tmp_path, arguments, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Catalog, "start", lambda _: pytest.fail("the server started"))
    with pytest.raises(SystemExit) as caught:
        sys.exit(main(["--port", "0", *arguments]))
    (line,) = capsys.readouterr().err.splitlines()
    assert caught.value.code and cause in line and "hunter2" not in line


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "server", "--help"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"numpy", "av", "aiohttp", "numba", "cv2"}


def test_the_demo_plays_with_the_command_that_it_prints(tmp_path):
    with process(ROISTREAM_TOKEN="sesame") as server:
        url = announced_url(server)
        command = server.stdout.readline().strip()
        assert command.endswith(f"python -m client {url}/streams/demo")
        subprocess.run(
            [*shlex.split(command), "--headless", "--frames", "2", "--stats", tmp_path / "stats"],
            cwd=ROOT,
            env=os.environ | {"ROISTREAM_TOKEN": "sesame"},
            check=True,
            timeout=PATIENCE_SECONDS,
        )
        assert "sesame" not in stopped(server, signal.SIGINT)
    assert len(json.loads((tmp_path / "stats").read_text())["frames"]) == 2


def test_the_client_command_follows_how_the_server_was_started(monkeypatch, tmp_path):
    (tmp_path / "roistream-client").touch(0o755)
    monkeypatch.delenv("ROISTREAM_LAUNCHER", raising=False)
    monkeypatch.setattr(sys, "argv", [str(tmp_path / "roistream-server")])
    assert server_process.client_command() == str(tmp_path / "roistream-client")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert server_process.client_command() == "roistream-client"
    monkeypatch.setenv("ROISTREAM_LAUNCHER", "./run")
    assert server_process.client_command() == "./run client"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_recordings_with_viewers_connected(film, tmp_path, number):
    with process(f"live:{film}", "--record", tmp_path) as server:
        url = f"{announced_url(server)}/streams/yard"
        with urlopen(url) as pushed, urlopen(f"{url}/mjpeg") as mjpeg:
            assert pushed.read(5000) and mjpeg.read(5000)
            eventually(lambda: sum(s.stat().st_size for s in list_recordings(tmp_path)) > 20_000)
            stopped(server, number)
    with Reader(list_recordings(tmp_path)[-1]) as reader:
        assert reader.damage is None and len(reader)


def test_a_signal_stops_a_start_that_is_stuck(tmp_path):
    os.mkfifo(tmp_path / "site.toml")
    with process("--config", tmp_path / "site.toml") as server, (tmp_path / "site.toml").open("w"):
        stopped(server, signal.SIGINT)


def test_a_signal_does_not_wait_for_kernels_to_compile(tmp_path):
    with process(NUMBA_CACHE_DIR=str(tmp_path)) as server:
        announced_url(server)
        assert any("compiling kernels" in line for line in server.stderr)
        assert "stopped" in stopped(server, signal.SIGTERM)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads another process's limits")
def test_the_limit_on_open_files_is_raised(film):
    limited = ["sh", "-c", 'ulimit -Sn 200; exec "$@"', "sh", sys.executable, "-m", "server"]
    with process(film, command=limited) as server:
        announced_url(server)
        soft, hard = resource.prlimit(server.pid, resource.RLIMIT_NOFILE)
    assert soft == min(hard, 2**20)


@pytest.mark.parametrize(("token", "warns"), [("", True), ("sesame", False)])
def test_listening_everywhere_with_no_token_warns(film, token, warns):
    isolated = ["unshare", "--net", "--map-root-user"]
    if not shutil.which("unshare") or subprocess.call([*isolated, "true"]):
        pytest.skip("no network namespace can be made here")
    command = [*isolated, sys.executable, "-m", "server"]
    with process(film, "--host", "0.0.0.0", command=command, ROISTREAM_TOKEN=token) as server:
        assert announced_url(server).startswith("http://127.0.0.1:")
        assert ("with no token" in stopped(server, signal.SIGTERM)) == warns


def test_a_server_starts_without_numba_or_opencv():
    code = "import sys, server.process; sys.exit(bool({'numba', 'cv2'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
