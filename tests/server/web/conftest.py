import shutil
from contextlib import ExitStack, contextmanager

import pytest

from codec.scenes.cut import Cut
from tests.footage import yard
from tests.server.web.harness import (
    CUT,
    FRAMES,
    PATIENCE_SECONDS,
    TIME_ZONE,
    Server,
    store_with_cuts,
)

_OFFLINE = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


# Not for the session: while Playwright runs, no asyncio test can.
@pytest.fixture(scope="package")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("chromium is not on PATH")
    api.expect.set_options(timeout=PATIENCE_SECONDS * 1000)
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE.split())


@contextmanager
def strict_page(browser, **options):
    """Fails its test if a script throws or the page breaks its own security policy."""
    with browser.new_context(timezone_id=TIME_ZONE, locale="en-GB", **options) as context:
        context.set_default_timeout(PATIENCE_SECONDS * 1000)
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error.stack or error.message))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        yield page
    assert not faults


# Pages take `serve` so as to close first: a worker that is still loading needs its server.
@pytest.fixture
def page(browser, serve):
    with strict_page(browser, viewport={"width": 1100, "height": 700}) as page:
        yield page


@pytest.fixture
def phone(browser, serve):
    size = {"width": 390, "height": 780}
    with strict_page(browser, viewport=size, has_touch=True, is_mobile=True) as page:
        yield page


@pytest.fixture
def serve():
    with ExitStack() as servers:
        yield lambda *sources, **options: servers.enter_context(Server(*sources, **options))


@pytest.fixture(scope="package")
def film(tmp_path_factory):
    """A stored file named yard, with one scene cut."""
    pictures = yard(FRAMES)[:CUT] + yard(FRAMES, seed=1)[CUT:]
    path = tmp_path_factory.mktemp("film") / "yard.mj2"
    return store_with_cuts(path, pictures, [Cut(CUT, "cut", CUT)])
