import io
import shutil

import av
import numpy as np
import pytest

from codec.container import Reader
from codec.editing import join
from codec.pictures.picture import VideoFormat
from codec.profile import StoredFrame
from codec.reading import read_pictures
from server.config.sources import Source
from server.streams import live
from tests.codec.container.stored import store
from tests.server.archived import (
    KINDS,
    at,
    coded,
    footage,
    microseconds,
    record,
    text,
    with_an_outage,
)
from tests.server.recorded import list_recordings
from tests.server.running import site, until


def which(luma):
    """The frame of the footage that this is most like."""
    luma = luma.astype(float) - luma.mean()
    return int(np.argmax([np.corrcoef(luma.ravel(), p.planes[0].ravel())[0, 1] for p in footage()]))


def shown(body):
    with av.open(io.BytesIO(body)) as video:
        return [which(frame.to_ndarray(format="gray")) for frame in video.decode(video=0)]


def spans(body):
    return [(span["start"], span["end"], span["reason"]) for span in body["recorded"]]


@pytest.fixture(scope="module", params=KINDS)
def folder(request, tmp_path_factory):
    return with_an_outage(tmp_path_factory.mktemp(request.param), request.param)


async def test_a_snapshot_is_the_frame_on_show_and_a_gap_says_its_bounds(folder):
    async with site(record=folder) as server:
        for seconds, number in ((0, 0), (0.99, 9), (1, 10), (2.55, 25), (600.7, 37)):
            reply = await server.get(f"/streams/gate/snapshot.jpg?at={at(seconds)}")
            assert shown(reply.body) == [number]
            assert reply.headers["X-Time"] == text(int(seconds * 10) / 10)
        reply = await server.get("/streams/gate/snapshot.jpg?at=2026-01-01T13:00:01.2+01:00")
        assert shown(reply.body) == [12]
        for seconds in (-1, 3.5, 300, 700):
            reply = await server.get(f"/streams/gate/snapshot.jpg?at={at(seconds)}")
            assert reply.status == 404
        reply = await server.get(f"/streams/gate/snapshot.jpg?at={at(300)}")
        assert f"ends at {text(3)}; the next starts at {text(600)}" in reply.body.decode()


async def test_a_clip_crosses_recordings_exactly_and_keeps_its_times(folder, tmp_path):
    async with site(record=folder) as server:
        reply = await server.get(f"/streams/gate/clip.mj2?from={at(0.55)}&to={at(2.3)}")
    name = reply.content_disposition.filename
    assert name == "gate-20260101T120000.500Z-20260101T120002.300Z.mj2"
    assert (reply.headers["X-From"], reply.headers["X-To"]) == (text(0.5), text(2.3))
    assert "X-Missing" not in reply.headers
    (tmp_path / "clip.mj2").write_bytes(reply.body)
    stored = []
    for path in list_recordings(folder):
        with Reader(path) as reader:
            stored += read_pictures(reader)
    with Reader(tmp_path / "clip.mj2") as reader:
        assert (reader.damage, reader.cuts, len(reader)) == (None, [], 18)
        assert reader.wall_times.at(17) == microseconds(2.2)
        for picture, original in zip(read_pictures(reader), stored[5:], strict=False):
            assert all(map(np.array_equal, picture.planes, original.planes))


async def test_a_clip_across_a_gap_says_what_it_lacks(folder):
    async with site(record=folder) as server:
        reply = await server.get(f"/streams/gate/clip.mp4?from={at(2.5)}&to={at(602)}")
    assert shown(reply.body) == list(range(25, 40))
    assert reply.headers["X-Missing"] == "598.000"
    assert reply.content_disposition.filename.endswith("T121001.000Z-partial.mp4")
    with av.open(io.BytesIO(reply.body)) as video:
        assert video.metadata["creation_time"].startswith("2026-01-01T12:00:02")
        assert [frame.time for frame in video.decode()][-1] == pytest.approx(1.4)


