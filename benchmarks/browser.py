"""How many frames a second the web page shows of a 4K picture, zoomed in and whole."""

import shutil
import sys

from playwright.sync_api import Browser, sync_playwright

from benchmarks.common import publish, table
from benchmarks.serving import encoded, server_process
from codec.container import Reader
from codec.pictures.picture import TICKS_PER_SECOND

CLIP, VIEW = "wall_4k.mp4", "1440,900,960,540"
_CAP_STEPS = {"none": 0, "1 Mbit/s": 4}  # presses of the key that lowers the cap
CASES = ((VIEW, "none"), (VIEW, "1 Mbit/s"), ("", "none"))
_SETTLE_MS = 2000
_NOTE_FRAMES = """(canvas) => {
    window.shown = new Map();
    const { dataset } = canvas;
    const note = () => shown.has(dataset.frame) || shown.set(dataset.frame, Date.now());
    new MutationObserver(note).observe(canvas, { attributeFilter: ["data-frame"] });
}"""


def play(browser: Browser, url: str, cap: str) -> tuple[int, float, str]:
    """Play a file once: the frames shown, their rate, and the size at which they were decoded."""
    with browser.new_context(viewport={"width": 1400, "height": 900}) as context:
        context.set_default_timeout(120_000)
        page = context.new_page()
        page.goto(url)
        picture = page.locator(".picture[data-frame]")
        picture.wait_for()
        for _ in range(_CAP_STEPS[cap]):
            page.keyboard.press("-")
        page.wait_for_timeout(_SETTLE_MS)
        picture.evaluate(_NOTE_FRAMES)
        page.keyboard.press("k")
        page.locator("#play.paused").wait_for()
        times = page.evaluate("[...shown].filter(([frame]) => frame > 0).map(([, time]) => time)")
        rate = 1000 * (len(times) - 1) / (times[-1] - times[0])
        return len(times) + 1, rate, picture.evaluate("e => `${e.width}x${e.height}`")


def main() -> None:
    program = shutil.which("chromium") or sys.exit("chromium is not on PATH")
    path, rows = encoded(CLIP), []
    with Reader(path) as reader:
        count, fps = len(reader), len(reader) * TICKS_PER_SECOND / reader.total_ticks
    with server_process(f"wall={path}") as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        for view, cap in CASES:
            shown, rate, size = play(browser, f"{server.url}/streams/wall?pause=1&view={view}", cap)
            rows.append((view or "whole", cap, size, f"{shown} of {count}", f"{rate:.1f}"))
        version = browser.version.partition(".")[0]
    heads = "View", "Cap", "Decoded at", "Frames shown", "Frames a second"
    publish(
        "browser",
        f"{CLIP} (composed, {fps:g} frames a second), played once in the adaptive mode by headless "
        f"Chromium {version}, with no GPU, in a window of 1400x900. The server shares the machine."
        f"\n\n{table(heads, rows)}",
    )


if __name__ == "__main__":
    main()
