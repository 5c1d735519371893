"""From messages to the pictures that a caller gets, in the view that it asked for."""

import asyncio
from dataclasses import astuple

from client.compositor import Compositor
from client.feeds.base import Incoming
from client.shown import Shown
from codec import wire
from codec.container.walltime import to_datetime
from codec.pictures.view import View, contains, require_visible
from codec.settings import Region

Offer = tuple[Shown, wire.Frame]


class Presenter:
    """Decodes on a thread, one thing at a time."""

    def __init__(self, view: Region | None, width: int | None, *, overlay: bool) -> None:
        self.compositor = Compositor()
        self.view_owed = False  # no picture of the latest view has been offered yet
        self._view, self._width, self._overlay = view, width, overlay
        self._view_named = view is not None  # until it is, one in a saved stream stands
        self._untaken_bytes = 0
        self._started = False
        self._turn = asyncio.Lock()

    def look(self, view: Region | None, width: int | None) -> None:
        self._view, self._width = view, width
        self._view_named = self.view_owed = True

    async def apply(self, incoming: Incoming) -> Offer | None:
        """The picture, if the message shows one. Raises DamagedError."""
        if not isinstance(incoming.message, wire.Hello):
            self._untaken_bytes += incoming.size
        async with self._turn:
            return await asyncio.to_thread(self._apply, incoming)

    async def in_new_view(self) -> Offer | None:
        """The last picture again, if all that the view needs of it is at hand."""
        async with self._turn:
            compositor = self.compositor
            if not (compositor.current and contains(compositor.view.area, self._wanted())):
                return None
            self.view_owed = False
            return await asyncio.to_thread(self._offer, refined=True)

    def note_offered(self, shown: Shown) -> None:
        self.view_owed &= shown.view != astuple(self._wanted())

    def note_taken(self) -> None:
        self._untaken_bytes, self._started = 0, True

    def _apply(self, incoming: Incoming) -> Offer | None:
        if not self.compositor.apply(incoming.message) or incoming.hidden:
            return None
        if self._view and not self._started:
            assert self.compositor.hello
            require_visible(self._view, self.compositor.hello.format)
        return self._offer(refined=isinstance(incoming.message, wire.Refine))

    def _offer(self, *, refined: bool) -> Offer:
        """In the view that was asked for, or in the one that the server still sends."""
        compositor, region, width = self.compositor, self._wanted(), self._width
        frame = compositor.frame
        assert frame
        if not contains(compositor.view.area, region):
            region = compositor.view.region
        shown = Shown(
            frame.index,
            compositor.picture(region, width),
            key=frame.key and not refined,
            refined=refined,
            bytes=self._untaken_bytes,
            captured=to_datetime(frame.captured_us) if frame.captured_us else None,
            view=astuple(region),
            overlay=compositor.overlay(region, width) if self._overlay else None,
        )
        return shown, frame

    def _wanted(self) -> Region:
        hello = self.compositor.hello
        assert hello
        return (
            View.of(hello.format, self._view).region
            if self._view_named
            else self.compositor.view.region
        )
