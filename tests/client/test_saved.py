import random

import aiohttp
import pytest

from client import watch
from codec import wire
from codec.errors import RoistreamError
from tests.client.stage import all_right, indexes, served, watched


@pytest.fixture
async def saved(clip, tmp_path):
    """Frames 10 to 21, and where each one's message ends."""
    query = {"start": 10, "frames": 12, "pacing": 0, "mode": "roi"}
    async with served(clip) as (url, _), aiohttp.request("GET", url, params=query) as response:
        data = await response.read()
    parser, path = wire.Parser(), tmp_path / "saved.rois"
    path.write_bytes(data)
    return path, [parser.position for m in parser.feed(data) if isinstance(m, wire.Frame)]


async def test_it_plays_from_any_frame_and_seeks(saved, clip):
    path, _ = saved
    assert indexes(await watched(path, frames=3)) == [10, 11, 12]
    async with watch(path, start=19) as viewer:
        shown = [picture async for picture in viewer]
        viewer.pause()
        viewer.seek(14)
        shown.append(await anext(viewer))
        viewer.resume()
        shown.append(await anext(viewer))
    assert indexes(shown) == [19, 20, 21, 14, 15]
    assert all_right(shown, clip)
    with pytest.raises(RoistreamError, match="past the last frame, 21"):
        await watched(path, start=22)


async def test_cut_at_any_byte_it_gives_its_whole_frames_and_says_so(saved):
    path, ends = saved
    data = path.read_bytes()
    anywhere = random.Random(0).sample(range(len(data)), 12)
    for size in [0, 3, 5, 20, ends[0] - 1, ends[0], ends[4] + 1, len(data) - 1, *anywhere]:
        path.write_bytes(data[:size])
        count = 0
        with pytest.raises(RoistreamError, match=r"saved\.rois: the stream is cut short"):
            async with watch(path, pacing=False) as viewer:
                async for _ in viewer:
                    count += 1
        assert count == sum(end <= size for end in ends)


async def test_a_damaged_frame_is_left_out_with_one_warning(saved, caplog):
    path, ends = saved
    data = bytearray(path.read_bytes())
    data[ends[3] - 9] ^= 1
    path.write_bytes(data)
    assert indexes(await watched(path, pacing=False)) == [10, 11, 12, *range(14, 22)]
    assert caplog.text.count("fails its checksum") == 1


async def test_other_files_are_refused(clip, tmp_path):
    (tmp_path / "notes").write_text("some words")
    for path, cause in [
        (clip, "python -m server"),
        (tmp_path / "absent", "no such file"),
        (tmp_path / "notes", "not a roistream stream"),
    ]:
        with pytest.raises(RoistreamError, match=cause):
            await watched(path)
