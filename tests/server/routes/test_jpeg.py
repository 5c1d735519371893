import asyncio
import io
import itertools
import shutil
import socket
import subprocess
from contextlib import AsyncExitStack

import cv2
import numpy as np
import pytest
from aiohttp import MultipartReader
from PIL import Image

from codec.container import Reader
from codec.pictures.picture import VideoFormat
from codec.settings import Settings
from codec.video.convert import to_rgb
from server.config.sources import Source
from server.routes import jpeg, stalls
from server.viewing import playback
from tests.coding import read_picture, store
from tests.footage import yard
from tests.server.running import PATIENCE_SECONDS, site, until


def likest(image, pictures):
    """The index of the source picture that an image shows."""
    image = np.asarray(Image.open(io.BytesIO(image)) if isinstance(image, bytes) else image, int)
    errors = [np.abs(image - to_rgb(picture)).mean() for picture in pictures]
    assert min(errors) < 6
    return int(np.argmin(errors))


async def parts(response, count=None):
    found = []
    async for part in MultipartReader(response.headers, response.content):
        found.append((int(part.headers["X-Frame"]), bytes(await part.read())))
        if len(found) == count:
            break
    return found


async def test_a_snapshot_shows_the_frame_asked_for_in_any_order(stored, pictures):
    async with site(stored) as server:
        for index in (None, 17, 18, 25, 3, 29):
            query = {} if index is None else {"frame": index}
            reply = await server.get("/streams/yard/snapshot.jpg", params=query)
            assert int(reply.headers["X-Frame"]) == likest(reply.body, pictures) == (index or 0)


async def test_a_snapshot_waits_for_its_frame_to_be_encoded(video, pictures, profile):
    async with site(Source(str(video), settings=Settings(profile=profile))) as server:
        assert (
            likest((await server.get("/streams/yard/snapshot.jpg?frame=28")).body, pictures) == 28
        )


async def test_width_shrinks_and_never_enlarges(stored):
    async with site(stored) as server:
        for width, size in ((81, (81, 61)), (10**9, (160, 120))):
            reply = await server.get(f"/streams/yard/snapshot.jpg?width={width}")
            assert Image.open(io.BytesIO(reply.body)).size == size


async def test_bad_requests_get_one_line(stored):
    async with site(stored) as server:
        for path, status, cause in (
            ("snapshot.jpg?frame=30", 404, "the frames are 0 to 29"),
            ("snapshot.jpg?frame=-1", 400, "frame must be"),
            ("snapshot.jpg?width=0", 400, "width must be"),
            ("mjpeg?start=99", 404, "no frame 99"),
        ):
            reply = await server.get(f"/streams/yard/{path}")
            assert (reply.status, reply.body.count(b"\n")) == (status, 1)
            assert cause in reply.body.decode()


async def test_mjpeg_from_a_start_plays_to_the_end(stored, pictures):
    async with site(stored) as server, server.open("/streams/yard/mjpeg?start=20") as response:
        shown = await parts(response)
    indices = [index for index, _ in shown]
    assert (indices[0], indices[-1]) == (20, 29)
    assert indices == sorted(set(indices)) == [likest(data, pictures) for _, data in shown]


async def test_a_damaged_frame_is_refused_alone_and_passed_over(tmp_path, pictures):
    path = store(tmp_path / "yard.mj2", pictures[:6])
    with Reader(path) as reader:
        frame = reader.read(2)
    path.write_bytes(path.read_bytes().replace(frame, bytes(len(frame))))
    async with site(path) as server, server.open("/streams/yard/mjpeg?start=2") as response:
        assert (await parts(response, 1))[0][0] == 3
        assert (await server.get("/streams/yard/snapshot.jpg?frame=2")).status == 422


async def test_viewers_share_one_loop_that_stops_with_the_last(stored):
    async with site(stored) as server:
        idle = len(asyncio.all_tasks())
        async with AsyncExitStack() as stack:
            opened = (server.open("/streams/yard/mjpeg") for _ in range(5))
            responses = await asyncio.gather(*map(stack.enter_async_context, opened))
            assert server.catalog.counters["yard"].viewers == 5
            seen = await asyncio.gather(*(parts(response, 35) for response in responses))
        await until(lambda: len(asyncio.all_tasks()) == idle)
        assert all(any(a[0] > b[0] for a, b in itertools.pairwise(s)) for s in seen)
        assert await server.metric("roistream_jpegs_total") <= 30
        assert server.catalog.counters["yard"].viewers == 0


