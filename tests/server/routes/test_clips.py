import asyncio
import shutil
import threading
from urllib.parse import quote

import aiohttp
import av
import pytest

from codec.container import Reader
from codec.pictures.picture import VideoFormat
from codec.settings import Settings
from codec.video.convert import convert
from codec.video.input import VideoInput
from server.config.sources import Source
from server.routes import clips
from server.streams import excerpt, live
from tests.coding import luma_psnr, read_picture, same_planes, store
from tests.footage import yard
from tests.server.running import site, until
from tests.server.streams.test_live import feed


async def download(server, path, folder):
    reply = await server.get(f"/streams/yard/{path}", raise_for_status=True)
    saved = folder / reply.content_disposition.filename
    saved.write_bytes(reply.body)
    return saved


def decoded(path):
    if path.suffix == ".mp4":
        with VideoInput(path) as video:
            return list(video)
    with Reader(path) as reader:
        assert reader.damage is None
        return [read_picture(reader, index) for index in range(len(reader))]


def shows(picture, source):
    return luma_psnr(convert(picture, source.format).planes, source) > 28


@pytest.mark.parametrize(
    ("query", "start", "end"),
    [("", 0, 30), ("start=7&end=12", 7, 12), ("start=1s", 25, 30), ("end=0:00.2", 0, 5)],
)
async def test_an_mj2_holds_exactly_the_frames(stored, tmp_path, query, start, end):
    async with site(stored) as server:
        saved = await download(server, f"clip.mj2?{query}", tmp_path)
    assert saved.name == f"yard-{start}-{end}.mj2"
    for got, wanted in zip(decoded(saved), decoded(stored)[start:end], strict=True):
        assert same_planes(got.planes, wanted.planes)


@pytest.mark.parametrize("suffix", ["mj2", "mp4"])
async def test_a_clip_waits_for_the_encoder(video, profile, pictures, tmp_path, suffix):
    async with site(Source(str(video), settings=Settings(profile=profile))) as server:
        saved = await download(server, f"clip.{suffix}?start=21", tmp_path)
    assert all(shows(*pair) for pair in zip(decoded(saved), pictures[21:], strict=True))


@pytest.mark.parametrize("suffix", ["mj2", "mp4"])
async def test_a_camera_s_clip_decodes_from_its_first_frame(video, profile, tmp_path, suffix):
    async with site(Source(f"live:{video}", settings=Settings(profile=profile))) as server:
        stream = server.catalog.running["yard"]
        await until(lambda: len(stream) > 9)
        saved = await download(server, f"clip.{suffix}?start=5&end=9", tmp_path)
        start = int(saved.stem.split("-")[1])
        assert start == 5 or ((profile, suffix) == ("roi", "mj2") and start < 5)
        assert same_planes(decoded(saved)[-1].planes, read_picture(stream.frames(), 8).planes) or (
            suffix == "mp4" and shows(decoded(saved)[-1], read_picture(stream.frames(), 8))
        )
    assert len(decoded(saved)) == 9 - start


async def test_an_unwatched_camera_still_has_a_recent_past(video, tmp_path, monkeypatch):
    monkeypatch.setattr(live, "KEPT_SECONDS", 1)
    async with site(f"live:{video}") as server:
        await until(lambda: server.catalog.running["yard"].first > 10)
        saved = await download(server, "clip.mj2?start=0", tmp_path)
        assert int(saved.stem.split("-")[1]) > 10 and decoded(saved)
        assert (await server.get("/streams/yard/clip.mp4?end=3")).status == 404
        assert (await server.get("/streams/yard/snapshot.jpg?frame=3")).status == 404


@pytest.mark.parametrize(("compact", "most_pixels"), [(False, 10**9), (True, 10**9), (False, 0)])
async def test_an_unrecorded_camera_s_clip_is_standard_and_exact_unless_compact_or_large(
    absent_camera, tmp_path, monkeypatch, compact, most_pixels
):
    monkeypatch.setattr(excerpt, "_MAX_RECODED_PIXELS", most_pixels)
    async with site(Source(absent_camera, "yard", Settings(compact=compact))) as server:
        stream = server.catalog.running["yard"]
        await feed(stream, yard(6))
        saved = await download(server, "clip.mj2?start=2", tmp_path)
        wanted = [read_picture(stream.frames(), index).planes for index in range(2, 6)]
    with Reader(saved) as reader:
        assert all(same_planes(read_picture(reader, n).planes, wanted[n]) for n in range(4))
    with av.open(saved) as container:
        elsewhere = [frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)]
    shown = wanted if most_pixels and not compact else wanted[:1]
    assert same_planes(elsewhere, [planes[0] for planes in shown])


