"""Positions, cut lists and the spans of a summary."""

import numpy as np
import pytest

from codec.container import Reader
from codec.editing import Position, frame_range
from codec.editing.cutlist import read_cut_list
from codec.editing.positions import clock
from codec.editing.summary import active_spans, stills
from codec.errors import RoistreamError
from codec.pictures.picture import TICKS_PER_SECOND
from codec.profile import StoredFrame
from tests.codec.container.stored import store

SPANS = [range(10, 125), range(620, 700)]


def blank_video(path, count, ticks):
    return Reader(store(path, (StoredFrame(b"x", i * ticks, ticks) for i in range(count))))


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """100 s at 10 frames a second."""
    with blank_video(tmp_path_factory.mktemp("v") / "a", 1000, TICKS_PER_SECOND // 10) as reader:
        yield reader


@pytest.mark.parametrize(
    "text, frame",
    [("125", 125), ("12.5s", 125), ("12,5 s", 125), ("12.51s", 126), (".5s", 5), ("0s", 0),
     ("1:02", 620), ("0:01:02.5", 625), ("1000", 1000), ("1:40", 1000)],
)  # fmt: skip
def test_a_place_names_a_frame(video, text, frame):
    assert Position.parse(text).frame(video) == frame


@pytest.mark.parametrize("text", ["", "-1", "12.5", "1:2", "1:60", "1e3", "nans", "9" * 5000])
def test_what_is_no_place(text):
    with pytest.raises(RoistreamError, match="not a frame"):
        Position.parse(text)


@pytest.mark.parametrize(
    "start, end, cause",
    [(5, 5, "no frame"), ("2s", 3, "no frame"), (0, 1001, "1000 frames"), ("2:00", None, "past")],
)
def test_bad_ranges(video, start, end, cause):
    with pytest.raises(RoistreamError, match=cause):
        frame_range(video, start, end)


def test_a_printed_time_leads_back_to_its_frame(tmp_path):
    with blank_video(tmp_path / "a", 90, 12012) as ntsc:
        assert [Position.parse(clock(i * 12012)).frame(ntsc) for i in range(91)] == list(range(91))
    assert clock(3600 * TICKS_PER_SECOND - 1) == "1:00:00.000"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "10,12.5s\n1:02,700",
        "start,end\r10,125\r620,700\r",
        "Schnitte für 2024;;\r\n;;\r\nName;Start;End\r\nTür;1s;12,5s\r\n\r\n2;00:01:02;1:10\r\n",
        "2024,,\nstart,end,note\n10,125,a;b\n620,700,\n",
        'sep=,\n"End (s)","Start (s)"\n"12,5",1\n70,62.0\n',
        "#,START,END\n,s,frames\n1,1,125\n2,62,700\n",
        "My cuts\n10\t125\tone, two\n# later\n620\t700\n",
        "start_frame, end_frame\n10.0, 125.00\n 620 , 700 \n",
    ],
)
def test_spellings_of_one_cut_list(tmp_path, video, text, encoding):
    (path := tmp_path / "list.csv").write_bytes(text.encode(encoding))
    assert read_cut_list(path, video) == ([], SPANS)


@pytest.mark.parametrize(
    "text",
    [
        "125\n1:02,gate\n",
        "time\n12.5\n62\n",
        "frame,time,kind,start,end\n125,12.5,fade,120,130\n620,62.0,cut,620,620\n",
    ],
)
def test_a_list_of_places(tmp_path, video, text):
    (path := tmp_path / "list.csv").write_text(text)
    assert read_cut_list(path, video) == ([125, 620], [])


@pytest.mark.parametrize(
    "text, cause",
    [
        ("start,end\n\n1,2\n3,four\n", "line 4: 'four'"),
        ("l0,20\n30,40\n", "line 1: 'l0'"),
        ("start,end\n1x,2x\n30,40\n", "line 2: '1x'"),
        ("1x,2x\n30,40\n", "line 1"),
        ("1,2\n9,5\n", "line 2: there is no frame"),
        ("1,2\n5,01:02:00\n", "line 2: 01:02:00 is past the end"),
        ("0,1.000\n", "line 1: .* write 1.000s"),
        ("start frame;end frame\n1;1.000\n", "line 2"),
        ("start,end\n#VALUE!,2\n3,4\n", "line 2: '#VALUE!'"),
        ("12,5s\n", "line 1: .* one time or a span"),
        ("1,10,20\n", "line 1: head"),
        ("time\n12,5\n", "line 2: more fields"),
        ("1,2\nstart,end\n3,4\n", "line 2"),
        ("start,end\n", "no line"),
        ("PK\3\4\0\0", "not plain text"),
    ],
)
def test_a_bad_list_names_the_line(tmp_path, video, text, cause):
    (path := tmp_path / "list.csv").write_text(text)
    with pytest.raises(RoistreamError, match=cause):
        read_cut_list(path, video)


@pytest.mark.parametrize(
    ("text", "unit", "spans", "said"),
    [
        ("1,12,gate\n", None, [range(1, 12)], "read as frames; --list-unit seconds"),
        ("1,12,gate\n", "seconds", [range(10, 120)], ""),
        ("1,12,gate\n", "frames", [range(1, 12)], ""),
        ("1,12.5,\n62,70,\n", None, SPANS, "read as seconds; --list-unit frames"),
        ("Start,End,Name\n1,12.5,a\n62,70,b\n", None, SPANS, "read as seconds"),
        (",2.5,\n99,,\n", None, [range(25), range(990, 1000)], "read as seconds"),
        ("start (s),end (s)\n1,12\n", "frames", [range(10, 120)], ""),
        ("1s,0:12\n", None, [range(10, 120)], ""),
    ],
)
def test_the_unit_of_bare_numbers_is_chosen_or_said(
    tmp_path, video, caplog, text, unit, spans, said
):
    (path := tmp_path / "list.csv").write_text(text)
    assert read_cut_list(path, video, unit) == ([], spans)
    assert said in caplog.text
    assert len(caplog.messages) == bool(said)


def test_a_span_without_an_end_runs_to_the_end(tmp_path, video):
    (path := tmp_path / "list.csv").write_text("10,20\n30,\n")
    assert read_cut_list(path, video) == ([], [range(10, 20), range(30, 1000)])


@pytest.mark.parametrize("margin", ["10", "1s"])
def test_active_spans_are_widened_clipped_and_merged(video, margin):
    active = np.isin(np.arange(1000), [2, 100, 101, 122, 500, 999])
    spans = active_spans(video, active, Position.parse(margin))
    assert spans == [range(13), range(90, 133), range(490, 511), range(989, 1000)]


def test_stills_are_the_busiest_of_every_few_seconds(video):
    activity = np.isin(np.arange(1000), [7, 120, 180]) * 0.5
    assert list(stills(video, activity, [range(10), range(100, 200)])) == [7, 120, 180]
