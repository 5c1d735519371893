"""The window's loop: keys, the mouse, and what the panel says."""

import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import astuple
from datetime import UTC, datetime

import pygame

from client.shown import Shown
from client.viewer import Viewer
from client.window.screen import (
    PANEL_HEIGHT,
    Readout,
    Screen,
    bar_area,
    display_size,
    map_area,
    picture_area,
)
from client.window.worker import Worker
from client.window.zoom import Point, Zoom
from codec import wire
from codec.commands.shell import printable
from codec.errors import RoistreamError
from codec.profile import get_profile
from codec.settings import Region

_SMALLEST = 600, 240
_DESKTOP_SHARE = 0.85
_TICK_MS = 100
_HIDDEN_SECONDS = 1.0  # no empty window opens if a refusal or a picture comes sooner
_RATE_SECONDS = 2.0
_STEPS = {pygame.K_COMMA: -1, pygame.K_PERIOD: 1}
_JUMP_SECONDS = {pygame.K_LEFT: -5, pygame.K_RIGHT: 5, pygame.K_DOWN: -60, pygame.K_UP: 60}
_SPEED_FACTORS = {pygame.K_LEFTBRACKET: 0.5, pygame.K_RIGHTBRACKET: 2}
_LONG_AGO, _FAR_AHEAD = (datetime(year, 1, 1, tzinfo=UTC) for year in (1970, 9000))
_ENDS = {pygame.K_HOME: 0.0, pygame.K_END: 1.0}
_ZOOM_STEP, _DOUBLE_CLICK_ZOOM, _PAN_SHARE = 1.25, 3.0, 0.1
_DOUBLE_CLICK_SECONDS, _DOUBLE_CLICK_PIXELS = 0.4, 5
_ZOOM_STEPS = dict.fromkeys((pygame.K_PLUS, pygame.K_EQUALS, pygame.K_KP_PLUS), 1)
_ZOOM_STEPS |= dict.fromkeys((pygame.K_MINUS, pygame.K_KP_MINUS), -1)
_PANS = {
    pygame.K_LEFT: (-1, 0),
    pygame.K_RIGHT: (1, 0),
    pygame.K_UP: (0, -1),
    pygame.K_DOWN: (0, 1),
}
_LIVE_HELP = "space pause    + - 0 zoom    M overlay    Q quit"
_HELP = _LIVE_HELP.replace("pause", "pause    , . step    arrows seek    [ ] speed")


