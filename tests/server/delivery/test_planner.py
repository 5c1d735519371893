"""The planner against a model viewer, in whose picture each cell is a number and a coarseness.

A cell that changes unhinted jumps by JUMP, so a stale one is far off. A hinted one moves by little.
"""

import math
import threading
from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from codec.pictures.cells import Cells
from codec.pictures.picture import VideoFormat
from codec.pictures.view import View
from codec.profile import FrameInfo
from codec.roi.hints import Hints, Squares
from codec.settings import Region
from codec.support import hot_loops
from server.delivery import ledger, repairs, timing
from server.delivery.ledger import Change
from server.delivery.planner import Planner
from server.delivery.plans import Budget, fitting_key

FORMAT, SHAPE = VideoFormat(128, 96), (12, 16)
LAYER = (5.5, 4.0, 3.0, 2.0, 1.5, 1.0, 0.5, 0.0)  # four layers of two resolutions
COUNT = 40
JUMP, LITTLE = 1e6, 0.1


def marked(cells):
    assert (np.diff(cells) > 0).all()
    return np.isin(np.arange(math.prod(SHAPE)), cells).reshape(SHAPE)


def make_info(rng, frame_id, base, standalone=True):
    grid = rng.random(SHAPE) < rng.choice([0, 0.1, 0.4]) if base else np.ones(SHAPE, bool)
    kinds = 2 if base and grid.any() and standalone else 1
    return grid, FrameInfo(
        id=frame_id,
        base=base,
        standalone=standalone or not base,
        rung_bytes=tuple(np.cumsum(rng.integers(3, 900, len(LAYER) * kinds)).tolist()),
        rung_coarseness=LAYER * kinds,
        diff_rungs=len(LAYER) if grid.any() else 0,
        area=float(grid.mean()),
        activity=0,
        resolutions=2,
        mask=bytes(Cells(grid)) if base else b"",
    )


class Video:
    """It has cuts and seams, unless steady, and may have hints and frames with no background."""

    def __init__(self, seed, *, steady=False, hinted=None):
        rng = np.random.default_rng(seed)
        self.infos, self.grids, self.changes, self.pictures = [], [], [], []
        backgrounds = 1 if steady else rng.choice([1, 1, 0.2])
        hinted = rng.choice([0, 0.9, 1]) if hinted is None else hinted
        picture, ground = np.zeros(SHAPE), np.full(SHAPE, np.nan)
        for index in range(COUNT):
            kind = "diff" if steady else rng.choice(["diff", "plain", "seam"], p=[0.9, 0.05, 0.05])
            base = {"diff": index, "plain": 0, "seam": 999}[kind] if index else 0
            grid, info = make_info(rng, index + 1, base, rng.random() < backgrounds)
            change, new = Change.of(info, FORMAT), np.full(SHAPE, (index + 1) * JUMP)
            if index and kind != "seam" and rng.random() < hinted:
                rested = grid & (rng.random(SHAPE) < np.where(np.isnan(ground), 0.9, 0.1))
                ground = np.where(rested, picture, ground)
                layers = rng.integers(0, 4, SHAPE, np.uint8) * (rng.random(SHAPE) < 0.6)
                returned = (layers > 0) & ~np.isnan(ground) & (rng.random(SHAPE) < 0.7)
                near = np.where(returned, ground, picture) + LITTLE * rng.random()
                new = np.where(layers, near, new)
                hints = Hints(Squares(grid, 0), layers[grid], returned[grid], rested[grid])
                change = Change.with_hints(info, change.partial, hints)
            elif rng.random() < 0.5:  # with no hints, nothing says which cells rested
                ground = np.where(grid | (kind != "diff"), picture, ground)
            picture = np.where(grid | (kind == "seam"), new, picture)
            self.infos.append(info), self.grids.append(grid)
            self.changes.append(change), self.pictures.append(picture)

    def standalone(self, index):
        """As a stream gives it: the frame itself, or a plain one in its place."""
        info = self.infos[index]
        return info if info.standalone else replace(self.infos[0], id=info.id)


