import asyncio
import time
from contextlib import asynccontextmanager
from itertools import pairwise

import pytest

from client.compositor import Compositor
from codec import wire
from codec.container.walltime import rfc3339
from codec.errors import DamagedError
from server.config.sources import Source
from tests.coding import luma_psnr
from tests.server.archived import KINDS, at, footage, microseconds, record, with_an_outage
from tests.server.recorded import list_recordings
from tests.server.running import PATIENCE_SECONDS, site, until


class Watcher:
    def __init__(self, websocket):
        self.websocket, self.compositor, self.parser = websocket, Compositor(), wire.Parser()
        self._messages, self._epoch, self._answered = self._read(), 0, 0

    async def _read(self):
        async for packet in self.websocket:
            for message in self.parser.feed(packet.data):
                self.compositor.apply(message)
                await self.say(received=self.parser.position, shown=self.parser.position)
                yield message

    async def say(self, **members):
        await self.websocket.send_str(str(wire.Control(**members)))

    async def next(self):
        """A Frame or an End."""
        async with asyncio.timeout(PATIENCE_SECONDS):
            while True:
                message = await anext(self._messages)
                if isinstance(message, wire.Sought):
                    self._answered = message.epoch
                if isinstance(message, wire.Frame | wire.End) and self._answered == self._epoch:
                    return message

    async def jump(self, **members):
        self._epoch += 1
        await self.say(epoch=self._epoch, **members)
        return await self.next()

    async def rest(self):
        frames = []
        while isinstance(message := await self.next(), wire.Frame):
            frames.append(message)
        assert message.error == ""
        return frames

    def shows(self, number):
        planes = self.compositor.picture().planes
        scores = [luma_psnr(planes, picture) for picture in footage()]
        return scores.index(max(scores)) == number


@asynccontextmanager
async def watching(server, query="", name="gate"):
    async with server.session.ws_connect(f"{server.url}/streams/{name}?{query}") as websocket:
        yield Watcher(websocket)


def captured(number):
    return microseconds(number / 10 if number < 30 else 597 + number / 10)


@pytest.fixture(scope="module", params=KINDS)
def folder(request, tmp_path_factory):
    return with_an_outage(tmp_path_factory.mktemp(request.param), request.param)


async def test_the_past_is_one_stream_across_recordings_and_a_gap(folder):
    async with site(record=folder) as server:
        async with watching(server, f"at={at(0.55)}&pacing=0") as watcher:
            frames = await watcher.rest()
            assert watcher.shows(39)
        async with watching(server, f"at={at(300)}&pacing=0&frames=3") as limited:
            assert [frame.captured_us for frame in await limited.rest()] == [
                *map(captured, (30, 31, 32))
            ]
    hello = watcher.compositor.hello
    assert (hello.name, hello.live, hello.archive, hello.frames) == ("gate", False, True, None)
    assert [frame.captured_us for frame in frames] == [*map(captured, range(5, 40))]
    assert {(b.index - a.index, b.time_ticks - a.time_ticks) for a, b in pairwise(frames)} == {
        (1, 36000)
    }


async def test_steps_go_both_ways_across_recordings_and_stop_at_the_ends(folder):
    async with (
        site(record=folder) as server,
        watching(server, f"at={at(600.1)}&pause=1") as watcher,
    ):
        assert (await watcher.next()).captured_us == captured(31)
        for step, number in ((-1, 30), (-1, 29), (1, 30), (-21, 9), (1, 10), (-99, 0), (99, 39)):
            assert (await watcher.jump(step=step)).captured_us == captured(number)
            assert watcher.shows(number)
        assert (await watcher.jump(at=captured(20), step=-1)).captured_us == captured(19)
        assert (await watcher.jump(at=0)).captured_us == captured(0)
        assert (await watcher.jump(at=2**62)).captured_us == captured(39)
        await watcher.say(step=-2)
        assert (await watcher.jump(step=-3)).captured_us == captured(34)


