import asyncio
import os
import shutil

import aiohttp
import pytest

from client.compositor import Compositor
from codec import wire
from codec.container import Reader
from codec.settings import Settings
from server.routes import pull
from server.viewing import editions, segments
from tests.client.stage import served, stored_planes, until, write_clip
from tests.coding import same_planes


@pytest.fixture
def clip(tmp_path):
    return write_clip(tmp_path / "clip.mj2", 21, fps=10)


async def get(url, **headers):
    async with aiohttp.request("GET", url, headers=headers) as response:
        return response.status, response.headers, await response.read()


async def manifest_of(url):
    async with aiohttp.request("GET", f"{url}/manifest.json") as response:
        assert response.headers["Cache-Control"] == "public, max-age=1"
        return await response.json()


def frames_in(body):
    return [message for message in wire.Parser().feed(body) if isinstance(message, wire.Frame)]


async def test_a_keyframe_and_segments_make_the_video(clip):
    async with served(clip) as (url, _):
        manifest = await manifest_of(url)
        paths = ["keyframes/{}/4/7", "segments/{}/4/8-15", "segments/{}/4/16-23"]
        answers = [await get(f"{url}/{path.format(manifest['edition'])}.rois") for path in paths]
    assert (manifest["frames"], manifest["segment_frames"], manifest["complete"]) == (21, 8, True)
    compositor, planes, shown = Compositor(), stored_planes(clip), []
    for _, headers, body in answers:
        assert headers["Cache-Control"] == "public, max-age=31536000, immutable"
        for message in wire.Parser().feed(body):
            if compositor.apply(message):
                shown.append((message.index, message.key))
                assert same_planes(compositor.picture().planes, planes[message.index])
    assert shown == [(index, index == 7) for index in range(7, 21)]


async def test_more_layers_cost_more_and_the_manifest_says_how_much(clip):
    async with served(clip) as (url, _):
        manifest = await manifest_of(url)
        sizes = []
        for layers in (1, 2, 3, 4, "whole"):
            *_, body = await get(f"{url}/segments/{manifest['edition']}/{layers}/8-15.rois")
            sizes.append(sum(len(frame.payload) for frame in frames_in(body)) / 8)
    assert sizes == sorted(set(sizes))
    assert sizes[:4] == pytest.approx(manifest["diff_bytes"], rel=0.25)


async def test_urls_outlive_a_restart_but_not_a_new_file_or_wire_version(clip, monkeypatch):
    async with served(clip) as (url, _):
        path = f"/segments/{(await manifest_of(url))['edition']}/2/0-7.rois"
        _, headers, _ = await get(url + path)
    async with served(clip) as (url, _):
        status, again, body = await get(url + path, **{"If-None-Match": headers["ETag"]})
        assert (status, body, again["Cache-Control"]) == (304, b"", headers["Cache-Control"])
        with monkeypatch.context() as patch:
            patch.setattr(wire, "VERSION", 2)
            assert (await get(url + path))[0] == 404
        write_clip(clip, 21, fps=10, seed=1)
        status, headers, _ = await get(url + path)
        assert (status, headers["Cache-Control"]) == (404, "no-store")


def damage(path, index):
    with Reader(path) as reader:
        at = int(reader.rows(index, index + 1)["offset"][0]) + reader.info(index).diff_bytes - 4
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("large", [False, True])
async def test_copies_of_a_file_share_an_edition_and_other_content_does_not(
    clip, tmp_path, monkeypatch, large
):
    if large:
        monkeypatch.setattr(editions, "HASHED_WHOLE_BYTES", 0)
        monkeypatch.setattr(editions, "SAMPLED_FRAMES", 2)
    copy, other = shutil.copy(clip, tmp_path / "copy.mj2"), tmp_path / "other.mj2"
    os.utime(copy, (1, 1))
    if large:
        write_clip(other, 21, fps=10, seed=1)
    else:
        damage(shutil.copy(clip, other), 9)
    found = []
    for path in (clip, copy, other):
        async with served(path) as (url, _):
            found.append((await manifest_of(url))["edition"])
    assert found[0] == found[1] != found[2]


async def test_no_cache_keeps_what_lacks_a_damaged_frame(clip):
    damage(clip, 9)
    async with served(clip) as (url, _):
        edition = (await manifest_of(url))["edition"]
        _, sound, _ = await get(f"{url}/segments/{edition}/4/0-7.rois")
        _, headers, body = await get(f"{url}/segments/{edition}/4/8-15.rois")
    assert 9 not in [frame.index for frame in frames_in(body)]
    assert (headers["Cache-Control"], "immutable" in sound["Cache-Control"]) == ("no-store", True)


async def test_bad_requests_get_one_line(clip):
    refused = {
        400: ["4/1-2", "4/0-2", "4/0-127", "4/3-2", "0/0-7", "5/0-7", "x/0-7", "4/a-7"],
        404: ["4/24-31", f"4/{2**62}-{2**62}"],
    }
    async with served(clip) as (url, _):
        edition = (await manifest_of(url))["edition"]
        for expected, paths in refused.items():
            for path in paths:
                status, _, body = await get(f"{url}/segments/{edition}/{path}.rois")
                assert (status, body.count(b"\n")) == (expected, 1), path
        assert (await get(f"{url}/keyframes/{edition}/4/21.rois"))[0] == 404


async def test_a_heavy_segment_stops_early(clip, monkeypatch):
    monkeypatch.setattr(segments, "MAX_BYTES", 1)
    async with served(clip) as (url, _):
        *_, body = await get(f"{url}/segments/{(await manifest_of(url))['edition']}/4/8-15.rois")
    assert [frame.index for frame in frames_in(body)] == [8]


@pytest.mark.parametrize("profile", ["roi", "pixelstate"])
async def test_a_cameras_urls_wait_for_their_frames_and_never_change(
    tmp_path, profile, monkeypatch
):
    monkeypatch.setattr(pull, "_WAIT_SECONDS", 30)
    clip = write_clip(tmp_path / "clip.mj2")
    async with served(f"live:{clip}", settings=Settings(profile=profile)) as (url, catalog):
        stream = catalog.running["clip"]
        await until(lambda: len(stream) > 4)
        manifest = await manifest_of(url)
        wanted = manifest["frames"] - 1
        first = wanted // 4 * 4 + 4
        urls = [
            f"{url}/keyframes/{manifest['edition']}/4/{wanted}.rois",
            f"{url}/segments/{manifest['edition']}/4/{first}-{first + 3}.rois",
        ]
        answers = await asyncio.gather(*map(get, urls))
        (key,), diffs = (frames_in(body) for *_, body in answers)
        assert key.key
        assert key.index >= wanted
        assert [frame.index for frame in diffs] == list(range(first, first + 4))
        assert [(await get(each))[2] for each in urls] == [body for *_, body in answers]

        monkeypatch.setattr("server.streams.live.KEPT_SECONDS", 0)
        await until(lambda: stream.first > first)
        assert [(await get(each))[0] for each in urls] == [404, 404]
