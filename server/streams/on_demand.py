"""The videos of folders: each is encoded when asked for, and all within one size limit."""

import asyncio
from pathlib import Path

from codec.settings import Settings
from server.streams.base import Counters, Stream
from server.streams.growing import GrowingStream

MAX_BYTES = 4 * 2**30
_STOP_SECONDS = 60.0


class OnDemand:
    def __init__(self, offered: dict[str, Stream]) -> None:
        """Its videos are put in `offered`, and replaced there when their encodings are deleted."""
        self._offered = offered
        self._asked: dict[str, GrowingStream] = {}  # the one last asked for comes last
        self._crowded_out: set[str] = set()  # stopped because other videos held the room
        self.names: set[str] = set()

    def add(self, name: str, path: Path, settings: Settings, counters: Counters) -> None:
        self._offered[name] = GrowingStream(name, path, settings, counters, self._make_room)
        self.names.add(name)

    def get(self, name: str) -> Stream:
        if name in self._crowded_out and not self._asked[name].users:
            self._evict(self._asked[name])
        stream = self._offered[name]
        assert isinstance(stream, GrowingStream)
        self._asked.pop(name, None)
        self._asked[name] = stream
        return stream

    def _make_room(self, growing: GrowingStream) -> None:
        held = [stream for stream in self._asked.values() if stream.spooled_bytes]
        excess = sum(stream.spooled_bytes for stream in held) - MAX_BYTES
        for stream in held:
            if excess > 0 and not stream.users:
                excess -= stream.spooled_bytes
                self._evict(stream)
        if excess > 0 and growing.users and not growing.complete:
            if growing.spooled_bytes <= MAX_BYTES:
                self._crowded_out.add(growing.name)
            growing.fail(
                f"the {MAX_BYTES / 2**30:g} GiB for temporary encodings are in use; "
                "store this video with `python -m codec encode`"
            )

    def _evict(self, stream: GrowingStream) -> None:
        del self._asked[stream.name]
        self._crowded_out.discard(stream.name)
        self.add(stream.name, stream.path, stream.settings, stream.counters)
        asyncio.get_running_loop().run_in_executor(None, stream.stop, _STOP_SECONDS)
