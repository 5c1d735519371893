"""The lock, and the wheel: what it holds, and that it runs away from the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
import urllib.request
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from benchmarks.common import ROOT
from tests.server.running import PATIENCE_SECONDS, announced_url

PACKAGES = ("client", "codec", "server")


def files_in(folder, packages=PACKAGES):
    paths = (path for package in packages for path in (folder / package).rglob("*"))
    kept = (path for path in paths if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in kept}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("wheel") / "source"  # a build litters its folder
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "*.mj2")
    shutil.copytree(ROOT, source, ignore=litter)
    build = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--retries=0", "-w", "dist", "."]
    done = subprocess.run(build, cwd=source, capture_output=True, text=True)
    if "No matching distribution found for setuptools" in done.stderr:
        pytest.skip("pip cannot fetch setuptools to build with")
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as archive:
        yield archive


def test_the_wheel_holds_the_packages_and_licences_and_nothing_else(wheel):
    names = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert names == files_in(ROOT)
    assert {"server/web/player.html", "server/web/decoding/decode-worker.js"} <= names
    beside = {name.rpartition("/")[2] for name in set(wheel.namelist()) - names}
    assert {path.name for path in ROOT.glob("LICEN[CS]E*")} <= beside


def test_a_read_only_copy_serves_its_page_and_plays(wheel, tmp_path):
    installed = tmp_path / "site"
    wheel.extractall(installed)
    for path in (installed, *installed.rglob("*")):
        path.chmod(0o555)
    # With -S no .pth file is read, so an editable install cannot fill a gap in the wheel.
    libraries = [path for path in sys.path if path.endswith("-packages")]
    environment = {
        "PYTHONPATH": os.pathsep.join([str(installed), *libraries]),
        "PYTHONDONTWRITEBYTECODE": "1",
        "HOME": str(tmp_path),
    }
    python = [sys.executable, "-S", "-m"]
    options = {"cwd": tmp_path, "env": environment, "text": True}
    options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    serve = [*python, "server", "--port", "0", f"yard={ROOT}/tests/formats/v1-roi.mj2"]
    with subprocess.Popen(serve, **options) as server:
        try:
            url = announced_url(server)
            with urllib.request.urlopen(url, timeout=PATIENCE_SECONDS) as page:
                assert b"<script" in page.read()
            watch = [*python, "client", f"{url}/streams/yard", "--headless", "--no-pacing"]
            done = subprocess.run([*watch, "--frames", "2"], timeout=PATIENCE_SECONDS, **options)
        finally:
            server.kill()
    assert done.returncode == 0, done.stderr
    assert "showed 2 pictures" in done.stderr


@pytest.mark.parametrize("python", ["3.11.0", "3.12.0", "3.13.0"])
def test_the_lock_pins_an_allowed_version_of_every_requirement(python):
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    locked = {
        pin.name: str(pin.specifier).removeprefix("==")
        for pin in pins
        if not pin.marker or pin.marker.evaluate({"python_full_version": python})
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert locked[canonicalize_name(wanted.name)] in wanted.specifier


@pytest.mark.parametrize(
    ("ci", "reason", "status"),
    [("true", "nginx is absent", 1), ("true", "no real footage", 0), ("", "nginx is absent", 0)],
)
def test_under_ci_a_missing_program_fails_its_test(tmp_path, ci, reason, status):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_a.py").write_text(f"import pytest\ndef test_a(): pytest.skip({reason!r})")
    command = [sys.executable, "-m", "pytest"]
    environment = os.environ | {"CI": ci, "PYTEST_ADDOPTS": ""}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == status, done.stdout
