"""The planner against a model viewer that knows, for each cell, which frame painted it and how."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from codec.pictures.cells import Cells
from codec.pictures.picture import VideoFormat
from codec.profile import FrameInfo
from server.delivery.planner import Budget, Planner, fitting_key

FORMAT, SHAPE = VideoFormat(48, 32), (4, 6)
LAYER = (5.5, 4.0, 3.0, 2.0, 1.5, 1.0, 0.5, 0.0)  # four layers of two resolutions
COUNT = 40


def make_info(rng, frame_id, base):
    grid = rng.random(SHAPE) < rng.choice([0, 0.1, 0.4]) if base else np.ones(SHAPE, bool)
    kinds = 2 if base and grid.any() else 1
    return grid, FrameInfo(
        id=frame_id,
        base=base,
        standalone=True,
        rung_bytes=tuple(np.cumsum(rng.integers(3, 900, len(LAYER) * kinds)).tolist()),
        rung_coarseness=LAYER * kinds,
        diff_rungs=len(LAYER) if grid.any() else 0,
        area=float(grid.mean()),
        activity=0,
        resolutions=2,
        mask=bytes(Cells(grid)) if base else b"",
    )


def make_video(seed):
    """Frames, their masks, and for each the version of every cell. It has cuts and seams."""
    rng = np.random.default_rng(seed)
    infos, grids, versions = [], [], []
    for index in range(COUNT):
        kind = rng.choice(["diff", "plain", "seam"], p=[0.9, 0.05, 0.05]) if index else "plain"
        grid, info = make_info(rng, index + 1, {"diff": index, "plain": 0, "seam": 999}[kind])
        versions.append(np.where(grid, index, versions[-1] if kind == "diff" else index))
        infos.append(info), grids.append(grid)
    return infos, grids, versions


class Model:
    def __init__(self, seed):
        self.infos, self.grids, self.versions = make_video(seed)
        self.planner, self.index, self.now = Planner(FORMAT), -1, 0.0
        self.version, self.coarseness = np.full(SHAPE, -1), np.full(SHAPE, math.inf)
        self.kept, self.adapting = None, True

    def paint(self, index, rungs, cells, resolutions=None):
        info = self.infos[index]
        inside = LAYER[min(rungs, info.diff_rungs) - 1]
        outside = info.rung_coarseness[rungs - 1] if rungs > info.diff_rungs else math.inf
        offered = np.where(self.grids[index], LAYER[0] if resolutions else inside, outside)
        assert np.isfinite(offered[cells]).all(), "paints cells that the payload does not hold"
        self.worsened = cells & (self.version == self.versions[index]) & (offered > self.coarseness)
        self.version[cells], self.coarseness[cells] = self.versions[index][cells], offered[cells]

    def show(self, index, allowance, *, follow=True, fixed=None):
        info, previous = self.infos[index], self.index
        for passed in range(previous + 1, index) if follow else ():
            self.planner.note_skipped(self.infos[passed])
        self.now += 0.3
        if fixed:
            if self.adapting:
                self.planner.require_keyframe()
            send = self.planner.fixed(index, info, whole=fixed == "full")
        else:
            send = self.planner.adapt(index, info, Budget(allowance, allowance), self.now)
        assert send.key or info.base == self.infos[previous].id, "a diff without its base"
        everywhere = np.ones(SHAPE, bool) if send.key else self.grids[index]
        cells = everywhere if send.cells is None else send.cells
        self.paint(index, send.rungs, cells, send.resolutions)
        if follow and index > previous and self.adapting:
            assert not self.worsened.any(), "coarse cells replace better ones that were valid"
        self.index, self.adapting = index, not fixed
        if send.keep:
            shared = send.resolutions or send.rungs
            self.kept = index, info.rung_bytes[shared - 1] if shared else 0
        self.check()
        self.refine(self.planner.repair(self.now))

    def refine(self, piece):
        if piece:
            assert piece.start == 0 or (piece.index, piece.start) == self.kept
            self.kept = piece.index, piece.end
            if piece.rungs:
                assert self.infos[piece.index].rung_bytes[piece.rungs - 1] <= piece.end
                self.paint(piece.index, piece.rungs, piece.cells)
                assert not self.worsened.any()
            self.check()
        return piece

    def check(self):
        assert np.array_equal(self.version, self.versions[self.index]), "a stale region"


allowances = st.sampled_from([0, 200, 1000, 3000, 6000, 20_000])
steps = st.one_of(
    st.tuples(st.just("next"), st.just(1), allowances),
    st.tuples(st.just("next"), st.integers(1, 6), allowances),
    st.tuples(st.sampled_from(["seek", "jump"]), st.integers(0, COUNT - 1), allowances),
    st.tuples(st.sampled_from(["roi", "full", "refine_still"]), st.integers(1, 2), allowances),
)


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.integers(0, COUNT - 1), st.lists(steps, max_size=40))
def test_no_sequence_leaves_a_wrong_or_stale_region_and_all_debts_are_paid(seed, join, sequence):
    model = Model(seed)
    model.show(join, 1000, follow=False)
    for kind, number, allowance in sequence:
        if kind == "refine_still":
            model.refine(model.planner.refine_still(allowance, model.now))
        elif kind in ("seek", "jump"):
            model.show(number, allowance, follow=kind == "seek")
        else:
            fixed = None if kind == "next" else kind
            model.show((model.index + number) % COUNT, allowance, follow=not fixed, fixed=fixed)
    for _ in range(20):
        model.refine(model.planner.refine_still(1000, model.now))
    assert model.planner.refine_still(1000, model.now) is None
    assert not model.coarseness.any()


@given(st.integers(0, 10**6))
def test_playing_on_repairs_a_coarse_join_from_spare_room(seed):
    model, rng = Model(seed), np.random.default_rng(seed)
    for index in range(1, COUNT):
        grid, info = make_info(rng, index + 1, index)
        model.infos[index], model.grids[index] = info, grid
        model.versions[index] = np.where(grid, index, model.versions[index - 1])
    model.show(0, 0)
    assert model.coarseness.all()
    for index in range(1, COUNT):
        model.show(index, model.infos[index].diff_bytes + 1500)
    assert model.coarseness.mean() < 0.5


@given(st.integers(0, 10**6))
def test_a_larger_allowance_never_buys_a_smaller_keyframe(seed):
    _, info = make_info(np.random.default_rng(seed), 2, 1)
    sizes = [fitting_key(info, allowance)[1] for allowance in range(0, 16_000, 100)]
    assert sizes == sorted(sizes)
    assert all(size <= max(100 * step, sizes[0]) for step, size in enumerate(sizes))
