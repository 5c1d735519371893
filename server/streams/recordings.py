"""Recordings as streams of their own. There may be very many, so no list of them is kept."""

import asyncio
import os
from pathlib import Path
from typing import Any

from codec.container.walltime import MICROSECONDS, parse_stamped_name, rfc3339
from server.archive.folder import Recording
from server.archive.history import History
from server.archive.keeper import Archive
from server.streams.past import INDEXING_SECONDS, wait_until_indexed

_CHECKING_SECONDS = 0.3  # for an index that is there already, and so nearly right

Entry = dict[str, Any]


class Recordings:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._asked_for: dict[str, Path] = {}
        self._patience = _CHECKING_SECONDS if archive.cameras() else INDEXING_SECONDS / 5

    async def cameras(self) -> list[str]:
        await wait_until_indexed(self._archive, self._patience)
        self._patience = 0
        return self._archive.cameras()

    async def path_of(self, name: str) -> Path | None:
        file = f"{name}.mj2"
        named = parse_stamped_name(file)
        if not named or named[0] not in await self.cameras():
            return None
        path = self._archive.folder / named[0] / file
        if not await asyncio.to_thread(os.path.exists, path):
            return None
        self._asked_for[name] = path
        return path

    async def gone(self) -> list[str]:
        """Names that were asked for, and whose files have been deleted since the last call."""
        paths = self._asked_for.copy()
        gone = await asyncio.to_thread(
            lambda: [n for n, path in paths.items() if not path.exists()]
        )
        for name in gone:
            self._asked_for.pop(name, None)
        return gone

    async def added_to(self, entries: list[Entry], count: int) -> list[Entry]:
        """A list of streams, with its cameras' extents and the newest recordings."""
        return await asyncio.to_thread(self._added_to, entries, await self.cameras(), count)

    def _added_to(self, entries: list[Entry], cameras: list[str], count: int) -> list[Entry]:
        histories = {camera: History(self._archive, camera) for camera in cameras}
        for entry in entries:
            history = histories.get(entry["name"]) if entry["live"] else None
            if history and (extent := history.extent()):
                entry["archive"] = {"start": rfc3339(extent[0]), "end": rfc3339(extent[1])}
        count = min(count, 2**62)
        latest = [
            recording for history in histories.values() for recording in history.latest(count)
        ]
        latest = sorted(latest, key=lambda recording: -recording.steady_us)[:count]
        taken = {entry["name"] for entry in entries}
        added = map(_entry, sorted(latest, key=lambda recording: recording.file))
        return [*entries, *(entry for entry in added if entry["name"] not in taken)]


def _entry(recording: Recording) -> Entry:
    return {
        "name": recording.file.removesuffix(".mj2"),
        "profile": recording.profile,
        "live": False,
        "recorded": True,
        "state": "ready",
        "detail": "",
        "width": recording.width,
        "height": recording.height,
        "frames": recording.frames,
        "duration": (recording.end_us - recording.start_us) / MICROSECONDS,
    }
