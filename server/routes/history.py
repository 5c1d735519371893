"""/streams/NAME/events: what moved, and what was recorded."""

import asyncio
import json
from typing import Any

from aiohttp import web

from codec.container.walltime import rfc3339
from codec.errors import DamagedError, RoistreamError
from codec.settings import Region
from server.routes import common
from server.routes.common import STREAM_PATH, refusal, stream_of
from server.streams.search import Findings, Query, Searcher

DEFAULT_EVENTS, MAX_EVENTS = 10_000, 100_000
MAX_BUCKETS = 10_000
_SEARCHER = web.AppKey("searcher", Searcher)


def install(app: web.Application) -> None:
    app[_SEARCHER] = Searcher()
    app.router.add_get(STREAM_PATH + "/events", events)


async def events(request: web.Request) -> web.Response:
    stream, query = await stream_of(request), _query(request)
    await common.wait_until_encoded(stream, None)
    try:
        findings = await request.app[_SEARCHER].search(stream, query)
    except DamagedError:
        raise refusal(web.HTTPUnprocessableEntity, "the file's index is damaged") from None
    text = await asyncio.to_thread(lambda: json.dumps(_body(findings)))
    return web.json_response(text=text, headers={"Cache-Control": "no-store"})


def _query(request: web.Request) -> Query:
    start_us, end_us = common.time_range(request)
    limit, buckets = (
        _up_to(request, "limit", 0, MAX_EVENTS),
        _up_to(request, "buckets", 1, MAX_BUCKETS),
    )
    if buckets and None in (start_us, end_us):
        raise refusal(web.HTTPBadRequest, "buckets needs from and to")
    try:
        region = Region.parse(request.query["region"]) if "region" in request.query else None
    except RoistreamError as error:
        raise refusal(web.HTTPBadRequest, f"region: {error}") from None
    return Query.of(start_us, end_us, region, DEFAULT_EVENTS if limit is None else limit, buckets)


def _up_to(request: web.Request, name: str, least: int, most: int) -> int | None:
    number = common.whole_number(request, name, least)
    if number and number > most:
        raise refusal(web.HTTPBadRequest, f"{name} must be from {least} to {most}")
    return number


def _body(findings: Findings) -> dict[str, Any]:
    body: dict[str, Any] = {
        "events": [
            {"start": rfc3339(event.start_us), "end": rfc3339(event.end_us), "box": event.box}
            for event in findings.events
        ],
        "more": findings.more,
        "indexing": findings.indexing,
        "recorded": [
            {"start": rfc3339(span.start_us), "end": rfc3339(span.end_us), "reason": span.ending}
            for span in findings.recorded
        ],
    }
    return body if findings.activity is None else body | {"activity": findings.activity}
