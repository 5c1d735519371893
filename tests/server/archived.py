"""A camera's past, written by the recorder."""

from functools import cache
from urllib.parse import quote

from codec.container.walltime import rfc3339
from codec.profile import describe, get_profile
from codec.settings import Settings
from server.archive.keeper import Archive
from server.archive.recorder import Recorder
from tests.footage import SMALL, yard
from tests.server.recorded import NOON

KINDS = ("roi", "compact", "pixelstate")
FPS = 10


def at(seconds):
    """So long after noon, for a URL."""
    return quote(text(seconds))


def text(seconds):
    return rfc3339(microseconds(seconds))


def microseconds(seconds):
    return NOON * 10**6 + round(seconds * 10**6)


@cache
def footage(count=40, video=SMALL):
    return yard(count, video, fps=FPS)


@cache
def coded(kind, count=40, video=SMALL):
    """With a standalone frame each second."""
    profile = get_profile("roi" if kind == "compact" else kind)
    encoder = profile.encoder(video, Settings(profile=profile.name), live=True)
    jobs = []
    for number, picture in enumerate(footage(count, video)):
        jobs += encoder.push(picture, key=number % FPS == 0, background=kind != "compact")
    return profile, [job() for job in jobs + encoder.flush()]


def record(folder, seconds, span=range(40), kind="roi", video=SMALL, camera="gate"):
    """Those frames from so long after noon, in recordings of a second."""
    profile, frames = coded(kind, 40, video)
    archive = Archive(folder)
    recorder = Recorder(archive, camera, profile.name, recording_seconds=1)
    for number in span:
        frame, wall = frames[number], NOON + seconds + (number - span[0]) / FPS
        recorder.write(frame, profile.stored_format(video), describe(profile, frame.data), wall)
    recorder.close()
    archive.close()
    return folder


def with_an_outage(folder, kind="roi"):
    """Frames 0 to 29 from noon, and 30 to 39 from ten minutes past."""
    record(folder, 0, range(30), kind)
    return record(folder, 600, range(30, 40), kind)
