import asyncio

import aiohttp
import pytest

from client import watch
from codec.errors import RoistreamError
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View, windows
from codec.settings import Region
from codec.video.input import VideoInput
from server.viewing.session import Session
from tests.client.relay import relaying
from tests.client.stage import served, stored_planes, watched, write_clip
from tests.client.test_main import start
from tests.coding import same_planes

WIDE = VideoFormat(640, 64)
LEFT, RIGHT = (3, 11, 61, 45), (500, 8, 120, 40)


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("views") / "wide.mj2", 20, video_format=WIDE)


def is_right(shown, clip):
    return same_planes(
        shown.planes, windows(stored_planes(clip)[shown.index], WIDE, Region(*shown.view))
    )


@pytest.fixture(params=["pushed", "pulled", "a server without views"])
def options(request, monkeypatch):
    if request.param == "a server without views":
        monkeypatch.setattr(Session, "_view", lambda _, video_format: View.of(video_format))
    return {"pull": request.param == "pulled"}


async def test_pictures_hold_exactly_the_view(wide, options):
    async with served(wide) as (url, _):
        shown = await watched(url, view=LEFT, pacing=False, overlay=True, **options)
    assert [s.view for s in shown] == [LEFT] * 20
    assert shown[0].rgb.shape == (45, 61, 3)
    assert shown[5].overlay.shape == (45, 61)
    assert 0 < shown[5].overlay.mean() < 1
    assert all(is_right(s, wide) for s in shown[::5])


async def test_a_width_shrinks_the_pictures_and_never_enlarges_them(wide, options):
    async with served(wide) as (url, _):
        (small,) = await watched(url, width=150, frames=1, overlay=True, **options)
        (large,) = await watched(url, view="500,8,120,40", width=900, frames=1, **options)
    assert (small.rgb.shape, small.overlay.shape, small.view) == (
        (15, 150, 3),
        (15, 150),
        (0, 0, 640, 64),
    )
    assert abs(small.planes[0].mean() - stored_planes(wide)[0][0].mean()) < 2
    assert large.rgb.shape == (40, 120, 3)


@pytest.mark.parametrize("when", ["playing", "paused", "ended"])
async def test_the_view_changes(tmp_path, options, when):
    clip = write_clip(
        tmp_path / "slow.mj2", 3 if when == "ended" else 40, fps=10, video_format=WIDE
    )
    async with served(clip) as (url, _), watch(url, view=LEFT, mode="roi", **options) as viewer:
        async for _ in viewer:
            if when != "ended":
                break
        if when == "paused":
            viewer.pause()
            await asyncio.sleep(0.1)
        for view in (RIGHT, None):
            viewer.set_view(view)
            while (shown := await anext(viewer)).view != (view or (0, 0, 640, 64)):
                assert is_right(shown, clip)
            assert is_right(shown, clip)


async def test_with_no_websocket_a_new_view_is_a_new_connection(wide):
    async with served(wide) as (url, _), relaying(url) as relay:
        relay.upgrades = "refuse"
        async with watch(relay.url, view=LEFT, mode="roi") as viewer:
            await anext(viewer)
            viewer.set_view(RIGHT)
            rest = [shown async for shown in viewer]
    assert {shown.view for shown in rest} == {RIGHT}
    assert all(is_right(shown, wide) for shown in rest[::6])


async def test_a_view_in_the_url_stands_and_a_saved_stream_keeps_it(wide, tmp_path):
    async with served(wide) as (url, _), aiohttp.ClientSession() as session:
        url += "?view=500,8,120,40&frames=3&pacing=0&ground=1"
        shown = await watched(url)
        async with session.get(url) as response:
            (tmp_path / "part.rois").write_bytes(await response.read())
    shown += await watched(tmp_path / "part.rois")
    assert [s.view for s in shown] == [RIGHT] * 6
    assert all(is_right(s, wide) for s in shown)


async def test_a_view_and_a_width_in_the_url_count_as_arguments(wide, options):
    async with served(wide) as (url, _):
        (shown,) = await watched(url + "?view=500,8,120,40&width=45", frames=1, **options)
        with pytest.raises(RoistreamError, match="width must be"):
            watch(url + "?width=wide")
    assert (shown.view, shown.rgb.shape) == (RIGHT, (15, 45, 3))


async def test_a_view_in_the_url_does_not_return_with_a_new_connection(wide):
    async with served(wide) as (url, _), relaying(url) as relay:
        relay.upgrades = "refuse"
        async with watch(relay.url + "?view=500,8,120,40", mode="roi") as viewer:
            await anext(viewer)
            viewer.set_view(None)
            rest = [shown async for shown in viewer]
    assert {shown.view for shown in rest} == {(0, 0, 640, 64)}


async def test_the_output_holds_exactly_the_rectangle(wide, tmp_path):
    async with served(wide) as (url, _):
        flags = "--headless", "--no-pacing", "--frames", 4, "--view", "3,11,61,45"
        process = await start(url, *flags, "--output", tmp_path / "part.mkv")
        assert await process.wait() == 0
    with VideoInput(tmp_path / "part.mkv") as video:
        for picture, planes in zip(video, stored_planes(wide)[:4], strict=True):
            assert same_planes(picture.planes, windows(planes, WIDE, Region(*LEFT)))


async def test_a_view_outside_the_picture_is_refused(wide, options):
    async with served(wide) as (url, _):
        with pytest.raises(RoistreamError, match="outside the 640x64 picture"):
            await watched(url, view=(640, 0, 5, 5), **options)


@pytest.mark.parametrize(
    "asked",
    [
        {"view": (1, 2, 3)},
        {"view": (0, 0, 0, 5)},
        {"view": (0.5, 0, 5, 5)},
        {"view": 7},
        {"width": 0},
    ],
)
def test_a_malformed_view_is_refused_at_once(asked):
    with pytest.raises(RoistreamError):
        watch("http://127.0.0.1:1/streams/yard", **asked)
