"""Dissolves and wipes: spans whose middle frame is made of their two, unrelated, ends."""

from typing import NamedTuple

import cv2
import numpy as np

from codec.scenes.blocks import Floats, Search, split
from codec.scenes.cut import Cut
from codec.scenes.history import History
from codec.scenes.thumbnail import Thumbnail, mismatch, recolouring

# Spans that are tried, in frames. Each is tried at every quarter of its length.
_LENGTHS = (2, 4, 6, 8, 12, 16, 22, 30, 40, 52, 66, 90, 120)
_WIPE_LENGTHS = (8, 16, 22, 30, 52)
# The mean difference, in grey levels, under which two ends are not worth comparing.
_LEAST_CHANGE = 4
# Keeps blocks that hold only noise from giving wild ratios.
_BLOCK_NOISE = 50


class _Span(NamedTuple):
    score: float
    start: int
    end: int


def _gap(one: Thumbnail, other: Thumbnail) -> float:
    return cv2.norm(one.luma, other.luma, cv2.NORM_L1) / one.luma.size


def _energies(blocks: Floats) -> Floats:
    return np.vecdot(blocks, blocks) + _BLOCK_NOISE


def _dissolve_score(old: Thumbnail, middle: Thumbnail, new: Thumbnail) -> float:
    """Above 0 for a dissolve. No one sign is enough, as motion can mimic each of them."""
    blocks = split(middle.detail)
    ends = _energies(split(old.detail)) + _energies(split(new.detail))
    # The fourth highest of the blocks: the loss is all over the picture, logos aside.
    detail_kept = min(1.2, np.sort(2 * _energies(blocks) / ends, axis=None)[-4])
    average = cv2.addWeighted(old.luma, 0.5, new.luma, 0.5, 0)
    bend = cv2.norm(middle.luma, average, cv2.NORM_L1) / average.size / (_gap(old, new) + 1)
    score = 1 + recolouring(old, new) - 1.4 * bend - 0.5 * detail_kept
    if score < 0 or (unlike := mismatch(old, new)) < 0.33:
        return 0
    # With motion followed, the average of both ends fits better than either alone.
    from_old, from_new = (Search(end.detail).closest(blocks) for end in (old, new))
    alone = np.minimum(_energies(blocks - from_old), _energies(blocks - from_new))
    misfit = np.median(_energies(blocks - (from_old + from_new) / 2) / alone)
    return float(score + 2 * unlike - 2 * min(1, misfit))


def _wipe_score(old: Thumbnail, middle: Thumbnail, new: Thumbnail) -> float:
    """Above 0 for a wipe. Unlike a pan or a passing lorry, it leaves both pictures in place."""
    nearer = cv2.min(cv2.absdiff(middle.luma, old.luma), cv2.absdiff(middle.luma, new.luma))
    if cv2.mean(nearer)[0] > 0.2 * _gap(old, new) or (unlike := mismatch(old, new)) < 0.42:
        return 0
    blocks = split(middle.pattern)
    errors = np.array([Search(end.pattern).least_errors(blocks) for end in (old, new)])
    shares = errors / _energies(blocks)
    # A flat block, such as a coat close to the lens, would match wherever it had moved to.
    matched = (shares < 0.3) & (_energies(blocks) > 2 * _BLOCK_NOISE)
    only_old, only_new = (matched & (shares[::-1] > 0.5)).mean(axis=(1, 2))
    return float(unlike) if min(only_old, only_new) >= 0.18 and only_old + only_new >= 0.5 else 0


