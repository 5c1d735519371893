import shutil
import socket
import threading

import pytest

from codec import wire
from codec.errors import RoistreamError
from server.app import serving
from server.config.options import Options
from server.config.sources import Source, default_name
from tests.coding import store
from tests.footage import yard
from tests.server.recorded import list_recordings
from tests.server.running import site, until


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    return store(tmp_path_factory.mktemp("catalog") / "yard.mj2", yard(20))


@pytest.mark.parametrize(
    ("location", "name"),
    [
        ("rtsp://admin:a@b/c@10.0.0.1/stream1", "stream1"),
        ("http://10.0.0.1/video.cgi?pwd=a@b/secret", "camera"),
        ("rtsp://10.0.0.1/user=a_password=secret.sdp", "camera"),
        ("rtsp://[::1", "camera"),
        ("live:clips/yard.mp4", "yard"),
    ],
)
def test_default_names_hold_no_password(location, name):
    assert default_name(location) == name


async def test_unnamed_cameras_get_distinct_names(film):
    async with site(f"live:{film}", film, f"live:{film}") as server:
        assert sorted(await server.catalog.names()) == ["yard", "yard-2", "yard-3"]
        assert not (await server.catalog.get("yard")).live


async def test_a_failed_start_leaves_no_thread(film, tmp_path):
    (tmp_path / "text.mp4").write_text("not a video")
    camera = Source(f"live:{film}", "gate")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        for second, options, cause in (
            (Source(str(film), "gate"), {}, "two sources are named 'gate'"),
            (Source("ftp://a:b@127.0.0.1:0/x"), {}, "a live source is a URL"),
            (Source("live:absent.mp4"), {}, "absent.mp4: no such file"),
            (Source("x" * 5000), {}, "no such file"),
            (Source(f"live:{tmp_path}/text.mp4"), {}, "text.mp4"),
            (Source(f"{tmp_path}/text.mp4"), {}, "text.mp4"),
            (Source(str(film)), {"port": busy.getsockname()[1]}, "Address already in use"),
            (Source(str(film)), {"record": film}, "cannot record in"),
        ):
            before = set(threading.enumerate())
            options = {"port": 0, "record": tmp_path} | options
            with pytest.raises(RoistreamError, match=cause):
                async with serving(Options(sources=(camera, second), **options)):
                    pass
            assert set(threading.enumerate()) <= before


async def test_files_come_and_go_in_a_folder_and_keep_their_names(film, tmp_path):
    async def offers(names):
        return await server.catalog.names() == names

    for folder in "ab":
        (tmp_path / folder).mkdir()
    shutil.copy(film, tmp_path / "b")
    async with site(tmp_path) as server:
        assert await server.catalog.names() == ["yard"]
        shutil.copy(film, tmp_path / "a")
        await until(lambda: offers(["a-yard", "yard"]))
        (tmp_path / "b" / "yard.mj2").unlink()
        assert (await server.get("/streams/yard")).status == 404
        await until(lambda: offers(["a-yard"]))


async def test_recordings_are_listed_play_and_expire(film, tmp_path):
    async def recorded():
        return [entry for entry in await server.json("/streams") if entry["recorded"]]

    async def frames_played(name):
        reply = await server.get(f"/streams/{name}?pacing=0&mode=full", raise_for_status=True)
        return sum(isinstance(message, wire.Frame) for message in wire.Parser().feed(reply.body))

    unrecorded = Source(f"live:{film}", "other", record=False)
    async with site(f"live:{film}", unrecorded, record=tmp_path, segment_length=0.5) as server:
        await until(recorded)
        entry = (await recorded())[0]
        assert await frames_played(entry["name"]) >= entry["frames"] > 0
        await until(lambda: len(list_recordings(tmp_path)) > 2)
    recordings = list_recordings(tmp_path)
    assert {recording.parent.name for recording in recordings} == {"yard"}
    async with site(f"live:{film}", record=tmp_path, record_max_age=0.001) as server:
        await until(lambda: not any(recording.exists() for recording in recordings))


async def test_a_camera_says_whether_it_is_being_recorded(film, tmp_path):
    async def says(recording, error):
        (entry,) = (entry for entry in await server.json("/streams") if entry["live"])
        return (entry["recording"], entry["recording_error"]) == (recording, error)

    async with site(f"live:{film}", record=tmp_path, segment_length=0.2) as server:
        await until(lambda: says(True, None))
        (tmp_path / "yard").rename(tmp_path / "moved")
        (tmp_path / "yard").touch()
        await until(lambda: says(False, "File exists"))
        (tmp_path / "yard").unlink()
        await until(lambda: says(True, None))
        server.catalog.running["yard"].on_state("offline", "unplugged")
        await until(lambda: says(False, None))