@pytest.mark.parametrize(("speed", "start", "seconds"), [("1/4", 600.7, 0.8), (4, 0, 0.975)])
async def test_a_speed_sets_the_pace(tmp_path, speed, start, seconds):
    query = f"at={at(start)}&speed={speed}&mode=roi"
    async with site(record=with_an_outage(tmp_path)) as server, watching(server, query) as watcher:
        began = time.monotonic()
        await watcher.rest()
    assert seconds - 0.1 < time.monotonic() - began < 3


async def test_a_high_speed_skims_with_right_pictures(folder):
    async with site(record=folder) as server, watching(server, f"at={at(0)}&speed=8") as watcher:
        numbers = []
        while isinstance(frame := await watcher.next(), wire.Frame):
            numbers.append([*map(captured, range(40))].index(frame.captured_us))
            assert watcher.shows(numbers[-1])
    assert len(numbers) > 1
    assert all(later - earlier >= 4 for earlier, later in pairwise(numbers))


async def test_a_viewer_that_falls_behind_a_speed_is_skimmed(tmp_path):
    query, times = f"at={at(0)}&speed=2", []
    async with site(record=record(tmp_path, 0)) as server, watching(server, query) as watcher:
        while isinstance(frame := await watcher.next(), wire.Frame):
            times.append(frame.captured_us)
            if len(times) == 3:
                time.sleep(0.6)  # holds up the server too
    assert times[-1] - times[-2] >= 200_000


async def test_play_follows_the_order_of_recording_past_a_deleted_file(tmp_path):
    record(tmp_path, 3600, range(20))
    record(tmp_path, 0, range(20, 30))
    async with (
        site(record=tmp_path) as server,
        watching(server, f"at={at(3600.8)}&pacing=0&pause=1") as watcher,
    ):
        await watcher.next()
        list_recordings(tmp_path)[-1].unlink()
        await watcher.say(pause=False)
        times = [frame.captured_us for frame in await watcher.rest()]
    assert times == [microseconds(3600.9), *(microseconds(n / 10) for n in range(10))]


@pytest.mark.parametrize("length", [0.5, 300])
async def test_a_camera_rewinds_and_catches_up(tmp_path, length):
    source = Source("demo:", "gate")
    async with site(source, record=tmp_path, segment_length=length) as server:
        camera = server.catalog.running["gate"]
        await until(lambda: camera.end_ticks > 2 * 360_000)
        async with watching(server, "pause=1&mode=roi") as watcher:
            live = await watcher.next()
            assert watcher.compositor.hello.archive
            await asyncio.sleep(0.3)
            assert (await watcher.jump(step=-1)).id == live.id - 1
            assert not watcher.compositor.hello.live
            ids = [(await watcher.jump(at=0, speed=4, pause=False)).id]
            while not watcher.compositor.hello.live:
                ids.append((await watcher.next()).id)
            assert ids[:-1] == list(range(live.id - live.index, ids[-2] + 1))
            assert ids[-1] > ids[-2] >= live.id - 13
            await watcher.jump(at=0)
            assert (await watcher.jump(seek=0)).id >= ids[-1]  # the newest, perhaps again
        async with watching(server, f"at={rfc3339(round(time.time() * 1e6) + 10**7)}") as watcher:
            await watcher.next()
            assert watcher.compositor.hello.live


async def test_what_cannot_be_played_is_refused(folder):
    file = list_recordings(folder)[0].stem
    async with site(record=folder) as server:
        for path, status in (
            (f"gate?at={at(700)}", 404),
            ("gate?at=14:32", 400),
            (f"{file}?at={at(0)}", 400),
            *((f"gate?at={at(0)}&speed={speed}", 400) for speed in ("33", "0", "nan", "1/0", "")),
        ):
            assert (await server.get(f"/streams/{path}")).status == status, path
        async with watching(server) as watcher:
            assert "only its recordings" in (await watcher.next()).error
    for text in ('{"speed": 0}', '{"speed": NaN}', '{"step": 1001}', '{"at": -1}', '{"at": "x"}'):
        with pytest.raises(DamagedError):
            wire.Control.parse(text)
