"""How many layers a pulling viewer asks for, and when a keyframe should repair its picture. No I/O.

`lead` is the time until the next frame to fetch is due. Small diffs add to it and a repair
uses it up, so the two share the link in no fixed ratio.
"""

import math
from dataclasses import replace

import numpy as np

from client.feeds.manifest import Manifest
from codec import wire
from codec.pictures.cells import Cells, Grid, grid_shape
from codec.profile import NO_BASE, FrameInfo, get_profile
from codec.support.throughput import Throughput

_MEMORY_SECONDS = 1.0
_FIRST_PICTURE_SECONDS = 0.35
_LEAST_SHARE, _MOST_SHARE = 0.7, 1.25  # of the link for diffs, with no lead and with all of it
_SPARE_SECONDS = 0.2  # of lead that a repair must leave
# A repair pays once the coarse share of the picture, times the time since the last repair, is
# this many times the time that it takes.
_PATIENCE = 1.5


class RateControl:
    def __init__(self) -> None:
        self.cap = math.inf  # bytes a second
        self._throughput = Throughput(_MEMORY_SECONDS)
        self._busyness = 1.0  # the size of recent diffs, against the manifest's typical one
        self._key_bytes: tuple[int, ...] = ()

    @property
    def rate(self) -> float:
        return min(max(self._throughput.rate, 1.0), self.cap)

    def note_download(self, size: int, seconds: float, now: float) -> None:
        # Quick downloads follow each other at once, so time alone would never let them count.
        self._throughput.add(size, seconds, now, min(self._throughput.fade(now), 0.5))

    def note_manifest(self, manifest: Manifest) -> None:
        # A camera knows its keyframes' sizes only while it has made one lately.
        if all(manifest.key_bytes) or len(manifest.key_bytes) != len(self._key_bytes):
            self._key_bytes = manifest.key_bytes

    def note_diffs(self, manifest: Manifest, layers: int, frame_bytes: float) -> None:
        typical = manifest.diff_bytes[min(layers, len(manifest.diff_bytes)) - 1]
        if typical and not manifest.live:  # a camera's manifest follows the scene by itself
            self._busyness += (frame_bytes / typical - self._busyness) / 2

    def diff_layers(self, manifest: Manifest, fullness: float) -> int:
        """`fullness` is the lead, as a share of the most that there can be."""
        share = _LEAST_SHARE + (_MOST_SHARE - _LEAST_SHARE) * min(max(fullness, -1), 1)
        allowance = self.rate * share * manifest.frame_seconds
        return max(sum(size * self._busyness <= allowance for size in manifest.diff_bytes), 1)

    def first_layers(self) -> int:
        """For a keyframe that the viewer waits for."""
        return max(self._key_layers(_FIRST_PICTURE_SECONDS), 1)

    def key_seconds(self, layers: int) -> float:
        return self._key_bytes[layers - 1] / self.rate

    def repair_layers(self, layer_map: "LayerMap", lead: float, since: float) -> int:
        """For a keyframe in place of the next diff, `since` seconds after the last; 0 for none."""
        layers = self._key_layers(lead - _SPARE_SECONDS)
        coarse = layer_map.share_below(layers)
        return layers if coarse and coarse * since >= _PATIENCE * self.key_seconds(layers) else 0

    def _key_layers(self, seconds: float) -> int:
        return sum(0 < size <= self.rate * seconds for size in self._key_bytes)


class LayerMap:
    """How many layers each cell of the picture was last painted with."""

    def __init__(self, hello: wire.Hello) -> None:
        self._profile = get_profile(hello.profile)
        self._size = hello.format.width, hello.format.height
        self._layers = np.zeros(grid_shape(*self._size), np.uint8)

    def share_below(self, layers: int) -> float:
        return float((self._layers < layers).mean())

    def paint(self, frame: wire.Frame, layers: int) -> None:
        if frame.key:
            self._layers[:] = layers
        elif frame.payload:
            self._layers[self._changed(self._describe(frame))] = layers

    def repair(self, key: wire.Frame, layers: int) -> wire.Frame:
        """A keyframe to use in place of its frame's diff, which spares cells that are finer."""
        cells = self._changed(self._describe(key)) | (self._layers <= layers)
        self._layers[cells] = layers
        return key if cells.all() else replace(key, cells=bytes(Cells(cells)))

    def _describe(self, frame: wire.Frame) -> FrameInfo:
        return self._profile.describe(lambda _: frame.payload)

    def _changed(self, info: FrameInfo) -> Grid:
        if info.mask:
            return Cells.parse(info.mask, *self._size).coarse()
        return np.full(self._layers.shape, info.base == NO_BASE or info.diff_rungs > 0)