async def test_dropped_frames_are_no_gap_but_a_deleted_recording_is(tmp_path):
    record(tmp_path, 0, [n for n in range(40) if n not in (10, 11, 12)])
    query = f"/streams/gate/clip.mj2?from={at(0)}&to={at(4)}"
    async with site(record=tmp_path) as server:
        assert "X-Missing" not in (await server.get(query)).headers
        with Reader(list_recordings(tmp_path)[0]) as reader:
            assert reader.total_ticks == 13 * 36000
        list_recordings(tmp_path)[1].unlink()
        assert (await server.get(query)).headers["X-Missing"] == "1.000"
    async with site(record=tmp_path) as server:
        found = await server.json("/streams/gate/events")
    assert spans(found) == [(text(0), text(1.3), "length"), (text(2.3), text(4), "stopped")]


async def test_bad_times_get_one_line(tmp_path):
    record(tmp_path, 0, range(10))
    record(tmp_path, 1, range(10), video=VideoFormat(64, 48))
    file = list_recordings(tmp_path)[0].stem
    async with site(record=tmp_path) as server:
        for path, status, cause in (
            ("gate/snapshot.jpg?at=2026-01-01T12:00:00", 400, "at: "),
            ("gate/snapshot.jpg?at=2026-13-01T12:00:00Z", 400, "at: "),
            ("gate/snapshot.jpg?at=0001-01-01T00:00:00%2B23:00", 404, "nothing was recorded"),
            ("gate/snapshot.jpg?at=9999-12-31T23:59:60-23:00", 404, "nothing was recorded"),
            (f"gate/snapshot.jpg?at={at(0)}&frame=1", 400, "not both"),
            (f"{file}/snapshot.jpg?at={at(0)}", 400, "not a recorded camera"),
            (f"gate/clip.mp4?from={at(0)}", 400, "both from and to"),
            (f"gate/clip.mp4?from={at(1)}&to={at(1)}", 400, "later than"),
            (f"gate/clip.mp4?from={at(0)}&to={at(90000)}", 400, "24 hours"),
            (f"gate/clip.mp4?from={at(50)}&to={at(60)}", 404, "nothing was recorded"),
            (f"gate/clip.mj2?from={at(0)}&to={at(2)}", 400, f"changes at {text(1)}"),
            ("gate/events?buckets=5", 400, "needs from and to"),
            ("gate/events?limit=100001", 400, "limit"),
            ("gate/events?region=1,2,3", 400, "region"),
            ("gate/events?from=yesterday", 400, "from: "),
        ):
            reply = await server.get(f"/streams/{path}")
            assert (reply.status, reply.body.count(b"\n")) == (status, 1), path
            assert cause in reply.body.decode(), path


async def test_recorded_spans_and_activity_show_the_gap(folder):
    async with site(record=folder) as server:
        whole = await server.json("/streams/gate/events")
        part = await server.json(f"/streams/gate/events?from={at(1.5)}&to={at(600.5)}")
        zoomed = await server.json(f"/streams/gate/events?from={at(-300)}&to={at(900)}&buckets=4")
    assert spans(whole) == [(text(0), text(3), "stopped"), (text(600), text(601), "stopped")]
    assert spans(part) == [(text(1.5), text(3), "stopped"), (text(600), text(600.5), None)]
    assert [level and 0.005 < level < 0.2 for level in zoomed["activity"]] == [None, True] * 2


async def test_an_event_is_one_across_recordings_and_is_found_by_time_and_area(folder):
    async def found(query=""):
        body = await server.json(f"/streams/gate/events?{query}")
        return body["events"], body["more"]

    async with site(record=folder) as server:
        (first, second), more = await found()
        assert text(0) <= first["start"] < text(1) and text(2) < first["end"] <= text(3)
        assert (second["start"] >= text(600), more) == (True, False)
        assert await found("limit=1") == ([second], True)
        assert await found("limit=0") == ([], True)
        assert await found(f"from={at(1.5)}&to={at(1.6)}") == ([first], False)
        assert await found(f"from={at(5)}&to={at(500)}") == ([], False)
        assert await found(f"region=40,45,8,8&to={at(5)}") == ([first], False)
        assert await found(f"region={10**30},0,8,8") == ([], False)


async def test_a_file_has_events_and_gaps_of_its_own(folder, stored, tmp_path):
    join(list_recordings(folder), joined := tmp_path / "joined.mj2")
    async with site(joined, stored, record=folder) as server:
        camera, file, undated = [
            await server.json(f"/streams/{name}/events") for name in ("gate", "joined", "yard")
        ]
    assert file == camera
    assert spans(undated) == [("1970-01-01T00:00:00.000Z", "1970-01-01T00:00:01.200Z", "unknown")]