def play(
    viewer: Viewer,
    zoom: Zoom,
    on_shown: Callable[[Shown], None],
    stopped: Callable[[], bool],
    *,
    linger: bool,
) -> None:
    """Show a viewer's pictures until the user quits or, without `linger`, until the last one."""
    _open_display()
    try:
        wake = pygame.event.custom_type()
        window = pygame.Window("roistream", _SMALLEST, resizable=True, hidden=True)
        worker = Worker(viewer, lambda: pygame.event.post(pygame.Event(wake)), linger=linger)
        with closing(worker):
            _Player(window, viewer, worker, zoom).run(on_shown, stopped)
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
    def __init__(self, window: pygame.Window, viewer: Viewer, worker: Worker, zoom: Zoom) -> None:
        self._window, self._viewer, self._worker = window, viewer, worker
        self._screen, self._zoom = Screen(), zoom
        self._asked: tuple[Region | None, int | None] | None = None
        self._shown: Shown | None = None
        self._overlay = self._quit = False
        self._drag: Callable[[pygame.Event], None] | None = None  # while the button is down
        self._clicked_at, self._clicked_on = 0.0, (0, 0)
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
                self._take(fresh)
            self._ask_for_view()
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

    def _take(self, shown: Shown) -> None:
        hello = self._viewer.hello
        assert hello
        self._zoom.fit(hello.format, Region(*shown.view))
        if self._shown is None:
            self._fit(hello)
        self._shown = shown

    def _ask_for_view(self) -> None:
        if not self._shown:
            return
        region, width = asked = self._zoom.region, self._zoom.width(self._picture_area().width)
        if asked != self._asked:
            self._asked = asked
            view = astuple(region) if region else None
            self._worker.call(lambda: self._viewer.set_view(view, width))

    def _picture_area(self) -> pygame.Rect:
        assert self._viewer.hello
        return picture_area(self._window.size, self._viewer.hello.format, self._zoom.region)

    def _fit(self, hello: wire.Hello) -> None:
        width, height = display_size(hello.format, self._zoom.region)
        across, down = (side * _DESKTOP_SHARE for side in pygame.display.get_desktop_sizes()[0])
        scale = min(max(1, _SMALLEST[0] / width), across / width, (down - PANEL_HEIGHT) / height)
        self._window.size = (
            max(round(width * scale), _SMALLEST[0]),
            max(round(height * scale) + PANEL_HEIGHT, _SMALLEST[1]),
        )
        self._window.position = pygame.WINDOWPOS_CENTERED
        self._window.title = f"{printable(hello.name)} - roistream"

    def _handle(self, event: pygame.Event) -> None:
        if event.type in (pygame.QUIT, pygame.WINDOWCLOSE):
            self._quit = True
        elif event.type == pygame.KEYDOWN:
            self._press(event.key, shift=bool(event.mod & pygame.KMOD_SHIFT))
        elif event.type == pygame.KEYUP:
            self._toggled.discard(event.key)
        elif event.type == pygame.MOUSEWHEEL and self._shown:
            at = _shares(pygame.mouse.get_pos(), self._picture_area())
            self._zoom.magnify(_ZOOM_STEP**event.precise_y, at)
        elif event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT:
            self._click(event)
        elif event.type == pygame.MOUSEBUTTONUP and event.button == pygame.BUTTON_LEFT:
            self._drag = None
        elif event.type == pygame.MOUSEMOTION and self._drag:
            self._drag(event)

    def _click(self, event: pygame.Event) -> None:
        bar, hello, zoom = bar_area(self._window.size), self._viewer.hello, self._zoom
        if bar.inflate(2 * bar.left, 0).collidepoint(event.pos):
            self._drag = lambda moved: self._seek_share((moved.pos[0] - bar.left) / bar.width)
            self._drag(event)
        elif not (hello and self._shown):
            return
        elif zoom.region and (map_ := map_area(self._window.size, hello.format)).collidepoint(
            event.pos
        ):
            self._drag = lambda moved: zoom.centre_on(_shares(moved.pos, map_))
            self._drag(event)
        elif (area := self._picture_area()).collidepoint(event.pos):
            self._drag = lambda moved: zoom.pan((-moved.rel[0] / area.w, -moved.rel[1] / area.h))
            if not self._is_double(event):
                return
            if zoom.region:
                zoom.reset()
            else:
                zoom.magnify(_DOUBLE_CLICK_ZOOM, _shares(event.pos, area))

    def _is_double(self, click: pygame.Event) -> bool:
        soon = time.monotonic() - self._clicked_at < _DOUBLE_CLICK_SECONDS
        double = soon and math.dist(click.pos, self._clicked_on) <= _DOUBLE_CLICK_PIXELS
        self._clicked_at, self._clicked_on = 0.0 if double else time.monotonic(), click.pos
        return double

    def _press(self, key: int, *, shift: bool) -> None:
        viewer = self._viewer
        if key in _STEPS:
            self._worker.call(viewer.pause)
            self._worker.call(lambda: viewer.step(_STEPS[key]))
        elif key in _SPEED_FACTORS:
            self._worker.call(lambda: self._change_speed(_SPEED_FACTORS[key]))
        elif key in _ZOOM_STEPS:
            self._zoom.magnify(_ZOOM_STEP ** _ZOOM_STEPS[key])
        elif key in (pygame.K_0, pygame.K_KP_0):
            self._zoom.reset()
        elif key in _PANS and shift:
            across, down = _PANS[key]
            self._zoom.pan((across * _PAN_SHARE, down * _PAN_SHARE))
        elif key in _JUMP_SECONDS and self._shown:
            self._worker.call(lambda: viewer.skip(_JUMP_SECONDS[key]))
        elif key == pygame.K_HOME and viewer.hello and viewer.hello.archive:
            self._worker.call(lambda: viewer.go_to(_LONG_AGO))
        elif key == pygame.K_END and viewer.hello and viewer.hello.archive:
            self._worker.call(self._go_live)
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
            if viewer.hello and viewer.hello.archive:
                viewer.go_to(_LONG_AGO)
            else:
                viewer.seek(0)
            viewer.resume()
        elif viewer.paused:
            viewer.resume()
        else:
            viewer.pause()

    def _go_live(self) -> None:
        """Of a camera that has only its recordings left, this shows their last frame."""
        self._viewer.go_to(_FAR_AHEAD)
        self._viewer.resume()

    def _change_speed(self, factor: float) -> None:
        if (hello := self._viewer.hello) and not hello.live:
            with suppress(RoistreamError):  # past the last speed, or a pulled stream
                self._viewer.set_speed(self._viewer.speed * factor)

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
            help=_HELP if hello and (hello.archive or not hello.live) else _LIVE_HELP,
            healthy=viewer.connected and not notice,
            notice=notice,
            progress=(
                min(viewer.position / max(hello.frames - 1, 1), 1)
                if hello and hello.frames
                else None
            ),
            legend=get_profile(hello.profile).overlay_labels if hello and self._overlay else (),
            format=hello.format if hello else None,
            view=self._zoom.region,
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
        if viewer.speed != 1:
            action += f" at {viewer.speed:g}x"
        if shown.captured:
            local = shown.captured.astimezone()
            return f"{action}    {local:%Y-%m-%d %H:%M:%S}.{local.microsecond // 100_000}"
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


def _shares(point: tuple[int, int], area: pygame.Rect) -> Point:
    across, down = (point[0] - area.left) / area.width, (point[1] - area.top) / area.height
    return min(max(across, 0), 1), min(max(down, 0), 1)
