"""/events: notices, as server-sent events."""

import json
import re
from contextlib import suppress

from aiohttp import web

from server.routes.common import CATALOG
from server.streams.notices import NoticeBoard

HEARTBEAT_SECONDS = 10.0
_HEADERS = {
    "Content-Type": "text/event-stream",
    "Cache-Control": "no-store",
    "X-Accel-Buffering": "no",
}

routes = web.RouteTableDef()


@routes.get("/events")
async def events(request: web.Request) -> web.StreamResponse:
    board = request.app[CATALOG].notices
    response = web.StreamResponse(headers=_HEADERS)
    with suppress(ConnectionError):
        await response.prepare(request)
        if request.method == "HEAD":
            return response
        place = _resumed_place(request, board)
        while True:
            text, place = _news(board, place), board.count
            await response.write((text or ": heartbeat\n\n").encode())
            await board.wait_for(place, HEARTBEAT_SECONDS)
    return response


def _resumed_place(request: web.Request, board: NoticeBoard) -> int | None:
    match = re.fullmatch(rf"{board.run}-([0-9]{{1,18}})", request.headers.get("Last-Event-ID", ""))
    return int(match[1]) + 1 if match else None


def _news(board: NoticeBoard, place: int | None) -> str:
    """A reader who is new, or has missed more than is kept, is told how things stand."""
    if place is not None and board.oldest <= place <= board.count:
        numbered = [(notice, notice.number) for notice in board.since(place)]
    else:
        numbered = [(notice, board.count - 1) for notice in board.standing()]
    return "".join(
        f"id: {board.run}-{number}\nevent: {notice.members['type']}\n"
        f"data: {json.dumps(notice.members)}\n\n"
        for notice, number in numbered
    )