async def test_events_are_there_while_their_recording_is_open(video, tmp_path):
    async def events():
        return (await server.json("/streams/gate/events"))["events"]

    async with site(Source(f"live:{video}", "gate"), record=tmp_path) as server:
        await until(events)
        (span,) = (await server.json("/streams/gate/events"))["recorded"]
        assert span["reason"] is None
        first = (await events())[0]
    async with site(record=tmp_path) as server:
        assert (await events())[0]["start"] == first["start"]


async def test_a_moved_folder_with_no_index_gives_the_same_answers(folder, tmp_path):
    moved = shutil.copytree(folder / "gate", tmp_path / "gate").parent
    answers = []
    for place in (folder, moved):
        async with site(record=place) as server:
            query = f"from={at(0)}&to={at(601)}&buckets=601"
            answers.append(await server.json(f"/streams/gate/events?{query}"))
    assert answers[0] == answers[1]


async def test_the_first_releases_recordings_take_part(tmp_path):
    (tmp_path / "gate").mkdir()
    frames = [StoredFrame(f.data, f.time_ticks, f.duration_ticks) for f in coded("roi")[1]]
    video = footage()[0].format
    store(tmp_path / "gate" / "gate-20260101T120000.000Z.mj2", frames[:20], video=video)
    record(tmp_path, 2, range(20, 30))
    async with site(record=tmp_path) as server:
        found = await server.json(f"/streams/gate/events?from={at(0)}&to={at(3)}&buckets=3")
        clip = await server.get(f"/streams/gate/clip.mp4?from={at(1.8)}&to={at(2.2)}")
    assert spans(found) == [(text(0), text(3), "stopped")]
    assert all(found["activity"])
    assert found["events"][0]["start"] < text(1)
    assert shown(clip.body) == [18, 19, 20, 21]


async def test_a_time_that_the_clock_gave_twice_loses_neither(tmp_path):
    record(tmp_path, 0, range(20))
    record(tmp_path, 0.5, range(20, 30))
    async with site(record=tmp_path) as server:
        clip = await server.get(f"/streams/gate/clip.mp4?from={at(0.8)}&to={at(1.2)}")
        assert spans(await server.json("/streams/gate/events")) == [(text(0), text(2), "stopped")]
    assert shown(clip.body) == [8, 9, 10, 11, 23, 24, 25, 26]


async def test_the_list_is_short_and_every_name_works(tmp_path):
    first, *others = list_recordings(record(tmp_path, 0))
    others[0].rename(tmp_path / "gate" / "keep.mj2")
    async with site(record=tmp_path) as server:
        camera, *files = await server.json("/streams?recordings=1")
        assert [file["name"] for file in files] == ["keep", others[-1].stem]
        assert files[1] == files[0] | {"name": others[-1].stem}
        assert (camera["name"], camera["state"]) == ("gate", "offline")
        assert camera["archive"] == {"start": text(0), "end": text(4)}
        assert len(await server.json("/streams")) == 5
        assert shown((await server.get(f"/streams/{first.stem}/snapshot.jpg")).body) == [0]
        first.unlink()
        for name in (first.stem, f"..%2Fgate%2F{others[1].stem}", f"yard{others[1].stem[4:]}"):
            assert (await server.get(f"/streams/{name}/snapshot.jpg")).status == 404


@pytest.mark.parametrize("recorded", [True, False])
async def test_a_cameras_clip_by_frames_is_whole_or_says_so(video, tmp_path, monkeypatch, recorded):
    monkeypatch.setattr(live, "KEPT_SECONDS", 0.3)
    source = Source(f"live:{video}", "gate", record=recorded)
    async with site(source, record=tmp_path / "kept", segment_length=0.3) as server:
        camera = server.catalog.running["gate"]
        await until(lambda: camera.first > 20)
        end = len(camera)
        replies = [
            await server.get(f"/streams/gate/clip.mj2?start={s}&end={end}") for s in (2, "0s")
        ]
    for start, reply in zip((2, 0), replies, strict=True):
        (path := tmp_path / f"{start}.mj2").write_bytes(reply.body)
        with Reader(path) as reader:
            assert reader.wall_times.at(0)
            assert (len(reader) == end - start) == recorded
        assert (reply.headers.get("X-Missing") == "unknown") != recorded
