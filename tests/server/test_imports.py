"""A frame passes from camera to screen in one direction, and imports point back along it."""

import ast

import pytest

from tests.server.running import ROOT

MAY_IMPORT = {
    "config": set(),
    "delivery": set(),
    "capture": {"config"},
    "archive": {"config"},
    "streams": {"config", "capture", "archive"},
    "viewing": {"streams", "delivery"},
    "routes": {"config", "streams", "viewing"},
}


def imported(folder):
    """The dotted names that a folder's modules import, at any depth of their code."""
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    assert names
    return names


def packages(folder):
    return {name.split(".")[0] for name in imported(folder)}


@pytest.mark.parametrize("room", [p.parent.name for p in ROOT.glob("server/*/__init__.py")])
def test_a_package_imports_only_those_before_it(room):
    names = imported(f"server/{room}")
    used = {name.split(".")[1] for name in names if name.startswith("server.")}
    assert used - {room} <= MAY_IMPORT[room]


def test_delivery_has_no_clock_and_no_io():
    assert not packages("server/delivery") & {"asyncio", "time", "os", "pathlib", "aiohttp"}


def test_the_server_and_the_client_share_only_the_codec():
    assert "client" not in packages("server")
    assert "server" not in packages("client")
    assert not packages("codec") & {"server", "client"}
