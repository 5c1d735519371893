"""From boxes in frames' headers to events."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.events import EventDetector, touches
from codec.events.detector import MAX_EVENT_TICKS
from codec.events.footprint import Footprint
from codec.events.notes import Box, Note
from codec.pictures.cells import Cells
from codec.pictures.picture import TICKS_PER_SECOND
from codec.profile import FrameInfo
from codec.settings import Region

SIZE = 512, 512


def header(activity=0.0, area=0.0, **comments):
    return FrameInfo(2, 1, True, (1,), (0,), 1, area, activity, **comments)


def noted(*corners):
    boxes = [Box(x, y, x + 20, y + 30) for x, y in corners]
    return header(motion=Note(0.01, boxes).pack(*SIZE))


def told(frames, fps=5, within=None):
    """Each start and end, with the frame that brought it."""
    detector, ticks = EventDetector(*SIZE, within), round(TICKS_PER_SECOND / fps)
    frames = [replace(frame, id=index + 1) for index, frame in enumerate(frames)]
    changes = [(i, e) for i, f in enumerate(frames) for e in detector.feed(f, i * ticks, ticks)]
    return changes + [(len(frames), event) for event in detector.flush()]


def events(frames, **options):
    return [event for _, event in told(frames, **options) if event.ended]


def seconds(event):
    return event.start_ticks / TICKS_PER_SECOND, event.end_ticks / TICKS_PER_SECOND


def walk(count, y=100, first=0):
    return [noted((10 * at, y)) for at in range(first, first + count)]


def test_a_walk_is_told_soon_after_it_starts_and_after_it_ends():
    (early, start), (late, end) = told([header()] * 5 + walk(20) + [header()] * 20)
    assert (early, late) == (8, 36)
    assert (start.ended, end.ended, start.number) == (False, True, end.number)
    assert seconds(end) == (1, 5) and end.box == (0, 100, 210, 30)


@pytest.mark.parametrize("pause, count", [(5, 1), (15, 2)])
def test_only_a_long_pause_ends_an_event(pause, count):
    assert len(events(walk(10) + [header()] * pause + walk(10, first=10))) == count


@pytest.mark.parametrize("fps", [0.2, 1, 2])
def test_a_slow_camera_has_one_event_for_one_walk(fps):
    (event,) = events([header()] * 8 + walk(10) + [header()] * 5, fps=fps)
    assert seconds(event) == (8 / fps, 18 / fps)


def test_what_is_brief_or_stays_in_place_is_no_event():
    assert events(walk(2)) == []
    assert events([noted((100 + at % 2 * 14, 50)) for at in range(100)]) == []


def test_things_far_apart_have_their_own_events_and_near_ones_share():
    assert len(events([noted((10 * at, 20), (10 * at, 400)) for at in range(9)])) == 2
    assert len(events([noted((10 * at, 20), (10 * at, 120)) for at in range(9)])) == 1


def test_endless_motion_is_parted_with_no_gap():
    found = events([noted((abs(at * 10 % 800 - 400), 50)) for at in range(700)])
    assert len(found) == 2 and found[0].end_ticks == found[1].start_ticks == MAX_EVENT_TICKS


def test_a_search_matches_the_path_and_not_the_box():
    corner = walk(40) + [noted((400, y)) for y in range(100, 400, 10)]
    (event,) = events(corner)
    assert touches(event.footprint, Region(405, 300, 5, 5))
    assert not touches(event.footprint, Region(50, 200, 300, 200))
    (part,) = events(corner, within=Region(100, 0, 100, 512))
    assert seconds(part) == (1.8, 4)


def test_time_that_goes_back_ends_the_events():
    detector = EventDetector(*SIZE)
    for at, frame in enumerate(walk(9)):
        detector.feed(frame, at * TICKS_PER_SECOND // 5)
    assert len(detector.ongoing) == 1
    assert [event.ended for event in detector.feed(header(), 0)] == [True]
    assert detector.ongoing == []


def test_frames_without_notes_give_events_from_their_masks():
    def masked(column):
        grid = np.zeros((64, 64), np.bool_)
        grid[10:14, column : column + 3] = True
        return header(0.002, grid.mean(), mask=bytes(Cells(grid)))

    (event,) = events([header()] * 3 + [masked(column) for column in range(10)])
    assert event.box == (0, 80, 96, 32)
    assert events([masked(5)] * 30) == []
    assert events([header(0.002, mask=b"\3damaged")] * 30) == []


def test_frames_with_activity_alone_give_events_if_it_lasts():
    quiet = [header()] * 10
    (event,) = events(quiet + [header(0.02)] * 10 + quiet)
    assert event.box == (0, 0, *SIZE) and seconds(event) == (2, 4)
    assert events(([header(0.02), *quiet[:4]]) * 10) == []
    assert events(quiet + [header(share) for share in (0.9, 0.6, 0.3, 0.1, 0.02)] + quiet) == []
    assert events([header(0.95)] * 30) == []
    assert events([header(0.02, motion=b"\0"), header(0.02)] * 15) == []


@given(st.lists(st.binary(max_size=60), max_size=20))
def test_any_note_gives_boxes_in_the_picture(notes):
    for event in events([header(motion=note) for note in notes]):
        x, y, width, height = event.box
        assert 0 <= x < x + width <= SIZE[0] and 0 <= y < y + height <= SIZE[1]


rectangles = st.tuples(*[st.integers(0, 39)] * 2, *[st.integers(1, 9)] * 2)


@given(st.lists(rectangles, max_size=4), rectangles)
def test_a_footprint_holds_exactly_its_squares(boxes, wanted):
    footprint, grid = Footprint(48, 48), np.zeros((48, 48), np.bool_)
    for x, y, width, height in boxes:
        footprint.add(Box(x, y, x + width, y + height))
        grid[Region(x, y, width, height).slices()] = True
    assert touches(bytes(footprint), Region(*wanted)) == grid[Region(*wanted).slices()].any()
