"""Draws the picture, its overlay and the panel under it."""

from dataclasses import dataclass

import cv2
import numpy as np
import pygame

from client.shown import Shown
from codec.commands.shell import printable
from codec.pictures.picture import Plane, VideoFormat
from codec.video.convert import to_rgb

PANEL_HEIGHT = 68
_MARGIN = 12
_PANEL, _TRACK, _ACCENT = (24, 26, 31), (66, 70, 80), (86, 170, 255)
_TEXT, _DIM, _GOOD, _BAD = (232, 234, 238), (150, 156, 168), (98, 208, 132), (255, 176, 64)
_TINTS = np.array([(0, 0, 0), (255, 64, 160), (64, 150, 255), (255, 214, 48)], np.uint8)
_TINT_OPACITY = 0.45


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


def display_size(video_format: VideoFormat) -> tuple[float, float]:
    return float(video_format.width * video_format.pixel_aspect), video_format.height


def picture_area(window: tuple[int, int], video_format: VideoFormat) -> pygame.Rect:
    """The largest area above the panel that has the picture's shape."""
    room = pygame.Rect(0, 0, window[0], max(window[1] - PANEL_HEIGHT, 1))
    width, height = display_size(video_format)
    scale = min(room.width / width, room.height / height)
    size = max(round(width * scale), 1), max(round(height * scale), 1)
    return pygame.Rect((room.width - size[0]) // 2, (room.height - size[1]) // 2, *size)


def bar_area(window: tuple[int, int]) -> pygame.Rect:
    """Where a click seeks; taller than the bar is drawn."""
    return pygame.Rect(_MARGIN, window[1] - PANEL_HEIGHT, max(window[0] - 2 * _MARGIN, 1), 24)


class Screen:
    def __init__(self) -> None:
        self._font, self._small = pygame.Font(None, 22), pygame.Font(None, 19)

    def draw(self, surface: pygame.Surface, shown: Shown | None, readout: Readout) -> None:
        surface.fill((0, 0, 0))
        if shown:
            area = picture_area(surface.size, shown.picture.format)
            pixels = _scaled(shown, area.size, tinted=bool(readout.legend))
            surface.blit(pygame.image.frombuffer(pixels.data, area.size, "RGB"), area)
        self._legend(surface, readout.legend)
        if readout.notice:
            self._notice(surface, readout.notice)
        self._panel(surface, readout)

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


def _scaled(shown: Shown, size: tuple[int, int], *, tinted: bool) -> Plane:
    pixels = to_rgb(shown.picture)
    if tinted and shown.overlay is not None:
        marked = shown.overlay > 0
        tints = _TINTS.take(shown.overlay[marked], axis=0, mode="clip")
        pixels[marked] = pixels[marked] * (1 - _TINT_OPACITY) + tints * _TINT_OPACITY
    if size == pixels.shape[1::-1]:
        return pixels
    # Averaging is dear, and needed only where plain interpolation would skip pixels.
    method = cv2.INTER_AREA if 2 * size[1] < len(pixels) else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(pixels, size, interpolation=method), np.uint8)
