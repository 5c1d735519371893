"""Every Python name that a release has documented, called as documented. Only ever add to this."""

import io
import logging
import shutil
from pathlib import Path

import numpy as np
import pytest

import client
import codec
from tests.server.running import site

FORMATS = Path(__file__).parent / "formats"
# Eight frames of 65x49 at 10 a second, with a cut at frame 5.
STORED = FORMATS / "v1-lossless.mj2"


def count(path):
    with codec.Video(path) as video:
        return len(video)


@pytest.fixture(scope="module")
def ordinary(tmp_path_factory):
    path = tmp_path_factory.mktemp("documented") / "yard.mkv"
    codec.decode(source=STORED, output=path, start=None, end=None, roi_only=False)
    return path


def test_settings_keep_their_defaults():
    assert codec.Settings() == codec.Settings(
        profile="roi",
        quality=40.0,
        lossless=False,
        shift_level=12,
        mask="guarded",
        tolerance=6,
        always=(),
        ignore=(),
    )


def test_encode_and_decode(ordinary, tmp_path):
    clock, output = codec.Region(x=0, y=0, width=16, height=8), str(tmp_path / "a.mj2")
    settings = codec.Settings(quality=38, ignore=(clock,))
    codec.encode(
        source=str(ordinary), output=output, settings=settings, frames=4, threads=1, progress=False
    )
    assert count(output) == 4
    codec.decode(output, tmp_path / "seen.y4m", "0.1s", 3, roi_only=True)
    codec.encode(tmp_path / "seen.y4m", output)
    assert count(output) == 2


def test_video_and_frame():
    with codec.Video(path=STORED) as video:
        assert (video.width, video.height, video.duration) == (65, 49, 0.8)
        assert (video.profile, video.layout) == ("roi", "yuv420")
        assert [frame.index for frame in video] == list(range(len(video)))
        assert [f.index for f in video.frames(start="0.2s", end=4, roi_only=True)] == [2, 3]
        frame, (cut,) = video[-1], video.cuts
    assert isinstance(frame, codec.Frame)
    assert (frame.index, frame.time, frame.duration) == (7, 0.7, 0.1)
    assert (frame.rgb.shape, frame.rgb.dtype) == ((49, 65, 3), np.uint8)
    assert [plane.shape for plane in frame.planes] == [(49, 65), (25, 33), (25, 33)]
    assert isinstance(cut, codec.Cut)
    assert (cut.frame, cut.kind, cut.start, cut.end) == (5, "cut", 5, 5)
    video = codec.Video(str(FORMATS / "v1-pixelstate.mj2"))
    assert (video.profile, video.layout) == ("pixelstate", "rgb")
    video.close()


def test_cut_join_and_split(tmp_path):
    from codec.editing import cut, join, split

    assert (cut, join, split) == (codec.cut, codec.join, codec.split)
    gate, both, cut_list = (tmp_path / name for name in ("gate.mj2", "both.mj2", "list.csv"))
    cut(source=STORED, output=gate, start="0.1s", end=4)
    join(sources=[gate, STORED], output=both)
    assert (count(gate), count(both)) == (3, 11)
    assert split(source=both, folder=tmp_path, at=[4]) == [
        (tmp_path / "both-001.mj2", range(4)),
        (tmp_path / "both-002.mj2", range(4, 11)),
    ]
    assert [span.start for _, span in split(both, tmp_path)] == [0, 3, 8]
    cut_list.write_text("start,end\n2,6\n")
    assert [span for _, span in split(both, tmp_path, cut_list=cut_list)] == [range(2, 6)]


def test_reading_and_exporting(tmp_path):
    from codec.container import Reader
    from codec.editing import clip_chunks, write_video
    from codec.reading import read_pictures

    with Reader(str(STORED)) as video:
        pictures = list(read_pictures(video, 2, 4))
        length, chunks = clip_chunks(video, 2, 4)
        assert (tmp_path / "a.mj2").write_bytes(b"".join(chunks)) == length
        write_video(video, 2, 4, tmp_path / "a.y4m")
        write_video(video, 2, 4, buffer := io.BytesIO(), ".y4m")
    assert [(p.time_ticks, p.planes[0].shape) for p in pictures] == [
        (72_000, (49, 65)),
        (108_000, (49, 65)),
    ]
    assert count(tmp_path / "a.mj2") == 2
    for written in ((tmp_path / "a.y4m").read_bytes(), buffer.getvalue()):
        assert all(picture.planes[0].tobytes() in written for picture in pictures)


def test_scenes():
    from codec.scenes import create_detector
    from codec.scenes.scan import find_scenes
    from tests.footage import yard

    assert [c.frame for c in codec.find_scenes(source=STORED, method="combined", risk=0.05)] == [5]
    scenes = find_scenes(str(STORED))
    assert [(c.frame, scenes.seconds(c.frame), c.kind) for c in scenes.cuts] == [(5, 0.5, "cut")]
    detector = create_detector()
    verdicts = [detector.push(picture) for picture in yard(20) + yard(20, seed=1)]
    assert verdicts[20].abrupt
    cuts = [cut for verdict in verdicts for cut in verdict.cuts] + detector.flush()
    assert [cut.frame for cut in cuts] == [20]


def test_errors_and_warnings(tmp_path, caplog):
    from codec.errors import RoistreamError

    assert RoistreamError is codec.RoistreamError
    assert issubclass(codec.DamagedError, RoistreamError)
    with pytest.raises(RoistreamError):
        codec.cut(STORED, tmp_path / "a.mj2", 100)
    with pytest.raises(OSError):
        codec.Video(tmp_path / "missing.mj2")
    (tmp_path / "short.mj2").write_bytes(STORED.read_bytes()[:300])
    with pytest.raises(codec.DamagedError):
        codec.Video(tmp_path / "short.mj2")
    with caplog.at_level(logging.WARNING, "codec"):
        assert count(FORMATS / "v1-unfinished-recording.mj2") == 8
    assert [record.name.partition(".")[0] for record in caplog.records] == ["codec"]


async def test_watch_viewer_and_shown(tmp_path):
    async with site(shutil.copy(STORED, tmp_path / "yard.mj2")) as server:
        watching = client.watch(
            url=f"{server.url}/streams/yard",
            start=2,
            frames=3,
            mode="full",
            max_rate=None,
            pacing=False,
            pull=False,
            token=None,
            ca_file=None,
            overlay=True,
        )
        async with watching as viewer:
            assert isinstance(viewer, client.Viewer)
            first, *rest = [shown async for shown in viewer]
            assert (viewer.position, viewer.ended, viewer.connected) == (4, True, True)
            assert (viewer.hello.name, viewer.status.state) == ("yard", "ready")
            assert viewer.received_bytes > first.bytes > 0
            assert viewer.first_picture_ms > 0
            assert viewer.reconnects == 0
            viewer.pause()
            viewer.seek(index=6)
            assert ((await anext(viewer)).index, viewer.paused) == (6, True)
            viewer.resume()
            assert [shown.index async for shown in viewer if not shown.refined] == [7]
    assert isinstance(first, client.Shown)
    assert [shown.index for shown in rest] == [3, 4]
    assert (first.index, first.time, first.key, first.refined) == (2, 0.2, True, False)
    assert (first.delay_ms, first.picture.format.layout) == (0, "yuv420")
    assert first.overlay.shape == first.planes[0].shape == (49, 65)
    with codec.Video(STORED) as video:
        assert np.array_equal(first.rgb, video[2].rgb)