async def test_a_clip_starts_after_a_change_of_size(absent_camera, pictures, tmp_path):
    async with site(Source(absent_camera, "yard")) as server:
        stream = server.catalog.running["yard"]
        for index, picture in enumerate(pictures[:6]):
            stream.on_picture(convert(picture, VideoFormat(80, 60)) if index > 3 else picture, 0)
            await until(lambda wanted=index + 1: len(stream) == wanted)
        after = await download(server, "clip.mp4", tmp_path)
        before = await download(server, "clip.mp4?end=4", tmp_path)
    assert [picture.format.width for picture in decoded(after)] == [80] * 2
    assert [picture.format.width for picture in decoded(before)] == [160] * 4


async def test_bad_ranges_are_refused(stored):
    async with site(stored) as server:
        for query, cause in (
            ("start=9&end=9", "no frame from 9"),
            ("end=31", "past the end"),
            ("start=soon", "start: 'soon' is not a frame"),
        ):
            reply = await server.get(f"/streams/yard/clip.mp4?{query}")
            assert reply.status == 400 and cause in reply.body.decode()


async def test_a_name_stays_text_in_the_header(stored, tmp_path):
    name = 'Hof "süd"; x=1'
    async with site(shutil.copy(stored, tmp_path / f"{name}.mj2")) as server:
        reply = await server.get(f"/streams/{quote(name)}/clip.mj2?end=2")
    assert reply.content_disposition.parameters == {
        "filename": "Hof__s_d___x_1-0-2.mj2",
        "filename*": f"{name}-0-2.mj2",
    }


async def test_exports_are_limited_and_end_with_their_download(stored, monkeypatch):
    closed = threading.Event()

    def endless(*_):
        try:
            while True:
                yield bytes(1000)
        finally:
            closed.set()

    monkeypatch.setattr(clips, "_mp4", endless)
    async with site(stored, max_exports=1) as server:
        async with server.open("/streams/yard/clip.mp4"):
            refused = await server.get("/streams/yard/clip.mj2")
            assert (refused.status, refused.headers["Retry-After"]) == (503, "5")
        await until(closed.is_set)
        assert (await server.get("/streams/yard/clip.mj2")).status == 200


async def test_a_file_that_shrinks_is_no_whole_download(stored, tmp_path):
    path = shutil.copy(stored, tmp_path / "yard.mj2")
    async with site(path) as server:
        stream = await server.catalog.get("yard")
        stream.reader.time_ticks(0)
        server.catalog.get = lambda _: asyncio.sleep(0, stream)
        with path.open("r+b") as file:
            file.truncate(stream.reader.rows(10, 11)["offset"][0])
        with pytest.raises(aiohttp.ClientError):
            await server.get("/streams/yard/clip.mj2")


@pytest.mark.parametrize("layout", ["yuv420", "yuv444"])
async def test_ffmpeg_plays_an_mj2_by_its_url(pictures, tmp_path, layout):
    def played(url):
        with av.open(url) as container:
            return [frame.time for frame in container.decode(video=0)]

    shown = [convert(picture, VideoFormat(320, 240, layout)) for picture in pictures[:12]]
    async with site(store(tmp_path / "yard.mj2", shown, quality=55)) as server:
        times = await asyncio.to_thread(played, f"{server.url}/streams/yard/clip.mj2?start=2")
        saved = await download(server, "clip.mj2?start=2", tmp_path)
    assert times == played(str(saved)) == [n / 25 for n in range(10)]


@pytest.mark.parametrize("index", [0, 17, 29])
async def test_an_mp4_over_a_damaged_frame_is_refused(stored, tmp_path, monkeypatch, index):
    with Reader(stored) as reader:
        row = reader.rows(index, index + 1)[0]
    data = bytearray(stored.read_bytes())
    data[row["offset"] + row["sample_bytes"] - 8] ^= 0xFF
    (path := tmp_path / "yard.mj2").write_bytes(data)
    async with site(path) as server:
        assert (await server.get("/streams/yard/clip.mp4")).status == 422
        if index:
            assert (await server.get(f"/streams/yard/clip.mp4?end={index}")).status == 200
            monkeypatch.setattr(clips, "_MAX_VERIFIED_BYTES", 0)
            with pytest.raises(aiohttp.ClientError):
                await server.get("/streams/yard/clip.mp4")
