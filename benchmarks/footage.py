"""The fixed-camera clips by name: real ones, and large ones that are composed from those."""

import subprocess
from pathlib import Path

from benchmarks.common import MEDIA, ROOT
from codec.support.atomic import replacing

_FOLDER = ROOT / "build" / "footage"
_AS_A_CAMERA = "-an -r 25 -c:v libx264 -preset veryfast -bf 0 -g 50 -crf 23 -pix_fmt yuv420p"
_STREET = "[0]trim=end_frame=1,loop=-1:1,setpts=N/25/TB,noise=alls=4:allf=t"
_PEOPLE = "[1]crop=320:192:320:160,setpts=N/25/TB[people]"
_SHORT, _MOTORWAY = "traffic_1080p_short.mp4", "traffic_720p.mp4"
# The frames, the filter, and each input with the second at which it starts.
_RECIPES = {
    "noise_1080p.mp4": (500, _STREET, [(_SHORT, 0)]),
    "quiet_1080p.mp4": (
        500,
        f"{_STREET}[street];{_PEOPLE};[street][people]overlay=1200:700",
        [(_SHORT, 0), ("vtest.avi", 0)],
    ),
    "busy_1080p.mp4": (
        250,
        "xstack=inputs=4:grid=2x2,crop=1920:1080",
        [(_MOTORWAY, 2 * tile) for tile in range(4)],
    ),
    "wall_4k.mp4": (100, "xstack=inputs=9:grid=3x3", [(_MOTORWAY, 2 * tile) for tile in range(9)]),
}


def fixed_clips() -> list[Path]:
    """The real ones, vtest.avi first."""
    return sorted((MEDIA / "fixed").iterdir(), key=lambda p: (p.stem != "vtest", p.name.lower()))


def fixed_clip(name: str) -> Path:
    """A composed clip is made on first use, and kept."""
    if name not in _RECIPES:
        return MEDIA / "fixed" / name
    if not (path := _FOLDER / name).exists():
        frames, graph, sources = _RECIPES[name]
        inputs = [word for clip, at in sources for word in ("-ss", at, "-i", fixed_clip(clip))]
        options = "-filter_complex", graph, "-frames:v", frames, *_AS_A_CAMERA.split()
        _FOLDER.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            command = "ffmpeg", "-nostdin", "-v", "error", "-y", *inputs, *options, temporary
            subprocess.run(list(map(str, command)), check=True)
    return path
