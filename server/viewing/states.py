"""The states of a viewer's session, and the triggers that move it between them.

A session starts by JOINING: the viewer has no picture, so the next frame goes out as soon as it
exists, whatever the clock and the link say. Then it is PLAYING, and each frame goes out when it
is due, until there is none left and it has ENDED. A seek, from anywhere, is another join.

Each of the three has a paused twin. A paused viewer still gets the one picture that a join owes
it; after that the link is spent on refining that picture until it is the stored frame.

A plain GET cannot seek, pause or resume, so its session is over once it has ended. A trigger that
a row does not list leaves the state as it is.
"""

from enum import Enum, auto


class State(Enum):
    JOINING = auto()
    PLAYING = auto()
    ENDED = auto()
    JOINING_PAUSED = auto()
    PAUSED = auto()
    ENDED_PAUSED = auto()


class Trigger(Enum):
    SEEK = auto()  # these three come from the viewer
    PAUSE = auto()
    RESUME = auto()
    FRAME_SENT = auto()
    END_SENT = auto()


JOINING, PLAYING, ENDED, JOINING_PAUSED, PAUSED, ENDED_PAUSED = State
SEEK, PAUSE, RESUME, FRAME_SENT, END_SENT = Trigger

TRANSITIONS: dict[State, dict[Trigger, State]] = {
    JOINING: {FRAME_SENT: PLAYING, PAUSE: JOINING_PAUSED, END_SENT: ENDED},
    PLAYING: {SEEK: JOINING, PAUSE: PAUSED, END_SENT: ENDED},
    ENDED: {SEEK: JOINING, PAUSE: ENDED_PAUSED},
    JOINING_PAUSED: {FRAME_SENT: PAUSED, RESUME: JOINING, END_SENT: ENDED_PAUSED},
    PAUSED: {SEEK: JOINING_PAUSED, RESUME: PLAYING, END_SENT: ENDED_PAUSED},
    ENDED_PAUSED: {SEEK: JOINING_PAUSED, RESUME: ENDED},
}
