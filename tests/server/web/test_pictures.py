"""The canvas against the Python decoder and client."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np
import pytest

from client.compositor import Compositor
from codec import wire
from codec.container import Reader
from codec.pictures.cells import Cells
from codec.pictures.picture import Picture, VideoFormat
from codec.reading import read_pictures
from codec.video.convert import to_rgb
from tests import formats
from tests.codec.container.stored import store as store_frames
from tests.codec.test_compaction import compact, standalone
from tests.coding import read_picture, store
from tests.footage import SMALL, texture, yard
from tests.server.web.harness import (
    CUT,
    Tap,
    difference,
    expect,
    expect_frame,
    frame_on_show,
    go_to,
    keep_pictures,
    rgba,
    until,
)

# FFmpeg's quick conversion rounds down at each step, so it is up to 3 below the true value.
LEVELS = 3
FORMATS = {
    "bt601": VideoFormat(160, 120, matrix=6),
    "bt601-full": VideoFormat(160, 120, full_range=True),
    "bt709": VideoFormat(160, 120, matrix=1),
    "bt709-full": VideoFormat(160, 120, full_range=True, matrix=1),
    "bt2020": VideoFormat(160, 120, matrix=9),
    "422": VideoFormat(160, 120, "yuv422", matrix=1),
    "444": VideoFormat(161, 121, "yuv444", matrix=1),
    "444-full": VideoFormat(160, 120, "yuv444", full_range=True),
    "grey": VideoFormat(161, 121, "gray", full_range=True),
    "grey-limited": VideoFormat(160, 120, "gray"),
    "rgb": VideoFormat(161, 121, "rgb", full_range=True),
    "odd-420": VideoFormat(259, 131),
    "odd-422": VideoFormat(131, 67, "yuv422"),
    "tiny": VideoFormat(3, 5),
    "many-blocks": VideoFormat(1100, 300),
    "many-odd-blocks": VideoFormat(601, 267, "gray", full_range=True),
    "one-row": VideoFormat(70, 1, "gray", full_range=True),
}


def reference(picture):
    """FFmpeg blends the chroma of odd sizes alone, so show it an even one."""
    video_format = picture.format
    width, height = video_format.width, video_format.height
    even = replace(video_format, width=width + width % 2, height=height + height % 2)
    planes = tuple(
        np.pad(plane, [(0, rows - len(plane)), (0, columns - plane.shape[1])], "edge")
        for plane, (rows, columns) in zip(picture.planes, even.plane_shapes, strict=True)
    )
    return to_rgb(Picture(even, planes))[:height, :width]


def vivid(count, video_format):
    """Colours strong enough to clip, where a wrong matrix or range shows most."""
    pictures = yard(count, video_format)
    rng = np.random.default_rng(5)
    tints = [texture(rng, shape, 0, 255) for shape in video_format.plane_shapes]
    for picture in pictures:
        for plane, tint in zip(picture.planes, tints, strict=True):
            plane[len(plane) * 2 // 3 :] = tint[len(plane) * 2 // 3 :]
    return pictures


def assert_as_the_client_shows(drawn, messages):
    compositor = Compositor()
    shown = (compositor.picture(compositor.view.area) for m in messages if compositor.apply(m))
    wanted = list(map(reference, shown))
    assert 0 < len(drawn) <= len(wanted)
    video_format = compositor.hello.format
    unconverted = video_format.layout in ("gray", "rgb") and video_format.full_range
    for number, (ours, theirs) in enumerate(zip(drawn, wanted, strict=False)):
        assert difference(ours, theirs).max() <= (0 if unconverted else LEVELS), f"picture {number}"


def play_changes_only(page, server, name, last):
    page.goto(server.player(name, "?pause=1"))
    expect_frame(page, 0)
    page.get_by_label("Changes").check()
    page.keyboard.press("k")
    expect_frame(page, last)


@pytest.mark.parametrize("name", FORMATS)
def test_keys_and_diffs_match_in_every_format(page, serve, tmp_path, name):
    path = store(tmp_path / "yard.mj2", vivid(4, FORMATS[name]))
    tap, drawn = Tap(page), keep_pictures(page)
    play_changes_only(page, serve(path), "yard", 3)
    assert_as_the_client_shows(drawn(), tap.messages)
    assert name in ("tiny", "one-row") or not tap.of_kind(wire.Frame)[-1].key


@pytest.mark.parametrize("settings", [{"lossless": True}, {"mask": "published"}], ids=str)
def test_other_codings_match(page, serve, tmp_path, settings):
    path = store(tmp_path / "yard.mj2", vivid(4, FORMATS["odd-420"]), **settings)
    tap, drawn = Tap(page), keep_pictures(page)
    play_changes_only(page, serve(path), "yard", 3)
    assert_as_the_client_shows(drawn(), tap.messages)


@pytest.mark.parametrize("name", ["v1-roi", "v1-lossless"])
def test_released_files_match(page, serve, name):
    path = Path(formats.__file__).with_name(f"{name}.mj2")
    tap, drawn = Tap(page), keep_pictures(page)
    with Reader(path) as reader:
        play_changes_only(page, serve(path), name, len(reader) - 1)
    assert_as_the_client_shows(drawn(), tap.messages)


@pytest.mark.parametrize("layout", ["yuv420", "rgb"])
def test_thin_frames_skips_and_repairs_match(page, serve, tmp_path, layout):
    path = store(tmp_path / "yard.mj2", vivid(200, VideoFormat(192, 128, layout, matrix=1)))
    tap, drawn = Tap(page), keep_pictures(page)
    # Frames then finish decoding out of order.
    page.add_init_script("Object.defineProperty(navigator, 'hardwareConcurrency', {value: 4})")
    page.goto(serve(path).player(query="?pause=1"))
    expect_frame(page, 0)
    page.get_by_label("Rate cap").fill("1")
    page.keyboard.press("k")
    until(page, lambda: frame_on_show(page) >= 10)
    before = frame_on_show(page)
    page.evaluate("{ const end = Date.now() + 1500; while (Date.now() < end); }")
    until(page, lambda: frame_on_show(page) >= before + 50)
    page.keyboard.press("k")
    page.get_by_label("Rate cap").fill("0")
    go_to(page, 5)
    until(page, lambda: tap.of_kind(wire.Refine))
    until(page, lambda: tap.of_kind(wire.Refine)[-1].rungs == 32)
    until(page, lambda: tap.said("shown")[-1] == tap.ends[-1])
    assert_as_the_client_shows(drawn(), tap.messages)
    frames = tap.of_kind(wire.Frame)
    assert np.diff([frame.index for frame in frames]).max() > 1  # a skip
    assert any(not frame.key for frame in frames)
    assert any(refine.show and refine.cells for refine in tap.of_kind(wire.Refine))


def test_the_ground_is_saved_painted_and_restored_as_in_the_client(page, serve, film):
    def cells(rows, columns):
        grid = np.zeros((15, 20), np.bool_)
        grid[rows, columns] = True
        return bytes(Cells(grid))

    def frame(index, payload):
        return wire.Frame(index, index + 1, index, 1, 0, 0, bool(payload), False, b"", payload)

    with Reader(film) as reader:
        first, second, third = map(reader.read, (0, CUT, 20))
        hello = wire.Hello("yard", "roi", reader.format, False, 3)
        rungs = len(reader.info(20).rung_bytes)
    messages = [
        hello,
        frame(0, first),
        wire.Ground(cells(np.s_[1:12], np.s_[1:15]), b""),
        frame(1, second),
        wire.Refine(0, rungs, False, cells(np.s_[4:9], np.s_[6:12]), third, ground=True),
        wire.Ground(cells(2, 2), cells(np.s_[2:10], np.s_[2:13])),
        frame(2, b""),
    ]
    script, drawn = wire.PREAMBLE + b"".join(map(bytes, messages)), keep_pictures(page)
    page.route_web_socket("**/streams/*", lambda socket: socket.send(script))
    page.goto(serve(film).player())
    expect_frame(page, 2)
    assert difference(drawn()[2], drawn()[1][..., :3]).mean() > 5
    assert_as_the_client_shows(drawn(), messages)


def test_a_whole_frame_is_the_stored_picture(page, serve, film):
    page.goto(serve(film).player(query="?pause=1"))
    expect_frame(page, 0)
    page.get_by_label("Whole").check()
    go_to(page, 42)
    with Reader(film) as reader:
        stored = to_rgb(read_picture(reader, 42))
    assert difference(rgba(page.locator(".picture")), stored).max() <= LEVELS


def test_the_picture_has_the_shape_of_its_pixels(page, serve, tmp_path):
    wide = VideoFormat(160, 120, pixel_aspect=Fraction(3, 2))
    page.goto(serve(store(tmp_path / "yard.mj2", yard(1, wide))).player())
    expect_frame(page, 0)
    box = page.locator(".picture").bounding_box()
    assert box["width"] / box["height"] == pytest.approx(2, rel=0.01)


def test_the_overlay_dims_exactly_what_is_outside_the_mask(page, serve, film):
    tap = Tap(page)
    page.goto(serve(film).player(query="?pause=1&start=20"))
    expect_frame(page, 20)
    expect(page.locator(".overlay")).to_be_hidden()
    page.keyboard.press("m")
    expect(page.get_by_role("button", name="Mask")).to_have_attribute("aria-pressed", "true")
    compositor = Compositor()
    for message in tap.messages:
        compositor.apply(message)
    marked = compositor.overlay()[4::8, 4::8] > 0
    alpha = cv2.resize(rgba(page.locator(".overlay"))[..., 3], (160, 120))
    assert marked.any()
    assert np.array_equal(alpha[4::8, 4::8] == 0, marked)


def test_a_tile_decodes_a_large_picture_at_a_smaller_size(page, serve, tmp_path):
    path = store(tmp_path / "yard.mj2", yard(6, VideoFormat(645, 363), fps=5, speed=20))
    page.set_viewport_size({"width": 340, "height": 600})
    page.goto(serve(path).url)
    with Reader(path) as reader:
        wanted = [cv2.pyrDown(reference(picture)) for picture in read_pictures(reader)]

    def matches_after_diffs():
        index, picture = frame_on_show(page), rgba(page.locator(".picture"))
        return index >= 3 and difference(picture, wanted[index]).mean() < 4

    until(page, matches_after_diffs)
    assert rgba(page.locator(".picture")).shape[:2] == (182, 323)


def test_a_compact_file_is_joined_stepped_back_and_played_as_it_is_stored(page, serve, tmp_path):
    frames = compact(yard(40))
    path = store_frames(tmp_path / "yard.mj2", frames, video=SMALL)
    with Reader(path) as reader:
        wanted = [reference(picture) for picture in read_pictures(reader)]
    canvas, start = page.locator(".picture"), standalone(frames)[1]

    def expect_picture(index):
        expect_frame(page, index)
        until(page, lambda: difference(rgba(canvas), wanted[index]).max() <= LEVELS)

    page.goto(serve(path).player(query=f"?pause=1&start={start + 2}"))
    expect_picture(start + 2)
    for index in range(start + 1, start - 3, -1):
        page.keyboard.press("ArrowLeft")
        expect_picture(index)
    page.keyboard.press("k")
    expect_picture(39)
