"""A server on a thread of its own, and ways to see what a page receives and shows."""

import asyncio
import base64
import json
import threading
import time
from concurrent.futures import Future
from urllib.parse import quote

import numpy as np

from codec import wire
from codec.container import Writer
from server.app import serving
from server.config.options import Options
from server.config.sources import Source
from tests.coding import encode

PATIENCE_SECONDS = 40
FRAMES, CUT = 250, 100
TIME_ZONE = "Europe/Berlin"

_READ_CANVAS = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let text = "";
    for (let at = 0; at < data.length; at += 8192) {
        text += String.fromCharCode(...data.subarray(at, at + 8192));
    }
    return [canvas.height, btoa(text)];
}"""
_KEEP_PICTURES = f"""
    window.pictures = [];
    const draw = CanvasRenderingContext2D.prototype.drawImage;
    CanvasRenderingContext2D.prototype.drawImage = function (...given) {{
        draw.apply(this, given);
        if (this.canvas.className === "picture") pictures.push(({_READ_CANVAS})(this.canvas));
    }};
"""


class Server:
    def __init__(self, *sources, port=0, **options):
        sources = tuple(s if isinstance(s, Source) else Source(str(s)) for s in sources)
        self._options = Options(sources=sources, port=port, **options)

    def __enter__(self):
        started = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run(started)))
        self._thread.start()
        self.url, self.catalog, self._loop, self._stop = started.result()
        self.port = int(self.url.rpartition(":")[2])
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()

    def player(self, name="yard", query=""):
        return f"{self.url}/streams/{quote(name, safe='')}{query}"

    def viewers(self):
        return {name: n.viewers for name, n in self.catalog.counters.copy().items() if n.viewers}

    async def _run(self, started):
        try:
            async with serving(self._options) as (url, catalog):
                stop = asyncio.Event()
                started.set_result((url, catalog, asyncio.get_running_loop(), stop))
                await stop.wait()
        except Exception as error:
            started.set_exception(error)


class Tap:
    """Everything that crosses a page's WebSockets."""

    def __init__(self, page):
        self.urls, self.messages, self.ends, self.controls = [], [], [], []
        page.on("websocket", self._listen)

    def of_kind(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    def said(self, member):
        return [control[member] for control in self.controls if member in control]

    def _listen(self, socket):
        parser = wire.Parser()

        def receive(data):
            for message in parser.feed(data):
                self.messages.append(message)
                self.ends.append(parser.position)

        self.urls.append(socket.url)
        socket.on("framereceived", receive)
        socket.on("framesent", lambda text: self.controls.append(json.loads(text)))


def store_with_cuts(path, pictures, cuts):
    with Writer(path, "roi", pictures[0].format) as writer:
        for frame in encode(pictures, keys=[cut.frame for cut in cuts]):
            writer.write(frame)
        for cut in cuts:
            writer.mark(cut)
    return path


def expect(subject):
    from playwright.sync_api import expect

    return expect(subject)


def until(page, condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        page.wait_for_timeout(20)


def frame_on_show(scope):
    return int(scope.locator(".picture").get_attribute("data-frame") or -1)


def expect_frame(scope, index):
    until(getattr(scope, "page", scope), lambda: frame_on_show(scope) == index)


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def point(scope, across, down):
    """The place at these shares of an element's width and height."""
    box = scope.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def pinch(scope):
    """Spread two fingers about the middle, to four times their distance."""
    device = scope.page.context.new_cdp_session(scope.page)
    for kind, spread in [("touchStart", 0.1), ("touchMove", 0.2), ("touchMove", 0.4)]:
        fingers = [point(scope, 0.5 + side * spread, 0.5) for side in (-1, 1)]
        points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(fingers)]
        device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def go_to(page, index):
    page.keyboard.press("g")
    page.keyboard.type(f"{index}\n")
    expect_frame(page, index)


def rgba(canvas):
    return _pixels(*canvas.evaluate(_READ_CANVAS))


def keep_pictures(page):
    """Gives a function that returns every picture that the page has drawn."""
    page.add_init_script(_KEEP_PICTURES)
    return lambda: [_pixels(*picture)[..., :3] for picture in page.evaluate("pictures")]


def difference(one, other):
    return np.abs(one[..., :3].astype(int) - other)


def set_hidden(page, hidden):
    """A headless browser never hides a tab by itself."""
    page.evaluate(
        """(value) => {
            Object.defineProperty(document, "hidden", { value, configurable: true });
            document.dispatchEvent(new Event("visibilitychange"));
        }""",
        hidden,
    )


def _pixels(height, text):
    return np.frombuffer(base64.b64decode(text), np.uint8).reshape(height, -1, 4)
