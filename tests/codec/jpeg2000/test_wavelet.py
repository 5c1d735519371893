from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.jpeg2000.quantiser import Quantiser
from codec.jpeg2000.subbands import subbands_of
from codec.jpeg2000.transform import Transform
from codec.jpeg2000.wavelet import ENERGY_TAPS, SYNTHESIS_TAPS, analyse, band_norms, synthesise
from codec.pictures.cells import grid_shape
from codec.pictures.picture import VideoFormat
from codec.roi import measures
from codec.roi.bits import BitEstimate
from tests.codec.roi.test_coding import LAYOUTS
from tests.coding import same_planes
from tests.footage import yard

planes = st.tuples(st.integers(1, 70), st.integers(1, 140), st.integers(0, 2**32 - 1))


def layout_of(shape):
    return subbands_of((shape,), min(3, min(shape).bit_length() - 1))


def analysed(plane, taps=None):
    subbands = layout_of(plane.shape)
    out = subbands.zeros()
    analyse(plane, 1, 0, taps, subbands.levels[0], subbands.chunks(True), out)
    return out


def rebuilt(coefficients, shape, dtype=np.uint8):
    subbands, out = layout_of(shape), np.empty(shape, dtype)
    synthesise(coefficients, subbands.levels[0], subbands.chunks(True), 0, out)
    return out


def lifted(samples):
    """Equation F-9 down the columns: the low-pass rows, and the high-pass rows."""
    x = np.pad(samples, ((2, 3), (0, 0)), "reflect")
    count = len(samples) - len(samples) // 2
    high = x[1::2][: count + 1] - (x[::2][: count + 1] + x[2::2][: count + 1]) // 2
    return samples[::2] + (high[:-1] + high[1:] + 2) // 4, high[1 : len(samples) // 2 + 1]


@given(planes)
def test_the_transform_is_the_standard_s_and_reversible(case):
    *shape, seed = case
    plane = np.random.default_rng(seed).integers(0, 256, shape, np.uint8)
    subbands, coefficients = layout_of(plane.shape), analysed(plane)
    expected = [plane.astype(int)]
    for _ in range(subbands.depth):
        expected[:1] = [band.T for rows in lifted(expected[0]) for band in lifted(rows.T)]
    assert same_planes([subbands.band(coefficients, 0, n) for n in range(len(expected))], expected)
    assert np.array_equal(rebuilt(coefficients, plane.shape), plane)


@given(planes)
def test_a_region_depends_on_no_coefficient_without_a_share_in_it(case):
    *shape, seed = case
    rng = np.random.default_rng(seed)
    plane, inside = rng.integers(0, 256, shape, np.uint8), rng.random(shape) < 0.02
    shares = analysed(inside * np.uint8(255), ENERGY_TAPS)
    spoiled = np.where(shares > 0, analysed(plane), np.int16(999))
    assert np.array_equal(rebuilt(spoiled, plane.shape)[inside], plane[inside])


def test_a_small_region_has_a_share_in_few_coefficients():
    inside = np.zeros((128, 128), np.uint8)
    inside[64:72, 64:72] = 255
    shares, subbands = analysed(inside, ENERGY_TAPS), layout_of(inside.shape)
    assert 64 < sum(np.count_nonzero(subbands.band(shares, 0, n)) for n in range(10)) < 200


@pytest.mark.parametrize(("band", "halvings"), list(enumerate([6, 5, 5, 4, 3, 3, 2, 1, 1, 0])))
def test_the_norms_are_those_of_the_synthesis_functions(band, halvings):
    subbands, size = layout_of((128, 128)), 1 << 12
    coefficients = subbands.zeros()
    subbands.band(coefficients, 0, band)[8, 8] = size
    function = rebuilt(coefficients, (128, 128), np.int16)
    assert np.linalg.norm(function) / size == pytest.approx(band_norms(3)[band], rel=2e-3)
    with_itself = subbands.band(analysed(function >> 1, SYNTHESIS_TAPS), 0, band)[8, 8] * 2 / size
    assert with_itself * 2**halvings == pytest.approx(band_norms(3)[band] ** 2, rel=1e-2)


@given(st.integers(1, 400), st.integers(1, 200), st.sampled_from(LAYOUTS), st.integers(0, 1000))
def test_updating_chunks_gives_what_starting_again_would(width, height, layout, seed):
    video_format, rng = VideoFormat(width, height, layout), np.random.default_rng(seed)
    kept, fresh = Transform(video_format), Transform(video_format)
    step = Quantiser(kept, 40).step

    def code(transform, estimate, chunks):
        transform.analyse(chunks, 3, [0.5] * len(transform.source))
        transform.quantise(chunks, range(len(step.drops)), step.drops, step.worth, twice=False)
        estimate.update(transform.rebuilt, step)
        transform.rebuilt[:] = False

    estimates = BitEstimate(kept.coefficients), BitEstimate(fresh.coefficients)
    (picture,) = yard(1, video_format, noise=2)
    for share in (1, 0.01, 0.003):
        cells = rng.random(grid_shape(width, height)) < share
        measures.copy_cells(picture.planes, kept.source, video_format, cells)
        blocks = np.arange(len(kept.coefficients.layout))
        before, kept.coefficients.changed[:] = kept.coefficients.of_blocks(blocks), False
        code(kept, estimates[0], kept.coefficients.chunks_near(cells))
        differs = (before != kept.coefficients.of_blocks(blocks)).any(axis=(1, 2))
        assert np.array_equal(kept.coefficients.changed, differs)
        noise = (rng.integers(0, 256, p.shape, np.uint8) for p in picture.planes)
        picture = replace(picture, planes=tuple(noise))
    fresh.source[:] = kept.source
    code(fresh, estimates[1], fresh.subbands.chunks(True))
    assert np.array_equal(*(each.coefficients.of_blocks(blocks) for each in (kept, fresh)))
    assert same_planes(kept.decoded, fresh.decoded)
    assert np.array_equal(estimates[0].bits, estimates[1].bits)