class Model:
    def __init__(self, video, view=None, keeps_ground=True):
        self.video, self.index, self.now = video, -1, 0.0
        self.view, self.keeps_ground = view or View.of(FORMAT), keeps_ground
        self.planner = Planner(FORMAT, view, keeps_ground=keeps_ground)
        self.picture, self.ground = np.full((2, 2, *SHAPE), math.nan)  # numbers, coarseness
        self.kept, self.adapting, self.restored = None, True, 0

    @property
    def area(self):
        return self.view.cells(FORMAT)

    def paint(self, target, index, info, rungs, cells, held=None, resolutions=None):
        """Says whether a cell that was right has become coarser."""
        assert not (cells & ~(self.area if held is None else held)).any(), "its blocks are left out"
        inside = LAYER[min(rungs, info.diff_rungs) - 1]
        outside = info.rung_coarseness[rungs - 1] if rungs > info.diff_rungs else math.inf
        roi = self.video.grids[index] | (info.base == 0)
        offered = np.where(roi, LAYER[0] if resolutions else inside, outside)
        assert np.isfinite(offered[cells]).all(), "paints cells that the payload does not hold"
        true = self.video.pictures[index]
        worsened = cells & (target[0] == true) & (offered > target[1])
        target[:, cells] = true[cells], offered[cells]
        return worsened.any()

    def apply(self, index, info, send, held=None):
        saved, restored = marked(send.saved), marked(send.restored)
        assert self.keeps_ground or not (saved | restored).any()
        self.ground[:, saved] = self.picture[:, saved]
        self.picture[:, restored] = self.ground[:, restored]
        self.restored += restored.sum()
        own = self.area & (send.key | self.video.grids[index]) & (send.rungs > 0)
        cells = own if send.cells is None else marked(send.cells)
        if send.key and send.cells is None:
            self.ground[:] = math.nan  # a saved stream may be entered here
        if send.keep:
            self.kept = index, info, held, info.rung_bytes[(send.resolutions or send.rungs) - 1]
        return self.paint(self.picture, index, info, send.rungs, cells, held, send.resolutions)

    def show(self, index, allowance, *, follow=True, fixed=None):
        video, planner, previous = self.video, self.planner, self.index
        if fixed and self.adapting:
            planner.require_keyframe()
        for passed in range(previous + 1, index) if follow and not fixed else ():
            planner.note_skipped(video.changes[passed])
        info, change = video.infos[index], video.changes[index]
        info = info if planner.holds_base(info) else video.standalone(index)
        self.now += 0.3
        if fixed:
            send = planner.fixed(change, info, whole=fixed == "full")
        else:
            send = planner.adapt(change, info, 7000, Budget(allowance, allowance), self.now)
        assert send.key or info.base == video.infos[previous].id, "a diff without its base"
        worsened = self.apply(index, info, send)
        if follow and index > previous and self.adapting:
            assert not worsened, "coarse cells replace better ones that were valid"
        self.index, self.adapting = index, not fixed
        self.check()
        if planner.wants_repair and video.infos[index].standalone:
            self.begin_repair(exactly=False)
        self.refine(planner.repair(self.now))

    def look(self, view, allowance):
        if view.halvings != self.view.halvings:
            self.ground[:] = math.nan
            self.picture[1] += 9
        self.view = view
        self.planner.look(view)
        if self.planner.is_coarse:
            info, held = self.video.standalone(self.index), self.planner.owed(exactly=False)
            allowance = allowance if self.adapting else math.inf
            send = self.planner.coarse_key(info, held, allowance, self.now)
            self.apply(self.index, info, send, held)
        self.check()

    def begin_repair(self, *, exactly):
        info, held = self.video.standalone(self.index), self.planner.owed(exactly=exactly)
        self.planner.begin_repair(info, held)
        self.kept = self.index, info, held, 0

    def refine_still(self, allowance):
        self.adapting = True
        if self.planner.wants_still():
            self.begin_repair(exactly=True)
        return self.refine(self.planner.slice(allowance, self.now))

    def refine(self, piece):
        if piece:
            index, info, held, end = self.kept
            assert piece.start == end
            self.kept = index, info, held, piece.end
            assert not piece.rungs or info.rung_bytes[piece.rungs - 1] <= piece.end
            cells, ground = marked(piece.cells), marked(piece.ground)
            assert self.keeps_ground or not ground.any()
            assert not self.paint(self.picture, index, info, piece.rungs, cells, held)
            self.paint(self.ground, index, info, piece.rungs, ground, held)
            self.check()
        return piece

    def check(self):
        errors = abs(self.picture[0] - self.video.pictures[self.index])
        assert (errors[self.area] <= 2 * COUNT * LITTLE).all(), "a stale cell"


