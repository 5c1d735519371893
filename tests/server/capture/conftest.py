import os
import shutil
import subprocess
from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Each holds its key too. `own` and `other` sign themselves; `authority` signed the rest."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("tls")
    signed = ["-CA", folder / "authority", "-addext", "basicConstraints=CA:FALSE"]
    kinds = {
        "own": [],
        "other": [],
        "authority": [],
        "signed": [*signed, "-addext", "subjectAltName=IP:127.0.0.1"],
        "misnamed": signed,
    }
    for name, options in kinds.items():
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = ["-keyout", folder / name, "-out", folder / name]
        command = ["openssl", "req", "-x509", "-subj", f"/CN={name}", *key, *files, *options]
        subprocess.run(command, check=True, capture_output=True)
    return SimpleNamespace(**{name: folder / name for name in kinds})
