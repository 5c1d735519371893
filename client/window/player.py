"""The window's loop: keys, the mouse, and what the panel says."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing

import pygame

from client.shown import Shown
from client.viewer import Viewer
from client.window.screen import PANEL_HEIGHT, Readout, Screen, bar_area, display_size
from client.window.worker import Worker
from codec.commands.shell import printable
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.profile import get_profile

_SMALLEST = 600, 240
_DESKTOP_SHARE = 0.85
_TICK_MS = 100
_HIDDEN_SECONDS = 1.0  # no empty window opens if a refusal or a picture comes sooner
_RATE_SECONDS = 2.0
_STEPS = {pygame.K_COMMA: -1, pygame.K_PERIOD: 1}
_JUMP_SECONDS = {pygame.K_LEFT: -5, pygame.K_RIGHT: 5, pygame.K_DOWN: -60, pygame.K_UP: 60}
_ENDS = {pygame.K_HOME: 0.0, pygame.K_END: 1.0}
_LIVE_HELP = "space pause    M overlay    Q quit"
_HELP = _LIVE_HELP.replace("pause", "pause    , . step    arrows seek")


def play(
    viewer: Viewer, on_shown: Callable[[Shown], None], stopped: Callable[[], bool], *, linger: bool
) -> None:
    """Show a viewer's pictures until the user quits or, without `linger`, until the last one."""
    _open_display()
    try:
        wake = pygame.event.custom_type()
        window = pygame.Window("roistream", _SMALLEST, resizable=True, hidden=True)
        worker = Worker(viewer, lambda: pygame.event.post(pygame.Event(wake)), linger=linger)
        with closing(worker):
            _Player(window, viewer, worker).run(on_shown, stopped)
    finally:
        pygame.quit()


def _open_display() -> None:
    failure = RoistreamError("there is no display to open a window on; use --headless")
    if sys.platform == "linux" and "SDL_VIDEODRIVER" not in os.environ:
        # Left to itself, SDL would settle for a window that nobody can see.
        offered = {"x11": "DISPLAY", "wayland": "WAYLAND_DISPLAY"}
        drivers = [driver for driver, variable in offered.items() if os.environ.get(variable)]
        if not drivers:
            raise failure
        os.environ["SDL_VIDEODRIVER"] = ",".join(drivers)
    try:
        pygame.display.init()
    except pygame.error:
        raise failure from None
    pygame.font.init()
    pygame.key.set_repeat(300, 60)


