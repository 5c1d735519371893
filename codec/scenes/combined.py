"""The default method: finders of hard cuts, fades and mixes, and the rules between them."""

from dataclasses import replace

from codec.pictures.picture import Picture
from codec.scenes.cut import Cut
from codec.scenes.detector import Verdict
from codec.scenes.fades import Fades
from codec.scenes.hard import HardCuts
from codec.scenes.history import LOOK_AHEAD, History
from codec.scenes.mixes import Mixes
from codec.scenes.thumbnail import Thumbnail

# A gradual transition whose middle is this close to the last boundary is the tail of it.
_TAIL_FRAMES = 4


class CombinedDetector:
    def __init__(self) -> None:
        self._thumbnails: History[Thumbnail] = History()
        self._hard = HardCuts(self._thumbnails)
        self._fades = Fades(self._thumbnails)
        self._mixes = Mixes(self._thumbnails)
        self._judged = -1
        self._due: int | None = None
        self._shot_start = 0

    def push(self, picture: Picture) -> Verdict:
        self._thumbnails.append(Thumbnail.at(picture))
        abrupt = self._hard.measure()
        return Verdict(abrupt, self._judge_until(self._thumbnails.last - LOOK_AHEAD))

    def flush(self) -> list[Cut]:
        last = self._thumbnails.last
        cuts = self._judge_until(last)
        return cuts + self._admit(self._mixes.close(last), self._fades.interrupt(last + 1))

    def _judge_until(self, last: int) -> list[Cut]:
        cuts = []
        while self._judged < last:
            self._judged += 1
            cuts += self._judge(self._judged)
        return cuts

    def _judge(self, frame: int) -> list[Cut]:
        cuts = []
        if self._due is None:
            self._due = self._hard.confirm(frame)
        is_cut = frame == self._due
        if is_cut:
            self._due = None
        if self._hard.abrupt[frame] and not self._fades.explains(frame):
            mix = self._mixes.close(frame - 1)
            if mix and mix.end == frame - 1 and not self._hard.is_sure(frame):
                # A dissolve into a faint picture ends in a step that looks abrupt.
                mix = replace(mix, end=frame)
            cuts += self._admit(mix)
            self._mixes.restart(frame)
            if is_cut:
                cuts += self._admit(self._fades.interrupt(frame), Cut(frame))
        cuts += self._admit(self._fades.advance(frame, self._shot_start))
        if (fade_start := self._fades.start) is None:
            return cuts + self._admit(self._mixes.advance(frame))
        if not self._mixes.reaches(fade_start + _TAIL_FRAMES):
            cuts += self._admit(self._mixes.close(frame))
        self._mixes.restart(frame + 1)
        return cuts

    def _admit(self, *found: Cut | None) -> list[Cut]:
        """Keep boundaries in order, and their ranges apart."""
        cuts = []
        for cut in filter(None, found):
            tail = _TAIL_FRAMES if cut.kind != "cut" and self._shot_start else 0
            if cut.frame > self._shot_start + tail:
                cuts.append(replace(cut, start=max(cut.start, self._shot_start + 1)))
                self._shot_start = cut.end
        return cuts
