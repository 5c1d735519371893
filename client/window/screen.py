"""Draws the picture, its overlay, the map of a zoomed view and the panel under them."""

import time
from dataclasses import astuple, dataclass

import numpy as np
import pygame

from client.compositor import resized
from client.shown import Shown
from codec.commands.shell import printable
from codec.pictures.picture import Plane, VideoFormat
from codec.pictures.view import whole_picture
from codec.settings import Region
from codec.video.convert import to_rgb

PANEL_HEIGHT = 68
_MARGIN = 12
_PANEL, _TRACK, _ACCENT = (24, 26, 31), (66, 70, 80), (86, 170, 255)
_TEXT, _DIM, _GOOD, _BAD = (232, 234, 238), (150, 156, 168), (98, 208, 132), (255, 176, 64)
_TINTS = np.array([(0, 0, 0), (255, 64, 160), (64, 150, 255), (255, 214, 48)], np.uint8)
_TINT_OPACITY = 0.45
_MAP_SHARE = 0.2  # of the picture's area, across and down
_OVERVIEW_PIXELS, _OVERVIEW_SECONDS = 480, 0.5
_PAST = (110, 110, 110)  # dims what the overview remembers, since it is not current


@dataclass(frozen=True, kw_only=True)
class Readout:
    """All that the window says besides the picture."""

    place: str
    link: str
    help: str
    healthy: bool
    notice: str  # across the picture, when it is not moving for a reason
    progress: float | None  # None where there is nothing to seek in
    legend: tuple[str, ...]  # empty while the overlay is off
    format: VideoFormat | None  # of the stream's whole picture
    view: Region | None  # None for all of it


def display_size(video_format: VideoFormat, view: Region | None = None) -> tuple[float, float]:
    view = view or whole_picture(video_format)
    return float(view.width * video_format.pixel_aspect), view.height