class _Player:
    def __init__(self, window: pygame.Window, viewer: Viewer, worker: Worker) -> None:
        self._window, self._viewer, self._worker = window, viewer, worker
        self._screen = Screen()
        self._shown: Shown | None = None
        self._overlay = self._dragging = self._quit = False
        self._toggled: set[int] = set()  # keys that are down, and must not act again
        self._samples = deque([(time.monotonic(), 0)])  # of the bytes received
        window.minimum_size = _SMALLEST

    def run(self, on_shown: Callable[[Shown], None], stopped: Callable[[], bool]) -> None:
        visible_at: float | None = time.monotonic() + _HIDDEN_SECONDS
        drawn = None
        while not (self._quit or self._worker.over or stopped()):
            events = [pygame.event.wait(_TICK_MS), *pygame.event.get()]
            for event in events:
                self._handle(event)
            if fresh := self._worker.take():
                if self._shown is None:
                    self._fit(fresh)
                self._shown = fresh
            if visible_at and (fresh or time.monotonic() > visible_at):
                self._window.show()
                visible_at = None
            readout = self._readout()
            exposed = any(e.type in (pygame.WINDOWEXPOSED, pygame.WINDOWRESIZED) for e in events)
            if not visible_at and (fresh or exposed or readout != drawn):
                self._screen.draw(self._window.get_surface(), self._shown, drawn := readout)
                self._window.flip()
            if fresh:
                on_shown(fresh)

    def _fit(self, shown: Shown) -> None:
        width, height = display_size(shown.picture.format)
        across, down = (side * _DESKTOP_SHARE for side in pygame.display.get_desktop_sizes()[0])
        scale = min(max(1, _SMALLEST[0] / width), across / width, (down - PANEL_HEIGHT) / height)
        self._window.size = (
            max(round(width * scale), _SMALLEST[0]),
            max(round(height * scale) + PANEL_HEIGHT, _SMALLEST[1]),
        )
        self._window.position = pygame.WINDOWPOS_CENTERED
        if hello := self._viewer.hello:
            self._window.title = f"{printable(hello.name)} - roistream"

    def _handle(self, event: pygame.Event) -> None:
        bar = bar_area(self._window.size)
        if event.type in (pygame.QUIT, pygame.WINDOWCLOSE):
            self._quit = True
        elif event.type == pygame.KEYDOWN:
            self._press(event.key)
        elif event.type == pygame.KEYUP:
            self._toggled.discard(event.key)
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT:
            self._dragging = bar.inflate(2 * bar.left, 0).collidepoint(event.pos)
        elif event.type == pygame.MOUSEBUTTONUP:
            self._dragging = False
        if self._dragging and event.type in (pygame.MOUSEBUTTONDOWN, pygame.MOUSEMOTION):
            self._seek_share((event.pos[0] - bar.left) / bar.width)

    def _press(self, key: int) -> None:
        viewer = self._viewer
        if key in _STEPS:
            self._worker.call(viewer.pause)
            self._seek_by(_STEPS[key])
        elif key in _JUMP_SECONDS and self._shown:
            frames = _JUMP_SECONDS[key] * TICKS_PER_SECOND / _frame_ticks(self._shown)
            self._seek_by(round(frames) or (1 if frames > 0 else -1))
        elif key in _ENDS:
            self._seek_share(_ENDS[key])
        elif key not in self._toggled:
            self._toggled.add(key)
            self._toggle(key)

    def _toggle(self, key: int) -> None:
        if key == pygame.K_SPACE:
            self._worker.call(self._play_or_pause)
        elif key == pygame.K_m:
            self._overlay = not self._overlay
        elif key in (pygame.K_q, pygame.K_ESCAPE):
            self._quit = True

    def _play_or_pause(self) -> None:
        viewer = self._viewer
        if viewer.ended:
            viewer.seek(0)
            viewer.resume()
        elif viewer.paused:
            viewer.resume()
        else:
            viewer.pause()

    def _seek_by(self, frames: int) -> None:
        self._worker.call(lambda: self._viewer.seek(self._viewer.position + frames))

    def _seek_share(self, share: float) -> None:
        if (hello := self._viewer.hello) and hello.frames:
            index = round(share * (hello.frames - 1))
            self._worker.call(lambda: self._viewer.seek(index))

    def _readout(self) -> Readout:
        viewer, hello, status = self._viewer, self._viewer.hello, self._viewer.status
        notice = ""
        if not viewer.connected and not viewer.ended:
            notice = "The connection is lost. Reconnecting..." if hello else "Connecting..."
        elif status.state in ("offline", "failed") or (not self._shown and status.detail):
            notice = f"The source is {status.state}{status.detail and ': '}{status.detail}"
        elif not self._shown:
            notice = "Waiting for the first picture..."
        state = "connected" if status.state == "ready" else status.state
        if status.state in ("live", "offline", "connecting"):
            state = f"camera {state}"
        return Readout(
            place=self._place(),
            link=f"{state}    {self._rate()}" if viewer.connected else "no connection",
            help=_HELP if hello and not hello.live else _LIVE_HELP,
            healthy=viewer.connected and not notice,
            notice=notice,
            progress=(
                min(viewer.position / max(hello.frames - 1, 1), 1)
                if hello and hello.frames
                else None
            ),
            legend=get_profile(hello.profile).overlay_labels if hello and self._overlay else (),
        )

    def _place(self) -> str:
        viewer, hello, shown = self._viewer, self._viewer.hello, self._shown
        if not (hello and shown):
            return ""
        action = "Ended" if viewer.ended else "Paused" if viewer.paused else "Playing"
        if action == "Playing" and not viewer.connected:
            action = "Waiting"
        if hello.live:
            return action if action != "Playing" else f"Live    {shown.delay_ms:.0f} ms behind"
        minutes, seconds = divmod(round(shown.time * 10), 600)
        total = f" of {hello.frames}" if hello.frames else ""
        return f"{action}    {minutes}:{seconds / 10:04.1f}    frame {shown.index}{total}"

    def _rate(self) -> str:
        now, received, samples = time.monotonic(), self._viewer.received_bytes, self._samples
        samples.append((now, received))
        while now - samples[1][0] > _RATE_SECONDS:
            samples.popleft()
        rate = 8 * (received - samples[0][1]) / max(now - samples[0][0], _RATE_SECONDS / 4)
        return f"{rate / 1e6:.1f} Mbit/s" if rate >= 1e6 else f"{rate / 1e3:.0f} kbit/s"


def _frame_ticks(shown: Shown) -> int:
    return shown.picture.duration_ticks or TICKS_PER_SECOND // 25