async def test_distinct_encoders_are_limited(stored, monkeypatch):
    monkeypatch.setattr(jpeg, "MAX_ENCODERS", 1)
    async with site(stored) as server, server.open("/streams/yard/mjpeg?width=80"):
        for query, status in (("width=80", 200), ("width=90", 503), ("width=80&start=0", 503)):
            assert (await server.get(f"/streams/yard/mjpeg?{query}", "HEAD")).status == status


async def test_a_stalled_reader_is_dropped_and_slows_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr(stalls, "STALL_SECONDS", 0.5)
    path = store(tmp_path / "yard.mj2", yard(4, VideoFormat(480, 360), noise=8))
    async with site(path) as server:
        counters = server.catalog.counters["yard"]
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stalled.connect(("127.0.0.1", server.port))
            stalled.sendall(b"GET /streams/yard/mjpeg HTTP/1.1\r\nHost: localhost\r\n\r\n")
            await until(lambda: counters.viewers)
            await until(lambda: not counters.viewers)
        assert counters.sent_bytes["mjpeg"] < 2**20


async def test_a_camera_gives_its_newest_picture_and_its_recent_past(video, pictures, profile):
    async with site(Source(f"live:{video}", settings=Settings(profile=profile))) as server:
        stream = server.catalog.running["yard"]
        await until(lambda: len(stream) > 8)
        assert await server.metric("roistream_jpegs_total") == 0
        newest = await server.get("/streams/yard/snapshot.jpg")
        assert int(newest.headers["X-Frame"]) >= 8
        likest(newest.body, pictures)
        past = await server.get("/streams/yard/snapshot.jpg?frame=6")
        assert likest(past.body, pictures) == likest(
            to_rgb(read_picture(stream.frames(), 6)), pictures
        )
        async with server.open("/streams/yard/mjpeg") as response:
            assert len({data for _, data in await parts(response, 4)}) > 1


async def test_an_absent_camera_is_a_503(absent_camera):
    async with site(absent_camera) as server:
        for route in ("snapshot.jpg", "mjpeg", "clip.mp4"):
            reply = await server.get(f"/streams/gate/{route}")
            assert (reply.status, "Retry-After" in reply.headers) == (503, True)
            assert b"the camera is offline" in reply.body and b"hunter2" not in reply.body


async def test_mjpeg_ends_when_its_camera_falls_silent(video, monkeypatch):
    async with site(f"live:{video}") as server, server.open("/streams/yard/mjpeg") as response:
        monkeypatch.setattr(playback, "CAMERA_PATIENCE_SECONDS", 0.3)
        for capture in server.catalog._captures:
            capture.stop()
        assert await parts(response)


async def test_opencv_reads_mjpeg(stored, pictures):
    def read(url):
        capture = cv2.VideoCapture(url)
        try:
            return capture.read()[1][..., ::-1]
        finally:
            capture.release()

    async with site(stored) as server:
        for route in ("mjpeg?start=26", "snapshot.jpg?frame=26"):
            image = await asyncio.to_thread(read, f"{server.url}/streams/yard/{route}")
            assert likest(image, pictures) == 26


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not on PATH")
async def test_ffmpeg_reads_both_with_the_token_as_a_password(stored, pictures):
    async with site(stored, token="sesame") as server:
        for route in ("mjpeg?start=26", "snapshot.jpg?frame=26"):
            url = f"{server.url}/streams/yard/{route}".replace("//", "//any:sesame@")
            command = f"ffmpeg -nostdin -v error -i {url} -frames:v 1 -pix_fmt rgb24 -f rawvideo -"
            raw = await asyncio.to_thread(
                subprocess.check_output, command.split(), timeout=PATIENCE_SECONDS
            )
            assert likest(np.frombuffer(raw, np.uint8).reshape(120, 160, 3), pictures) == 26
