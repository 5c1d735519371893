"""What `info` says of a stored file."""

from collections import Counter
from dataclasses import asdict
from functools import partial
from typing import Any

from codec.container import Reader
from codec.container.records import Ending
from codec.container.walltime import MICROSECONDS, rfc3339
from codec.editing.positions import clock
from codec.errors import DamagedError
from codec.pictures.picture import TICKS_PER_SECOND, UNSPECIFIED
from codec.reading import warn_of_damage

_LISTED_CUTS = 20
_MATRICES = {
    0: "RGB",
    1: "BT.709",
    UNSPECIFIED: "unspecified",
    5: "BT.601",
    6: "BT.601",
    9: "BT.2020",
}
_ENDINGS = {
    Ending.UNKNOWN: "the reason was not stored",
    Ending.INTERRUPTED: "it is still being written, or the server was killed or lost power",
    Ending.LENGTH: "the recording had reached its length",
    Ending.SIZE: "the recording had reached its share of the space",
    Ending.STOPPED: "the server was stopped",
    Ending.OFFLINE: "the camera gave no pictures",
    Ending.FORMAT: "the picture's size or format changed",
    Ending.CLOCK: "the host's clock stepped",
    Ending.LOST_FRAME: "the encoder lost a frame",
    Ending.DISK_FULL: "the disk was full",
    Ending.DISK_SLOW: "the disk was too slow",
    Ending.WRITE_ERROR: "a write failed",
    Ending.EDIT: "an edit left out the rest",
}

Facts = dict[str, Any]


def describe(reader: Reader) -> Facts:
    """From headers alone. Times are in seconds. A frame with a damaged header has null fields."""
    frame_list, shares, readable = [], Counter[str](), 0
    for index in range(len(reader)):
        row: Facts = {
            "time": reader.time_ticks(index) / TICKS_PER_SECOND,
            "wall_time": _wall_time(reader, index),
            "bytes": reader.size(index),
            **dict.fromkeys(("roi_bytes", "roi_area", "activity", "standalone")),
        }
        try:
            info = reader.info(index)
            row.update(roi_bytes=info.diff_bytes, roi_area=info.area, activity=info.activity)
            row["standalone"] = info.standalone
            shares.update(reader.profile.shares(partial(reader.read, index)))
            readable += 1
        except DamagedError as error:
            warn_of_damage(index, error)
        frame_list.append(row)
    return {
        "profile": reader.profile.name,
        "width": reader.format.width,
        "height": reader.format.height,
        "frames": len(reader),
        "duration": reader.total_ticks / TICKS_PER_SECOND,
        "format": reader.format.to_json(),
        "shares": {label: total / readable for label, total in shares.items()},
        "cuts": [asdict(cut) | {"time": frame_list[cut.frame]["time"]} for cut in reader.cuts],
        "start": _wall_time(reader, 0),
        "end": _wall_time(reader, len(reader) - 1, reader.duration_ticks(len(reader) - 1)),
        "end_reason": reader.ending,
        "gaps": [
            {
                "frame": gap.frame,
                "start": rfc3339(gap.start_us),
                "end": rfc3339(gap.end_us),
                "duration": (gap.end_us - gap.start_us) / MICROSECONDS,
                "reason": gap.cause,
            }
            for gap in reader.wall_times.gaps()
        ],
        "damage": reader.damage,
        "frame_list": frame_list,
    }


def _wall_time(reader: Reader, index: int, later_ticks: int = 0) -> str | None:
    wall_us = reader.wall_times.at(index, later_ticks)
    return None if wall_us is None else rfc3339(wall_us)


def _gap_line(gap: Facts) -> str:
    length = clock(round(abs(gap["duration"]) * TICKS_PER_SECOND))
    way = "missing" if gap["duration"] > 0 else "back"
    reason = "" if gap["reason"] == Ending.UNKNOWN else f": {_ENDINGS[gap['reason']]}"
    return f"{length} {way} before frame {gap['frame']}, from {gap['start']}{reason}"


def _capture_rows(facts: Facts) -> list[tuple[str, str]]:
    if not (facts["start"] or facts["end"]):
        return []
    return [
        ("captured", f"{facts['start'] or 'unknown'} to {facts['end'] or 'unknown'}"),
        ("ended", f"{facts['end_reason']}: {_ENDINGS[facts['end_reason']]}"),
        *(("" if n else "gaps", _gap_line(gap)) for n, gap in enumerate(facts["gaps"])),
    ]


def table(facts: Facts) -> str:
    video, count, seconds = facts["format"], facts["frames"], facts["duration"]

    def weight(field: str) -> str:
        total = sum(row[field] or 0 for row in facts["frame_list"])
        return f"{total / count / 1000:,.1f} kB a frame, {total * 8 / seconds / 1000:,.0f} kbit/s"

    standalone = sum(bool(row["standalone"]) for row in facts["frame_list"])
    matrix = _MATRICES.get(video["matrix"], f"H.273 code {video['matrix']}")
    cuts = [
        f"{cut['kind']} at frame {cut['frame']}, {clock(round(cut['time'] * TICKS_PER_SECOND))}"
        for cut in facts["cuts"][:_LISTED_CUTS]
    ]
    if len(facts["cuts"]) > _LISTED_CUTS:
        cuts.append(f"and {len(facts['cuts']) - _LISTED_CUTS} more, which --json lists")
    rows = [
        ("profile", facts["profile"]),
        ("picture", f"{video['width']}x{video['height']} {video['layout']}"),
        ("colour", f"{'full' if video['full_range'] else 'limited'} range, {matrix} matrix"),
        ("pixel aspect", "{}:{}".format(*video["pixel_aspect"])),
        ("frames", f"{count}, at {count / seconds:.4g} a second"),
        ("duration", clock(round(seconds * TICKS_PER_SECOND))),
        *_capture_rows(facts),
        ("standalone", "every frame" if standalone == count else f"{standalone} of the frames"),
        ("whole frames", weight("bytes")),
        ("diffs", weight("roi_bytes")),
        ("shares", ", ".join(f"{label} {share:.1%}" for label, share in facts["shares"].items())),
        ("scene cuts", cuts[0] if cuts else "none"),
        *(("", line) for line in cuts[1:]),
    ]
    return "\n".join(f"{label:14}{text}" for label, text in rows)
