"""The piecewise polynomials follow their functions, and the kernels read what NumPy reads."""

import numpy as np
import pytest

from hmc_cli.machine.cache import compiled
from hmc_cli.machine.simd import DOUBLE_LANES, LANES, load_run, split_whole, store_run
from hmc_cli.potentials.radial.cubics import fit_force, fit_values
from hmc_cli.potentials.radial.lookup import CubicTables, SplineTables, cubic, mixed_cubic, place_of, spline
from hmc_cli.potentials.radial.splines import Curve, fit_splines


def lennard_jones(r):
    return 4 * (r**-12 - r**-6)


CURVES = [
    Curve(lennard_jones, 2.5, 1.0, core=0.1),
    Curve(lambda r: np.exp(-(r**2)), 4.0, 1.0),
    Curve(lambda r: np.exp(-2 * r) / r, 3.1, 1.0, core=1e-5),
    Curve(lambda r: np.maximum(1.1 - r, 0) ** 2.5, 2.0, 1.0, breaks=[1.1]),
    Curve(lambda r: np.abs(r - 1.3) + (r < 1.7), 2.0 + 1e-15, 1.0, core=0.9, breaks=[1.3, 1.7]),
    Curve(lambda r: r**-100.0 + np.exp(-r), 1.5, 1.0, core=0.7),
]


@compiled
def read_splines(tables, numbers, squared, out):
    for k in range(0, len(squared), DOUBLE_LANES):
        results = spline(tables, load_run(numbers, k, DOUBLE_LANES), load_run(squared, k, DOUBLE_LANES))
        for n in range(3):
            store_run(out[n], k, results[n])


@compiled
def read_cubics(tables, count, numbers, squared, scale, offset, out):
    for k in range(0, len(squared), LANES):
        place = place_of(load_run(squared, k, LANES), scale, offset)
        store_run(out[0], k, cubic(tables, 1, place))
        store_run(out[1], k, mixed_cubic(tables, 1, count, load_run(numbers, k, LANES), place))


@compiled
def split(numbers, whole, fraction):
    parts = split_whole(load_run(numbers, 0, 4))
    store_run(whole, 0, parts[0])
    store_run(fraction, 0, parts[1])


def test_splines_are_their_functions_with_cores_kinks_jumps_and_cutoffs():
    rng, splines = np.random.default_rng(1), fit_splines(CURVES)
    numbers = rng.integers(len(CURVES), size=64_000).astype(np.int32)
    r = np.where(
        rng.random(len(numbers)) < 0.9, 4.5 * rng.random(len(numbers)), 1.1 - rng.random(64_000) ** 8
    )
    r[:16] = 10 ** np.linspace(-6, -1, 16)
    out = np.zeros((3, len(r)))
    read_splines(SplineTables.of(splines), numbers, r**2, out)
    for number, curve in enumerate(CURVES):
        own = r[numbers == number]
        wanted = curve.function(np.maximum(own, curve.core)) * (own < curve.cutoff)
        wanted[own < curve.core] = np.inf
        assert out[0, numbers == number] == pytest.approx(wanted, rel=1e-10, abs=1e-10)
        assert splines(number, own) == pytest.approx(wanted, rel=1e-10, abs=1e-10)
        assert not out[:, (numbers == number) & (r >= curve.cutoff)].any()

    inside = (numbers == 0) & (r > 0.5) & (r < 2.5)
    s = r[inside] ** 2
    assert out[1, inside] == pytest.approx(-24 * s**-7 + 12 * s**-4, rel=1e-8, abs=1e-8)
    assert out[2, inside] == pytest.approx(168 * s**-8 - 48 * s**-5, rel=1e-6, abs=1e-6)


def test_a_sliver_before_the_cutoff_has_the_right_slope_and_no_distance_is_unsafe():
    out, squared = np.ones((3, 8)), np.array([4.0, np.inf, np.nan, 1e300, 0.0, 4.0, 4.0, 4.0])
    read_splines(SplineTables.of(fit_splines(CURVES)), np.full(8, 4, np.int32), squared, out)
    assert out[:, 0] == pytest.approx([0.7, 1 / 4, -1 / 32], rel=1e-5)
    assert not out[:, 1:4].any() and out[0, 4] == np.inf


def test_a_fitted_force_is_close_and_does_the_work_of_a_jump():
    r = np.linspace(0.8, 2.5, 200_001)
    force = fit_force(lennard_jones, 0.8, 2.5)(r)
    work = np.cumsum(((force * r)[1:] + (force * r)[:-1])[::-1] / 2)[::-1] * (r[1] - r[0])
    assert work == pytest.approx(lennard_jones(r[:-1]) - lennard_jones(2.5), rel=1e-3, abs=1e-3)
    stepped = fit_force(lambda r: lennard_jones(r) + 3.0 * (r < 1.5), 0.8, 2.5)(r)
    assert np.trapezoid((stepped - force) * r, r) == pytest.approx(3.0, rel=1e-6)


@pytest.mark.parametrize("count", [1, 3, 9])
def test_kernels_read_the_cubics(count):
    fits = [fit_values(lambda r, k=k: np.cos(r + k), 0.5, 3.0) for k in range(10)]
    tables, rng = CubicTables.of(len(fits)), np.random.default_rng(2)
    tables.put(fits)
    r, numbers = rng.uniform(0, 2.999, 1600), rng.integers(count, size=1600).astype(np.int32)
    out = np.zeros((2, len(r)), np.float32)
    read_cubics(tables, count, numbers, np.float32(r**2), fits[0].scale, fits[0].offset, out)
    assert out[0] == pytest.approx(fits[1](r), abs=1e-6)
    assert out[1] == pytest.approx(np.cos(np.maximum(r, 0.5) + 1 + numbers), abs=1e-4)


def test_whole_parts():
    whole, fraction = np.zeros(4, np.int32), np.zeros(4)
    split(np.array([0.0, 0.75, 3.0, 1000.5]), whole, fraction)
    assert list(whole) == [0, 0, 3, 1000] and list(fraction) == [0, 0.75, 0, 0.5]
