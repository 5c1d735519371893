"""The public calls and classes that `codec` offers over its private parts."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

from codec.editing import frame_range, write_video
from codec.editing.files import check_stored_output, open_stored
from codec.editing.positions import Place
from codec.encoding import encode_file
from codec.errors import RoistreamError
from codec.pictures.decoded import Frame
from codec.pictures.picture import TICKS_PER_SECOND
from codec.reading import raise_damage, read_pictures
from codec.scenes import DEFAULT, DEFAULT_RISK, Cut, scan
from codec.seeking import Seeker
from codec.settings import Settings
from codec.support.atomic import refuse_overwriting


class Video:
    """An open stored file: a sequence of Frames, and a context manager."""

    def __init__(self, path: str | Path) -> None:
        self._reader = reader = open_stored(path)
        self.width, self.height = reader.format.width, reader.format.height
        self.layout: str = reader.format.layout
        self.profile: str = reader.track.profile_name
        self.duration: float = reader.total_ticks / TICKS_PER_SECOND
        self._idle_seekers: list[Seeker] = []  # one each, if several threads index at once

    @property
    def cuts(self) -> list[Cut]:
        return list(self._reader.cuts)

    def frames(
        self, start: Place = None, end: Place = None, *, roi_only: bool = False
    ) -> Iterator[Frame]:
        """From `start` up to but without `end`. `roi_only` gives what a viewer of diffs sees."""
        span = frame_range(self._reader, start, end)
        pictures = read_pictures(
            self._reader, span.start, span.stop, roi_only=roi_only, on_damage=raise_damage
        )
        return map(Frame, span, pictures)

    def close(self) -> None:
        self._idle_seekers.clear()
        self._reader.close()

    def __len__(self) -> int:
        return len(self._reader)

    def __getitem__(self, index: int) -> Frame:
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no frame {index} among {len(self)}")
        index %= len(self)
        try:
            seeker = self._idle_seekers.pop()
        except IndexError:
            seeker = Seeker()
        picture = seeker.picture(self._reader, index)
        self._idle_seekers[:] = [seeker]
        return Frame(index, picture)

    def __iter__(self) -> Iterator[Frame]:
        return self.frames()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def encode(
    source: str | Path,
    output: str | Path,
    settings: Settings | None = None,
    *,
    frames: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Store a video file or a folder of images, or only its first `frames` frames."""
    if frames is not None and frames < 1:
        raise RoistreamError(f"frames must be 1 or more, not {frames}")
    check_stored_output(output, [source])
    encode_file(source, output, settings, frames=frames, threads=threads, progress=progress)


def decode(
    source: str | Path,
    output: str | Path,
    start: Place = None,
    end: Place = None,
    *,
    roi_only: bool = False,
) -> None:
    """Write a stored file, or a part of it, as .y4m, .mkv (FFV1) or .mp4 (H.264)."""
    refuse_overwriting(output, [source])
    with open_stored(source) as reader:
        write_video(reader, start, end, output, roi_only=roi_only, on_damage=raise_damage)


def find_scenes(
    source: str | Path, *, method: str = DEFAULT, risk: float = DEFAULT_RISK
) -> list[Cut]:
    """The boundaries between the shots of a stored file or an ordinary video."""
    return scan.find_scenes(source, method, risk).cuts
