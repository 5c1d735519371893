"""How many bytes a frame may take, and when a viewer has fallen too far behind."""

import math

from codec.commands.shell import MIN_RATE_BPS
from codec.profile import FrameInfo
from server.delivery.link import Link
from server.delivery.plans import Budget, fitting_key

LEAST_CAP = MIN_RATE_BPS / 8
MAX_BACKLOG_SECONDS = 0.3
STILL_SLICE_SECONDS = 0.2  # of the link, for each slice that refines a still picture
_KEY_SECONDS = 0.35
_LONGEST_FRAME_SECONDS = 1.0
_LINK_SHARE = 0.92
# A short queue evens out frames of unlike sizes. Each frame closes part of the gap to it.
_QUEUE_SECONDS, _QUEUE_GAIN = 0.12, 0.5
_LEAST_SHARE = 0.15

MOST_FRAMES_A_SECOND = 60  # a speed that needs more is skimmed: shown as a keyframe now and then
SKIM_SECONDS = 0.1
SKIM_WHEN_LATE_SECONDS = 5.0  # for so long, so is a lesser speed that the viewer fell behind

LATE_SECONDS = 0.4  # from here on a skip is weighed
ALWAYS_SKIP_SECONDS = 1.2  # and from here on it is certain
FIXED_MODE_LATE_SECONDS = 2.0  # past this a fixed mode holds a file back or skips a camera
_CHEAP_KEY_SECONDS = 0.1
_LONGEST_LEAD_SECONDS = 0.5


def frame_budget(link: Link, duration: float, late: float, now: float) -> Budget:
    rate, queue = link.rate(now), link.backlog(now) + late
    turn = min(duration, _LONGEST_FRAME_SECONDS) * _LINK_SHARE
    seconds = max(turn + _QUEUE_GAIN * (_QUEUE_SECONDS - queue), _LEAST_SHARE * turn)
    return Budget(rate * seconds, rate * max(turn - queue, 0), link.decoder_behind(now))


def key_budget(link: Link, now: float) -> Budget:
    """For the picture that a viewer waits for after a join, a seek or a skip."""
    return Budget(link.rate(now) * _KEY_SECONDS, 0)


def view_bytes(link: Link, now: float) -> float:
    """For what comes into view. A drag changes the view again before the last has arrived."""
    return link.rate(now) * max(_KEY_SECONDS - 2 * link.backlog(now), 0)


def unpaced_budget(link: Link, duration: float) -> Budget:
    """With no clock to keep up with, only a cap limits a frame."""
    allowance = link.cap * duration * _LINK_SHARE if math.isfinite(link.cap) else math.inf
    return Budget(allowance, allowance)


def key_bytes(info: FrameInfo, rate: float) -> float:
    """A keyframe that has yet to be made is taken to fill its budget."""
    allowance = rate * _KEY_SECONDS
    return fitting_key(info, allowance)[1] if info.standalone else allowance


def skip_pays(overdue: list[FrameInfo], rate: float) -> bool:
    """Whether one keyframe gets a late viewer up to date sooner than the thinnest diffs would."""
    if not overdue[-1].progressive:
        return False  # its keyframes are costly, so only ALWAYS_SKIP_SECONDS makes it skip
    thinnest = sum(info.rung_bytes[0] for info in overdue if info.diff_rungs)
    return key_bytes(overdue[-1], rate) < max(thinnest, rate * _CHEAP_KEY_SECONDS)


def skip_lead(info: FrameInfo, rate: float, backlog: float) -> float:
    """How far ahead to aim a skip, so that its keyframe is about due when it arrives."""
    return min(backlog + key_bytes(info, rate) / rate, _LONGEST_LEAD_SECONDS)
