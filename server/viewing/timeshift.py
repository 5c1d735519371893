"""Where a viewer goes other than to the next frame: by a jump, a skip, or skimming at speed."""

import asyncio
from dataclasses import dataclass

from codec import wire
from codec.reading import entry_point
from server.delivery import timing
from server.delivery.playhead import Playhead
from server.streams.base import LoadedFrame, Stream
from server.streams.past import PastStream, Place


@dataclass(frozen=True)
class Jump:
    """To a frame, to a wall time or else from where the viewer is; and then so many frames on."""

    epoch: int
    seek: int | None
    wall_us: int | None
    step: int

    @classmethod
    def asked(cls, control: wire.Control, waiting: "Jump | None") -> "Jump | None":
        """A step adds to a jump that has not been made yet, and any other replaces it."""
        seek, wall_us, step = control.seek, control.at, control.step or 0
        if (seek, wall_us, control.step) == (None, None, None):
            return waiting
        if waiting and (seek, wall_us) == (None, None):
            seek, wall_us, step = waiting.seek, waiting.wall_us, waiting.step + step
        return cls(control.epoch or 0, seek, wall_us, step)

    async def destination(self, here: Place) -> Place:
        stream, past = here.stream, here.stream.past
        if not past:
            return Place(
                stream, max((here.frame if self.seek is None else self.seek) + self.step, 0)
            )
        place: Place | None = None if self.seek is not None else here
        if self.wall_us is not None:
            place = await past.at(self.wall_us, stream)
        if place is None:
            newest = Place(past.camera, len(past.camera) - 1)
            if not (self.step or (past.camera.complete and self.seek is None)):
                return newest
            place = newest
        elif not self.step:
            return place
        return await past.step(place, self.step) or Place(past.camera, 0)


async def catch_up(
    stream: Stream, head: Playhead, frame: LoadedFrame, late: float, rate: float, backlog: float
) -> None:
    """The next frame is so many seconds late. Skip, if that pays on a link of this rate."""
    due_ticks = frame.time_ticks + head.ticks_in(late)
    if late < timing.ALWAYS_SKIP_SECONDS:
        overdue = [frame.info]
        for index in range(head.index + 1, len(stream)):
            if (later := await stream.load(index)).time_ticks > due_ticks:
                break
            overdue.append(later.info)
        if len(overdue) == 1 or not timing.skip_pays(overdue, rate):
            return
        due = overdue[-1]
    else:
        due = (await stream.load(await stream.index_at(due_ticks))).info
    lead_ticks = head.ticks_in(timing.skip_lead(due, rate, backlog))
    head.skip_to(await stream.index_at(due_ticks + lead_ticks))


async def skim(stream: Stream, index: int, ticks: int) -> int:
    """The frame to show for that time, from `index` on. It may be just past a recording's end."""
    if isinstance(stream, PastStream) and ticks >= stream.end_ticks:
        return len(stream)
    due = max(await stream.index_at(ticks), index)
    # A standalone frame not long before costs far less than one that has to be rebuilt.
    earliest, frames = (index + due) // 2, stream.frames(due)
    nearby = await asyncio.to_thread(entry_point, frames, due, earliest)
    return nearby if (await stream.load(nearby)).info.standalone else due