allowances = st.sampled_from([0, 200, 1000, 3000, 6000, 20_000])
regions = st.builds(
    Region, *(st.integers(*span) for span in [(0, 127), (0, 95), (1, 128), (1, 96)])
)
views = st.builds(View.of, st.just(FORMAT), st.none() | regions, st.sampled_from([None, None, 30]))
steps = st.one_of(
    st.tuples(st.just("next"), st.just(1), allowances),
    st.tuples(st.just("run"), st.integers(2, 12), st.sampled_from([0, 1000, 3000])),
    st.tuples(st.just("next"), st.integers(1, 6), allowances),
    st.tuples(st.just("look"), views, allowances),
    st.tuples(st.sampled_from(["seek", "jump"]), st.integers(0, COUNT - 1), allowances),
    st.tuples(st.sampled_from(["roi", "full", "refine_still"]), st.integers(1, 2), allowances),
)


@settings(max_examples=300)
@given(
    st.integers(0, 10**6),
    st.integers(0, COUNT - 1),
    views,
    st.booleans(),
    st.lists(steps, max_size=40),
)
def test_no_sequence_leaves_a_wrong_or_stale_cell_and_all_debts_are_paid(
    seed, join, view, keeps_ground, sequence
):
    model = Model(Video(seed), view, keeps_ground)
    model.show(join, 1000, follow=False)
    for kind, value, allowance in sequence:
        if kind == "refine_still":
            model.refine_still(allowance)
        elif kind == "look":
            model.look(value, allowance)
        elif kind == "run":
            for _ in range(value):
                model.show((model.index + 1) % COUNT, allowance)
        elif kind in ("seek", "jump"):
            model.show(value, allowance, follow=kind == "seek")
        else:
            fixed = None if kind == "next" else kind
            model.show((model.index + value) % COUNT, allowance, follow=not fixed, fixed=fixed)
    for _ in range(40):
        model.refine_still(1000)
    assert model.refine_still(1000) is None
    assert not model.picture[1][model.area].any()
    assert np.array_equal(
        model.picture[0][model.area], model.video.pictures[model.index][model.area]
    )


@given(st.integers(0, 10**6))
def test_playing_on_repairs_a_coarse_join_from_spare_room(seed):
    model = Model(Video(seed, steady=True))
    model.show(0, 0)
    assert model.picture[1].all()
    for index in range(1, COUNT):
        model.show(index, model.video.infos[index].diff_bytes + 1500)
    assert model.picture[1].mean() < 0.5


def test_hints_keep_cells_sharp_and_a_ground_keeps_more():
    sharp = []
    for hinted, keeps_ground in ((0, True), (1, False), (1, True)):
        model = Model(Video(1, steady=True, hinted=hinted), keeps_ground=keeps_ground)
        model.show(0, model.video.infos[0].rung_bytes[-1] - 1)
        for index in range(1, 9):
            model.show(index, 0)
        sharp.append((model.picture[1] < 1).sum())
        assert bool(model.restored) == bool(hinted and keeps_ground)
    assert sharp[0] < sharp[1] < sharp[2]


def test_the_loops_all_compile_and_then_plan_as_before(monkeypatch):
    def played():
        model = Model(Video(3, steady=True, hinted=1))
        for index in range(COUNT):
            model.show(index, 700 * (index % 4))
        for thread in threading.enumerate():
            if thread.name.startswith("compile _"):
                thread.join()
        return np.array([model.picture, model.ground])

    for module in (ledger, repairs):
        for name, loop in list(vars(module).items()):
            if hasattr(loop, "__wrapped__") and loop.__module__ == module.__name__:
                monkeypatch.setattr(module, name, hot_loops.hot_loop(loop.__wrapped__))
    monkeypatch.setattr(threading, "excepthook", (failures := []).append)
    monkeypatch.setattr(hot_loops, "_PATIENCE_SECONDS", math.inf)
    as_python = played()
    monkeypatch.setattr(hot_loops, "_PATIENCE_SECONDS", -1)
    played()
    assert not failures
    assert np.array_equal(played(), as_python, equal_nan=True)


@given(st.integers(0, 10**6))
def test_a_larger_allowance_never_buys_a_smaller_keyframe(seed):
    _, info = make_info(np.random.default_rng(seed), 2, 1)
    sizes = [fitting_key(info, allowance)[1] for allowance in range(0, 16_000, 100)]
    assert sizes == sorted(sizes)
    assert all(size <= max(100 * step, sizes[0]) for step, size in enumerate(sizes))


@given(st.integers(0, 10**6), st.sampled_from([1e3, 3e4, 1e6]))
def test_a_skip_is_weighed_for_every_kind_of_frame(seed, rate):
    infos = Video(seed).infos
    for end in range(2, COUNT):
        if timing.skip_pays(infos[:end], rate):
            assert timing.skip_pays(infos[:end] * 2, rate), "more to catch up on, yet no skip"
        assert 0 < timing.skip_lead(infos[end], rate, 0) <= 0.5