def picture_area(
    window: tuple[int, int], video_format: VideoFormat, view: Region | None = None
) -> pygame.Rect:
    """The largest area above the panel that has the shape of the picture, or of its view."""
    room = pygame.Rect(0, 0, window[0], max(window[1] - PANEL_HEIGHT, 1))
    width, height = display_size(video_format, view)
    scale = min(room.width / width, room.height / height)
    size = max(round(width * scale), 1), max(round(height * scale), 1)
    return pygame.Rect((room.width - size[0]) // 2, (room.height - size[1]) // 2, *size)


def map_area(window: tuple[int, int], video_format: VideoFormat) -> pygame.Rect:
    size = (max(round(side * _MAP_SHARE), 1) for side in picture_area(window, video_format).size)
    area = pygame.Rect(0, 0, *size)
    return area.move_to(bottomright=(window[0] - _MARGIN, window[1] - PANEL_HEIGHT - _MARGIN))


def bar_area(window: tuple[int, int]) -> pygame.Rect:
    """Where a click seeks; taller than the bar is drawn."""
    return pygame.Rect(_MARGIN, window[1] - PANEL_HEIGHT, max(window[0] - 2 * _MARGIN, 1), 24)


class Screen:
    def __init__(self) -> None:
        self._font, self._small = pygame.Font(None, 22), pygame.Font(None, 19)
        self._overview = pygame.Surface((0, 0))  # each part of the picture as it was last seen
        self._overview_of: VideoFormat | None = None
        self._overview_at = 0.0

    def draw(self, surface: pygame.Surface, shown: Shown | None, readout: Readout) -> None:
        surface.fill((0, 0, 0))
        if shown and readout.format:
            self._picture(surface, shown, readout.format, readout)
            if readout.view:
                self._map(surface, readout.format, readout.view)
        self._legend(surface, readout.legend)
        if readout.notice:
            self._notice(surface, readout.notice)
        self._panel(surface, readout)

    def _picture(
        self, surface: pygame.Surface, shown: Shown, video_format: VideoFormat, readout: Readout
    ) -> None:
        """While another view is on its way, the picture moves at once to where it belongs."""
        whole, held = whole_picture(video_format), Region(*shown.view)
        view, area = readout.view or whole, picture_area(surface.size, video_format, readout.view)
        pixels = _pixels(shown, tinted=bool(readout.legend))
        self._remember(pixels, held, video_format)
        if held != view:
            past = pygame.surfarray.array3d(self._overview).swapaxes(0, 1)
            _blit_part(surface, area, view, past, whole)
            surface.fill(_PAST, area, pygame.BLEND_MULT)
        _blit_part(surface, area, view, pixels, held)

    def _remember(self, pixels: Plane, held: Region, video_format: VideoFormat) -> None:
        if video_format != self._overview_of:
            scale = min(_OVERVIEW_PIXELS / max(video_format.width, video_format.height), 1)
            sides = video_format.width, video_format.height
            self._overview = pygame.Surface([max(round(side * scale), 1) for side in sides])
            self._overview.fill(_TRACK)
            self._overview_of, self._overview_at = video_format, 0.0
        if time.monotonic() - self._overview_at > _OVERVIEW_SECONDS:
            self._overview_at, whole = time.monotonic(), whole_picture(video_format)
            _blit_part(self._overview, self._overview.get_rect(), whole, pixels, held)

    def _map(self, surface: pygame.Surface, video_format: VideoFormat, view: Region) -> None:
        area = map_area(surface.size, video_format)
        surface.fill(_PANEL, area.inflate(4, 4))
        surface.blit(pygame.transform.smoothscale(self._overview, area.size), area)
        pygame.draw.rect(surface, _ACCENT, _placed(view, whole_picture(video_format), area), 2)

    def _legend(self, surface: pygame.Surface, labels: tuple[str, ...]) -> None:
        texts = [self._small.render(label, True, _TEXT) for label in labels[1:]]
        if not texts:
            return
        box = pygame.Rect(_MARGIN, _MARGIN, max(t.width for t in texts) + 38, len(texts) * 20 + 8)
        pygame.draw.rect(surface, _PANEL, box, border_radius=4)
        for row, (text, tint) in enumerate(zip(texts, _TINTS[1:].tolist(), strict=False)):
            middle = box.top + 14 + row * 20
            pygame.draw.rect(surface, tint, (box.left + 8, middle - 6, 12, 12), border_radius=2)
            surface.blit(text, text.get_rect(midleft=(box.left + 28, middle)))

    def _notice(self, surface: pygame.Surface, notice: str) -> None:
        text = self._font.render(printable(notice)[:300], True, _BAD, None, surface.width - 60)
        box = text.get_rect(center=(surface.width // 2, (surface.height - PANEL_HEIGHT) // 2))
        pygame.draw.rect(surface, _PANEL, box.inflate(28, 20), border_radius=6)
        surface.blit(text, box)

    def _panel(self, surface: pygame.Surface, readout: Readout) -> None:
        top, right = surface.height - PANEL_HEIGHT, surface.width - _MARGIN
        surface.fill(_PANEL, (0, top, surface.width, PANEL_HEIGHT))
        if readout.progress is not None:
            track = bar_area(surface.size).inflate(0, -20)
            played = pygame.Rect(track.topleft, (round(track.width * readout.progress), 4))
            pygame.draw.rect(surface, _TRACK, track, border_radius=2)
            pygame.draw.rect(surface, _ACCENT, played, border_radius=2)
            pygame.draw.aacircle(surface, _ACCENT, played.midright, 6)
        place = self._font.render(readout.place, True, _TEXT)
        surface.blit(place, (_MARGIN, top + 25))
        link = self._font.render(printable(readout.link)[:80], True, _TEXT)
        at = surface.blit(link, link.get_rect(topright=(right, top + 25)))
        pygame.draw.aacircle(
            surface, _GOOD if readout.healthy else _BAD, (at.left - 11, at.centery - 1), 4
        )
        surface.blit(self._small.render(readout.help, True, _DIM), (_MARGIN, top + 48))


def _placed(part: Region, whole: Region, area: pygame.Rect) -> pygame.Rect:
    """Where a part lies, if `whole` fills the area."""
    across, down = area.width / whole.width, area.height / whole.height
    corner = round((part.x - whole.x) * across), round((part.y - whole.y) * down)
    size = max(round(part.width * across), 1), max(round(part.height * down), 1)
    return pygame.Rect(corner, size).move(area.topleft)


def _blit_part(
    surface: pygame.Surface, area: pygame.Rect, view: Region, pixels: Plane, held: Region
) -> None:
    """`pixels` show `held`. Draw what they have of the view, which fills the area."""
    if not (common := pygame.Rect(astuple(view)).clip(astuple(held))):
        return
    part, everything = Region(*common), pygame.Rect(0, 0, *pixels.shape[1::-1])
    source, target = _placed(part, held, everything).clamp(everything), _placed(part, view, area)
    pixels = pixels[source.top : source.bottom, source.left : source.right]
    scaled = resized(pixels, (target.height, target.width))
    surface.blit(pygame.image.frombuffer(scaled.data, target.size, "RGB"), target)


def _pixels(shown: Shown, *, tinted: bool) -> Plane:
    pixels = to_rgb(shown.picture)
    if tinted and shown.overlay is not None:
        marked = shown.overlay > 0
        tints = _TINTS.take(shown.overlay[marked], axis=0, mode="clip")
        pixels[marked] = pixels[marked] * (1 - _TINT_OPACITY) + tints * _TINT_OPACITY
    return pixels
