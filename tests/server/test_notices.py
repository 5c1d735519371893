"""Events as they happen: from a camera's frames to /events and a webhook."""

import asyncio
import json
import logging
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer, unused_port

from codec.container.walltime import parse_rfc3339
from codec.errors import RoistreamError
from codec.events.notes import Box, Note
from codec.pictures.picture import TICKS_PER_SECOND, VideoFormat
from codec.profile import FrameInfo
from server import webhook
from server.config import loading
from server.config.address import DEMO
from server.routes import notices as route
from server.streams import notices
from server.streams.base import LoadedFrame
from server.streams.live_events import LiveEvents
from server.streams.notices import NoticeBoard
from tests.server.running import site, until

SECRET = "k3y-of-the-hook"


async def next_notice(response):
    fields = {}
    while (line := (await response.content.readline()).decode()) != "\n":
        assert line, "the stream ended"
        name, _, value = line.rstrip("\n").partition(": ")
        fields[name] = value
    return fields


@asynccontextmanager
async def receiver(*statuses):
    """It answers with these in turn, and then with 204. A status of 0 is no answer."""
    posts, left = [], list(statuses)

    async def take(request):
        posts.append((await request.json(), request.headers))
        status = left.pop(0) if left else 204
        if not status:
            await asyncio.sleep(30)
        return web.Response(status=status, headers={"Location": "/elsewhere"})

    app = web.Application()
    app.router.add_post("/{anything:.*}", take)
    async with TestServer(app) as server:
        yield f"http://owner:{SECRET}@127.0.0.1:{server.port}/{SECRET}?key={SECRET}", posts


def post(board, *numbers, stands=False):
    for number in numbers:
        board.post(str(number), {"type": "test", "n": number}, stands=stands)


async def test_the_demos_motion_reaches_a_reader_a_webhook_and_a_search():
    async with (
        receiver() as (url, posts),
        site(DEMO, webhook=url) as server,
        server.open("/events") as response,
    ):
        assert response.content_type == "text/event-stream"
        told = []
        while len(told) < 2:
            if "data" in (fields := await next_notice(response)):
                told.append(json.loads(fields["data"]))
                assert fields["event"] == told[-1]["type"]
        assert [notice["type"] for notice in told] == ["camera_online", "motion_start"]
        assert await server.metric("roistream_limit_used", of="viewers") == 1
        await until(lambda: len(posts) >= 2)
        assert [members for members, _ in posts[:2]] == told
        assert posts[0][1]["Authorization"].startswith("Basic ")
        found = await server.json("/streams/demo/events")
        assert told[1]["start"] in [event["start"] for event in found["events"]]
        assert found["recorded"] == []


async def test_a_camera_that_goes_ends_its_event_first():
    board, video, ticks = NoticeBoard(), VideoFormat(256, 256), TICKS_PER_SECOND // 5
    camera = LiveEvents("gate", board)
    camera.set_state("live", "")
    for at in range(10):
        motion = Note(0.01, [Box(10 * at, 50, 10 * at + 20, 90)]).pack(256, 256)
        info = FrameInfo(1, 0, True, (1,), (0,), 1, 0, 0, motion=motion)
        camera.feed(LoadedFrame(info, video, at * ticks, ticks, 1, b"", 1000 + at / 5))
    assert [n.members["type"] for n in board.standing()] == ["camera_online", "motion_start"]
    camera.set_state("offline", "no answer")
    camera.set_state("offline", "connection refused")
    _, start, end, gone = (notice.members for notice in board.since(0))
    assert (start["event"], start["start"], start["end"]) == (end["event"], end["start"], None)
    assert [parse_rfc3339(end[edge]) for edge in ("start", "end")] == [1000e6, 1002e6]
    assert end["box"] == (0, 50, 110, 40)
    assert (gone["type"], gone["detail"]) == ("camera_offline", "no answer")
    assert [notice.members for notice in board.standing()] == [gone]
    assert len(camera.latest()) == 1


async def test_a_reader_resumes_or_is_told_how_things_stand(monkeypatch):
    monkeypatch.setattr(notices, "KEPT_NOTICES", 4)
    monkeypatch.setattr(route, "HEARTBEAT_SECONDS", 0.05)

    async def told(last):
        async with server.open("/events", headers={"Last-Event-ID": last}) as response:
            numbers = []
            while "data" in (fields := await next_notice(response)):
                numbers.append(json.loads(fields["data"])["n"])
            assert fields == {"": "heartbeat"}
            return numbers

    async with site() as server:
        board = server.catalog.notices
        post(board, 0, stands=True)
        post(board, *range(1, 8))
        assert await told(f"{board.run}-4") == [5, 6, 7]
        assert await told(f"{board.run}-7") == []
        for last in (f"{board.run}-1", f"{board.run}-99", "0badc0de-4", "x"):
            assert await told(last) == [0]


async def test_readers_need_the_token_and_a_place():
    async with site(token="t", max_viewers=1) as server:
        assert (await server.get("/events")).status == 401
        async with server.open("/events?token=t") as first:
            assert first.status == 200
            assert (await server.get("/events?token=t")).status == 503


async def test_a_webhook_retries_what_may_pass_and_keeps_the_order(monkeypatch, caplog):
    monkeypatch.setattr(webhook, "RETRY_SECONDS", (0, 0))
    monkeypatch.setattr(webhook, "ANSWER_SECONDS", 2)
    caplog.set_level(logging.INFO, "server")
    board = NoticeBoard()
    async with (
        receiver(0, 429, 200, 404, 307, 500, 500, 500) as (url, posts),
        webhook.posting(url, board),
    ):
        post(board, *range(5))
        await until(lambda: "answers again" in caplog.text and len(posts) == 9)
    assert [members["n"] for members, _ in posts] == [0, 0, 0, 1, 2, 3, 3, 3, 4]
    assert len({headers["Idempotency-Key"] for _, headers in posts}) == 5
    assert "no answer" in caplog.text and "the answer is 404" in caplog.text
    assert SECRET not in caplog.text


async def test_a_webhook_that_is_behind_loses_the_oldest(monkeypatch, caplog):
    monkeypatch.setattr(notices, "KEPT_NOTICES", 3)
    board = NoticeBoard()
    async with receiver() as (url, posts), webhook.posting(url, board):
        post(board, *range(10))
        await until(lambda: len(posts) == 3)
        assert [members["n"] for members, _ in posts] == [7, 8, 9]
        assert "7 notices are dropped" in caplog.text


async def test_a_webhook_that_is_down_is_logged_without_its_url(caplog):
    board = NoticeBoard()
    async with webhook.posting(f"http://127.0.0.1:{unused_port()}/{SECRET}", board):
        post(board, 0)
        await until(lambda: "webhook: connection refused" in caplog.text)
    assert SECRET not in caplog.text and "127.0.0.1" not in caplog.text


@pytest.mark.parametrize(
    "url", ["{}", "ftp://hook/{}", "http:///{}", "http://a:{}", "http://a/{} b", "http://[{}"]
)
def test_a_bad_webhook_is_refused_and_not_quoted(url):
    with pytest.raises(RoistreamError, match="--webhook: needs a URL") as refusal:
        loading.load([], {"webhook": url.format(SECRET)}, {})
    assert SECRET not in str(refusal.value)


def test_the_webhook_is_a_key_of_the_file(tmp_path):
    (tmp_path / "a.toml").write_text(f'webhook = "http://127.0.0.1:9/{SECRET}"')
    options = loading.load([], {}, {}, str(tmp_path / "a.toml"))
    assert options.webhook.endswith(SECRET) and SECRET not in repr(options)
