"""Every viewer shares the event loop's thread, so it must never wait for the disk."""

import builtins
import io
import os
import shutil
import threading
import traceback

from codec.container import JournalWriter
from codec.video.output import VideoOutput
from server.streams.sharing import cache
from tests.coding import encode, store
from tests.footage import yard
from tests.server.running import ROOT, site

DISK_CALLS = [(builtins, "open"), (io, "open")] + [
    (os, name) for name in ("open", "pread", "stat", "lstat", "fstat", "scandir", "listdir")
]
ROUTES = [
    "?pacing=0",
    "?pacing=0&mode=roi&start=3",
    "?pacing=0&mode=full",
    "?rate=60k&start=5&frames=3",
    "/snapshot.jpg?frame=4",
    "/mjpeg?start=6",
    "/timeline",
    "/clip.mj2?start=0.1s",
    "/clip.mp4?end=3",
    "/segments/{edition}/2/0-3.rois",
    "/segments/{edition}/whole/4-7.rois",
    "/keyframes/{edition}/2/5.rois",
]


def watch_the_disk(monkeypatch):
    """The calls that the server's code makes on this thread from now on."""
    calls, thread = [], threading.current_thread()

    def watched(function):
        def call(*arguments, **options):
            if threading.current_thread() is thread and "/proc" not in str(arguments[:1]):
                stack = [(f.f_code.co_filename, line) for f, line in traceback.walk_stack(None)]
                calls.extend([at for at in stack if at[0].startswith(str(ROOT / "server"))][:1])
            return function(*arguments, **options)

        return call

    for module, name in DISK_CALLS:
        monkeypatch.setattr(module, name, watched(getattr(module, name)))
    return calls


async def test_no_route_touches_the_disk_on_the_event_loop(tmp_path, monkeypatch):
    pictures, folder = yard(8), tmp_path / "folder"
    folder.mkdir()
    named = store(tmp_path / "named.mj2", pictures)
    store(folder / "states.mj2", pictures, profile="pixelstate")
    with VideoOutput(folder / "video.y4m", pictures[0].format) as output:
        for picture in pictures:
            output.write(picture)
    journal = JournalWriter(tmp_path / "journal.mj2", "roi", pictures[0].format)
    for frame in encode(pictures):
        journal.write(frame)

    async with site(named, folder) as server:
        shutil.copy(journal.path, folder / "unfinished.mj2")
        journal.close()
        calls = watch_the_disk(monkeypatch)
        paths = ["/", "/static/player.js", "/streams", "/metrics", "/healthz"]
        paths += ["/streams/named/frames/3.j2k", "/streams/video/frames/3.j2k?layers=1"]
        for name in ("named", "states", "video", "unfinished"):
            edition = (await server.json(f"/streams/{name}/manifest.json"))["edition"]
            paths += [f"/streams/{name}{route.format(edition=edition)}" for route in ROUTES]
        for path in paths:
            cache.clear()
            assert (await server.get(path)).status == 200, path
        assert (await server.get("/streams/states", headers={"Accept": "text/html"})).ok
        assert (await server.get("/streams/absent")).status == 404
        async with server.session.ws_connect(f"{server.url}/streams/named?pause=1") as socket:
            await socket.send_json({"seek": 6, "epoch": 1})
            for _ in range(4):
                await socket.receive_bytes()
        assert calls == []

        server.catalog._summarise({"named": named})
        assert calls, "the watch sees nothing"
        monkeypatch.undo()
