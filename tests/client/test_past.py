import json
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from PIL import ImageGrab

import client
from client.times import wall_microseconds
from codec.container.walltime import from_datetime, rfc3339
from codec.errors import RoistreamError
from codec.video.convert import to_rgb
from server.config.sources import Source
from tests.client.relay import relaying
from tests.client.test_main import start
from tests.client.test_window import display, run_xdotool, window  # noqa: F401
from tests.server.archived import footage, microseconds, text, with_an_outage
from tests.server.running import site, until


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return with_an_outage(tmp_path_factory.mktemp("past"))


def seconds(shown):
    return round((from_datetime(shown.captured) - microseconds(0)) / 1e6, 3)


@pytest.fixture
def in_berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("given", "now", "meant"),
    [
        ("14:32", "2026-12-21T14:00Z", "2026-12-21T13:32:00.000Z"),
        ("14:32", "2026-12-21T13:00Z", "2026-12-20T13:32:00.000Z"),
        ("9:05:07.5", "2026-07-01T12:00Z", "2026-07-01T07:05:07.500Z"),
        ("02:30", "2026-10-25T01:00Z", "2026-10-25T00:30:00.000Z"),
        ("02:30", "2026-10-25T09:00Z", "2026-10-25T01:30:00.000Z"),
        ("2026-07-01 14:32", "2026-12-21T14:00Z", "2026-07-01T12:32:00.000Z"),
        ("2026-07-01t14:32:00-05:00", "2026-12-21T14:00Z", "2026-07-01T19:32:00.000Z"),
    ],
)
def test_times_are_local_unless_they_say(in_berlin, given, now, meant):
    assert rfc3339(wall_microseconds(given, datetime.fromisoformat(now))) == meant


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"at": at}, "not a time") for at in ("", "25:00", "2026-02-30 10:00", "noon", 5)),
        ({"speed": 0}, "0.25 to 32"),
        ({"at": "14:32", "start": 3}, "not both"),
        ({"speed": 2, "pull": True}, "pulled"),
    ],
)
def test_bad_times_and_speeds_are_refused(options, cause):
    with pytest.raises(RoistreamError, match=cause):
        client.watch("http://127.0.0.1:1/streams/gate", **options)


async def test_the_command_plays_from_a_local_time(folder, tmp_path):
    flags = "--at", "2026-01-01 13:00:02.7", "--speed", "2", "--frames", 5, "--mode", "roi"
    async with site(record=folder) as server:
        url, stats = f"{server.url}/streams/gate", tmp_path / "stats.json"
        process = await start(url, "--headless", *flags, "--stats", stats, TZ="CET-1")
        assert await process.wait() == 0
    captured = [frame["captured"] for frame in json.loads(stats.read_text())["frames"]]
    assert captured == [text(at) for at in (2.7, 2.8, 2.9, 600, 600.1)]


async def test_a_viewer_steps_and_skips_over_a_gap(folder):
    async def shows():
        while (shown := await anext(viewer)).refined:
            pass
        return seconds(shown)

    async with site(record=folder) as server:
        viewer = client.watch(f"{server.url}/streams/gate?at={text(1)}")
        viewer.pause()
        async with viewer:
            assert await shows() == 1
            for action, meant in (
                (lambda: viewer.step(-1), 0.9),
                (lambda: viewer.skip(5), 600),
                (lambda: viewer.skip(-5), 2.9),
                (lambda: [viewer.step(1) for _ in range(3)], 600.2),
                (lambda: viewer.go_to(datetime(2026, 1, 1, 12, 0, 2, tzinfo=UTC)), 2),
            ):
                action()
                assert await shows() == meant


async def test_a_broken_link_goes_on_at_the_next_frame(folder):
    times = []
    async with (
        site(record=folder) as server,
        relaying(f"{server.url}/streams/gate") as relay,
        client.watch(relay.url, at=text(2.5), speed=2, mode="roi") as viewer,
    ):
        async for shown in viewer:
            times.append(seconds(shown))
            if len(times) == 3:
                relay.cut()
    assert times == [2.5, 2.6, 2.7, 2.8, 2.9, *(round(600 + n / 10, 1) for n in range(10))]
    assert viewer.reconnects == 1


async def test_a_viewer_rewinds_a_camera_and_catches_up(tmp_path):
    async with site(Source("demo:", "gate"), record=tmp_path) as server:
        await until(lambda: server.catalog.running["gate"].end_ticks > 2 * 360_000)
        async with client.watch(f"{server.url}/streams/gate") as viewer:
            live = await anext(viewer)
            viewer.skip(-1.5)
            viewer.set_speed(8)
            assert 1 < (live.captured - (await anext(viewer)).captured).total_seconds() < 3
            assert (viewer.hello.live, viewer.speed) == (False, 8)
            while not viewer.hello.live:
                await anext(viewer)
            assert ((await anext(viewer)).captured > live.captured, viewer.speed) == (True, 1)


async def test_the_windows_keys_rewind(folder, display):  # noqa: F811
    pictures = [to_rgb(picture).astype(int) for picture in footage()]

    def on_screen():
        window = ImageGrab.grab(xdisplay=display)
        left, top, right, bottom = window.getbbox() or (0, 0, 1, 100)
        shown = window.crop((left, top, right, bottom - 68))
        shown = np.asarray(shown.crop(shown.getbbox()).resize((160, 120)))
        errors = [np.abs(shown - picture).mean() for picture in pictures]
        return errors.index(min(errors)) if min(errors) < 5 else None

    async with (
        site(record=folder) as server,
        window(display, f"{server.url}/streams/gate", "--at", text(600.9)),
    ):
        await until(lambda: on_screen() == 39)
        run_xdotool(display, "mousemove", 500, 200)
        for key, number in (("comma", 38), ("Left", 29), ("period", 30), ("Home", 0)):
            run_xdotool(display, "key", key)
            await until(lambda number=number: on_screen() == number)


async def test_a_saved_past_is_stepped_through_by_frame(folder, tmp_path):
    async with site(record=folder) as server:
        saved = await server.get(f"/streams/gate?at={text(0)}&frames=12&pacing=0&mode=roi")
    (tmp_path / "gate.rois").write_bytes(saved.body)
    async with client.watch(tmp_path / "gate.rois") as viewer:
        viewer.pause()
        first = await anext(viewer)
        viewer.skip(0.5)
        assert seconds(await anext(viewer)) == pytest.approx(seconds(first) + 0.5)