def _score(thumbnails: History[Thumbnail], start: int, length: int) -> float:
    centre = start + length // 2
    old, middle, new = thumbnails[start], thumbnails[centre], thumbnails[start + length]
    # Averaging unrelated pictures halves their detail, however they move.
    may_dissolve = middle.detail_energy < 0.85 * (old.detail_energy + new.detail_energy) / 2
    if not (may_dissolve or length in _WIPE_LENGTHS) or (change := _gap(old, new)) < _LEAST_CHANGE:
        return 0
    there, onward = _gap(old, middle), _gap(middle, new)
    if abs(there - onward) > 0.5 * change:
        return 0
    score = _dissolve_score(old, middle, new) if may_dissolve else 0
    if score > 0 or length not in _WIPE_LENGTHS or there + onward > 1.4 * change:
        return score
    # One thing leaving on the left and later another coming on the right has a pause between.
    sixth = -(-length // 6)
    pace = min(_gap(middle, thumbnails[centre + step]) for step in (-sixth, sixth))
    return _wipe_score(old, middle, new) if pace > 0.08 * change else 0


class Mixes:
    """Many overlapping spans see one transition, so the best is held until all have passed."""

    def __init__(self, thumbnails: History[Thumbnail]) -> None:
        self._thumbnails = thumbnails
        self._best: _Span | None = None
        self._earliest = 0

    def reaches(self, frame: int) -> bool:
        """Whether the transition being held lasts until that frame."""
        return self._best is not None and self._best.end >= frame

    def advance(self, end: int) -> Cut | None:
        """Try the spans that end on this frame."""
        thumbnails = self._thumbnails
        for length in _LENGTHS:
            start = end - length
            if start < self._earliest:
                break
            if end % max(1, length // 4) or (self._best and start >= self._best.end):
                continue
            score = _score(thumbnails, start, length)
            # Over a few frames motion is easy to follow, so a true mix scores well.
            if score > max(
                1.5 / length if length < 8 else 0, self._best.score if self._best else 0
            ):
                self._best = _Span(score, start, end)
        best = self._best
        if best and end >= min(best.end + 4 + (best.end - best.start) // 2, best.start + 190):
            return self.close(end)
        return None

    def close(self, last: int) -> Cut | None:
        """Give the transition being held, which can last no longer than this frame."""
        best, self._best = self._best, None
        if best is None:
            return None
        margin = 2 + (best.end - best.start) // 2
        first = max(best.start - margin, self._earliest, self._thumbnails.first)
        start, end = _ramp(self._thumbnails.span(first, min(best.end + margin, last) + 1))
        self._earliest = max(first + end, best.end)
        return Cut(first + (start + end) // 2, "dissolve", first + start, first + end)

    def restart(self, frame: int) -> None:
        """Forget what is held, and let no span begin before this frame."""
        self._best = None
        self._earliest = max(self._earliest, frame)


def _ramp(thumbnails: list[Thumbnail]) -> tuple[int, int]:
    """The first mixed frame and the first pure one, from the ramp that best fits the colours."""
    layouts = [cv2.resize(t.luma, (4, 3), interpolation=cv2.INTER_AREA).ravel() for t in thumbnails]
    # Histograms care little for motion, and the coarse layout tells shots of like colours apart.
    tones = [np.sort(t.luma, axis=None, kind="stable")[128::256] for t in thumbnails]
    colours = [t.ranked_chroma[:, 16::32].ravel() for t in thumbnails]
    progress = [[_gap(t, thumbnails[0]) - _gap(t, thumbnails[-1])] for t in thumbnails]
    weighted = ((layouts, 0.5), (tones, 1.0), (colours, 3.0), (progress, 2.0))
    signals = np.hstack([np.array(signal) * weight for signal, weight in weighted])
    signals -= signals.mean(axis=0)
    count = len(thumbnails)
    marks = np.unique(np.linspace(0, count - 1, 48).round().astype(int))
    before, after = (marks[side] for side in np.triu_indices(len(marks), 1))
    ramps = np.clip((np.arange(count) - before[:, None]) / (after - before)[:, None], 0, 1)
    ramps -= ramps.mean(axis=1, keepdims=True)
    explained = np.square(np.vecdot(ramps[:, None], signals.T)).sum(axis=1)
    best = np.argmax(explained / np.vecdot(ramps, ramps))
    return int(before[best]) + 1, int(after[best])
