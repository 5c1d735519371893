import asyncio
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from client import watch
from client.feeds import pulled
from client.feeds.adaptation import LayerMap, RateControl
from client.feeds.manifest import Manifest
from codec import wire
from codec.container import Reader
from codec.errors import RoistreamError
from codec.pictures.cells import Cells
from codec.settings import Settings
from codec.video.output import VideoOutput
from tests.client.relay import relaying
from tests.client.stage import (
    TINY,
    all_right,
    damage,
    indexes,
    served,
    stored_planes,
    watched,
    write_clip,
    write_edit,
)
from tests.coding import same_planes
from tests.footage import yard

MEMBERS = {
    "version": 1,
    "edition": "1.1.ab",
    "live": False,
    "state": "ready",
    "detail": "",
    "first": 0,
    "frames": 100,
    "expected_frames": 100,
    "complete": True,
    "frame_seconds": 0.1,
    "segment_frames": 8,
    "diff_bytes": [1000, 3000, 6000, 10000],
    "key_bytes": [13000, 23000, 35000, 57000],
}
MANIFEST = Manifest.parse(json.dumps(MEMBERS).encode())
HELLO = wire.Hello("clip", "roi", TINY, False, None)


def control_at(bytes_per_second):
    control = RateControl()
    control.note_manifest(MANIFEST)
    control.note_download(bytes_per_second, 1, 0)
    return control


def whole(clip, index):
    with Reader(clip) as reader:
        return wire.Frame(index, 1, 0, 1, 0, 0, True, False, b"", reader.read(index))


def test_layers_follow_the_rate_the_cap_and_the_lead():
    rates = (5e3, 4e4, 7e4, 1e6)
    assert [control_at(rate).diff_layers(MANIFEST, 0.5) for rate in rates] == [1, 2, 3, 4]
    assert [control_at(6e4).diff_layers(MANIFEST, full) for full in (-1, 0, 1)] == [1, 2, 3]
    capped = control_at(1e6)
    capped.cap = 4e4
    assert capped.diff_layers(MANIFEST, 0.5) == 2


def test_a_repair_needs_something_coarse_and_time_to_spare(clip):
    control, layer_map = control_at(5e4), LayerMap(HELLO)
    layer_map.paint(whole(clip, 0), 1)
    assert [control.repair_layers(layer_map, lead, 60) for lead in (0, 0.5, 1, 3)] == [0, 0, 3, 4]
    assert control.repair_layers(layer_map, 3, 0.5) == 0
    layer_map.paint(whole(clip, 0), 4)
    assert control.repair_layers(layer_map, 3, float("inf")) == 0


def test_a_coarse_repair_spares_finer_cells_that_have_not_changed(clip):
    layer_map = LayerMap(HELLO)
    layer_map.paint(whole(clip, 0), 4)
    layer_map.paint(replace(whole(clip, 1), key=False), 1)
    with Reader(clip) as reader:
        one, two = (Cells.parse(reader.info(i).mask, 96, 64).grid for i in (1, 30))
    painted = Cells.parse(layer_map.repair(whole(clip, 30), 2).cells, 96, 64).grid
    assert np.array_equal(painted, one | two)
    assert layer_map.share_below(2) == 0 < layer_map.share_below(3) < 1


def test_any_frame_starts_a_segment_that_the_server_offers():
    blocks = [MANIFEST.segment(first) for first in (0, 3, 4, 6, 48)]
    assert [(b[0], b[-1]) for b in blocks] == [(0, 7), (3, 3), (4, 7), (6, 7), (48, 55)]


@pytest.mark.parametrize("name", MEMBERS)
@pytest.mark.parametrize("value", [None, -1, "../x", [], [[]], 1e999])
def test_a_wrong_manifest_is_refused_or_harmless(name, value):
    try:
        manifest = Manifest.parse(json.dumps(MEMBERS | {name: value}).encode())
    except RoistreamError:
        return
    assert name in ("live", "state", "detail", "complete", "expected_frames") or (
        name == "edition" and re.fullmatch(r"\w+", manifest.edition)
    )


def test_a_later_manifest_is_refused_in_one_line():
    with pytest.raises(RoistreamError, match="version 2; upgrade"):
        Manifest.parse(b'{"version": 2}')


async def test_seams_cuts_and_damage_inside_segments(tmp_path):
    source = write_clip(tmp_path / "source.mj2", 60, keys=(6,))
    order = [*range(12), *range(30, 50), *range(14, 28)]  # seams at 12, and at a segment's start
    edit = write_edit(tmp_path / "edit.mj2", source, order)
    intact = write_edit(tmp_path / "intact.mj2", source, order)
    for index in (20, 45):
        damage(edit, index)
    async with served(edit) as (url, _):
        shown = await watched(url, pull=True, pacing=False)
    assert indexes(shown) == [index for index in range(45) if index != 20]
    assert [s.index for s in shown if s.key] == [0, 6, 12, 21, 32]
    assert all_right(shown, intact)


async def test_a_video_is_pulled_while_it_is_encoded(tmp_path):
    pictures = yard(45, TINY)
    with VideoOutput(tmp_path / "raw.y4m", TINY) as video:
        for picture in pictures:
            video.write(picture)
    async with served(tmp_path / "raw.y4m", settings=Settings(lossless=True)) as (url, _):
        shown = await watched(url, pull=True, pacing=False)
    assert all(same_planes(s.planes, p.planes) for s, p in zip(shown, pictures, strict=True))


async def test_a_replaced_file_is_followed(tmp_path):
    path = write_clip(tmp_path / "clip.mj2", 40, fps=2)
    async with served(path) as (url, _), watch(url, pull=True, pacing=False) as viewer:
        shown = [await anext(viewer)]
        write_clip(path, 40, fps=2, seed=1)
        shown += [picture async for picture in viewer]
    assert indexes(shown) == list(range(40))
    assert all_right(shown[20:], path)
    assert not all_right(shown[:1], path)


async def test_a_thin_link_gets_fewer_layers_and_a_repair_once_it_widens(tmp_path, monkeypatch):
    monkeypatch.setattr("codec.support.throughput.FIRST_GUESS_BYTES_PER_SECOND", 3000)
    path = write_clip(tmp_path / "clip.mj2", 60, fps=3)
    planes, exact = stored_planes(path), []
    async with served(path) as (url, _), relaying(url) as relay:
        relay.rate = 3000
        async with watch(relay.url, pull=True) as viewer:
            async for picture in viewer:
                exact.append(same_planes(picture.planes, planes[picture.index]))
                if any(re.search(r"segments/[^/]+/[123]/", line) for line in relay.requests):
                    relay.rate = float("inf")
                if exact[-2:] == [False, True]:
                    break
    assert relay.rate > 3000
    assert exact[-2:] == [False, True]
    assert picture.key


async def test_a_slow_consumer_skips_ahead(clip, monkeypatch):
    monkeypatch.setattr(RateControl, "rate", 1e12)
    monkeypatch.setattr(pulled, "_LATE_SECONDS", 0.1)
    monkeypatch.setattr(pulled, "_STORED_LEAD_SECONDS", 0.04)
    monkeypatch.setattr("server.viewing.segments._STORED_SECONDS", 0.05)
    async with served(clip) as (url, _), watch(url, pull=True) as viewer:
        shown = []
        async for picture in viewer:
            shown.append(picture)
            await asyncio.sleep(0.07)
    assert indexes(shown) == sorted(set(indexes(shown)))
    assert len(shown) < 30
    assert shown[-1].index == 39
    assert all_right(shown, clip)
