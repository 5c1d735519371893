import shutil

from tests.server.running import site, until


async def test_metrics_follow_viewers_and_bytes(stored):
    async with site(stored) as server:
        assert (await server.get("/healthz")).body == b"ok\n"
        assert await server.metric("roistream_viewers", stream="yard") == 0
        async with server.session.ws_connect(f"{server.url}/streams/yard") as socket:
            await socket.receive()
            assert await server.metric("roistream_viewers", stream="yard") == 1
        await until(lambda: not server.catalog.counters["yard"].viewers)
        before = await server.metric("roistream_sent_frames_total", stream="yard")
        await server.get("/streams/yard?pacing=0")
        assert await server.metric("roistream_delay_seconds_count", stream="yard") == before + 30
        size = len((await server.get("/streams/yard/snapshot.jpg")).body)
        assert size == await server.metric(
            "roistream_sent_bytes_total", stream="yard", kind="snapshot"
        )


async def test_metrics_tell_of_cameras_and_not_their_passwords(
    video, absent_camera, tmp_path, caplog
):
    async with site(f"live:{video}", absent_camera, record=tmp_path) as server:
        streams = server.catalog.running
        await until(lambda: len(streams["yard"]) and streams["gate"].state == "offline")
        assert await server.metric("roistream_camera_state", stream="gate", state="offline") == 1
        assert await server.metric("roistream_camera_state", stream="gate", state="live") == 0
        assert await server.metric("roistream_encode_seconds_sum", stream="yard") > 0
        assert await server.metric("roistream_recorder_failing", stream="gate") == 0
        streams["gate"].recorder.error = "No space left on device"
        assert await server.metric("roistream_recorder_failing", stream="gate") == 1
        for path in ("/metrics", "/streams"):
            assert b"hunter2" not in (await server.get(path)).body
    assert "gate: offline" in caplog.text and "hunter2" not in caplog.text


async def test_a_file_in_a_folder_has_series_once_it_is_watched(stored, tmp_path):
    shutil.copy(stored, tmp_path / 'a "b".mj2')
    async with site(tmp_path) as server:
        await server.get("/streams")
        assert await server.metric("roistream_viewers", stream='a "b"') is None
        await server.get('/streams/a "b"/snapshot.jpg')
        assert await server.metric("roistream_viewers", stream='a "b"') == 0


async def test_viewers_of_every_kind_count_towards_the_limit(stored):
    async with site(stored, max_viewers=2) as server:
        async with (
            server.open("/streams/yard/mjpeg"),
            server.session.ws_connect(f"{server.url}/streams/yard"),
        ):
            for path in ("/streams/yard", "/streams/yard/mjpeg"):
                reply = await server.get(path)
                assert (reply.status, reply.headers["Retry-After"]) == (503, "5")
            page = await server.get("/streams/yard", headers={"Accept": "text/html"})
            assert page.status == 200
            assert await server.metric("roistream_limit_refusals_total", of="viewers") == 2

        async def all_left():
            return await server.metric("roistream_limit_used", of="viewers") == 0

        await until(all_left)
