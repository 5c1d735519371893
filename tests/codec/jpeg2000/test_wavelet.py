import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.jpeg2000.wavelet import (
    WHOLLY_INSIDE,
    analyse,
    band_norms,
    band_table,
    correlate,
    spread,
    synthesise,
)

planes = st.tuples(st.integers(1, 41), st.integers(1, 41), st.integers(0, 2**32 - 1))


def random_plane(rows, columns, seed):
    rng = np.random.default_rng(seed)
    bands = band_table((rows, columns), min(3, min(rows, columns).bit_length() - 1))
    return rng.integers(-128, 128, (rows, columns), np.int32), bands, rng


def rebuilt(flat, bands, shape):
    out = np.empty(shape, np.int32)
    synthesise(flat, bands, out)
    return out


@given(planes)
def test_the_transform_is_reversible(case):
    plane, bands, _ = random_plane(*case)
    assert np.array_equal(rebuilt(analyse(plane, bands), bands, plane.shape), plane)


@given(planes)
def test_a_region_depends_on_no_coefficient_outside_its_spread(case):
    plane, bands, rng = random_plane(*case)
    inside = rng.random(plane.shape) < 0.02
    shares = spread(inside.astype(np.uint8) * np.uint8(WHOLLY_INSIDE), bands)
    spoiled = np.where(shares > 0, analyse(plane, bands), np.int32(999))
    assert np.array_equal(rebuilt(spoiled, bands, plane.shape)[inside], plane[inside])


def test_a_small_region_spreads_to_few_coefficients():
    inside = np.zeros((128, 128), np.uint8)
    inside[64:72, 64:72] = WHOLLY_INSIDE
    assert 64 < np.count_nonzero(spread(inside, band_table(inside.shape, 3))) < 200


@pytest.mark.parametrize("index", range(10))
def test_the_norms_are_those_of_the_synthesis_functions(index):
    bands = band_table((128, 128), 3)
    flat = np.zeros(128 * 128, np.int32)
    offset, rows, columns = bands[index]
    flat[offset + rows // 2 * columns + columns // 2] = 1 << 16
    measured = np.linalg.norm(rebuilt(flat, bands, (128, 128))) / (1 << 16)
    assert measured == pytest.approx(band_norms(3)[index], rel=1e-3)
    with_itself = correlate(rebuilt(flat, bands, (128, 128)), bands)[flat > 0] / (1 << 16)
    assert with_itself == pytest.approx(measured**2, rel=1e-3)
