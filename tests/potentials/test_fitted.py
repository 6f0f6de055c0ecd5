"""The fitted guide's kernel against a slow sum, and its fit."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, special

from hmc_cli.chain.nested.fit import Samples, fit
from hmc_cli.model.cell import Cell
from hmc_cli.potentials.fitted.evaluator import FittedGuide, evaluate_all
from hmc_cli.potentials.fitted.harmonics import DEGREE, DEGREES, linear_forms
from hmc_cli.potentials.fitted.splines import PIECES, cubics, walled
from tests.engine.models import LEANING, fluid

GRID = np.mgrid[:3, :3, :3].reshape(3, -1).T / 3


@given(st.integers(0, 1000))
def test_the_harmonics_of_a_degree_add_up_to_legendres_polynomial(seed):
    directions = np.random.default_rng(seed).normal(size=(2, 3))
    a, b = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    products = np.prod([np.prod(np.append(n, 1) @ linear_forms(), axis=0) for n in (a, b)], axis=0)
    for degree in range(DEGREE + 1):
        assert products[degree == DEGREES].sum() == pytest.approx(
            special.eval_legendre(degree, a @ b), abs=1e-9
        )


def computed(guide, positions, boxes):
    results = np.zeros((len(positions), positions.shape[1] + 2))
    evaluate_all(guide, positions, boxes, guide.reach[0], results)
    return results


def slow_energy(guide, coefficients, weights, positions, cell):
    triplets, species, energy = guide.triplets, guide.triplets.species, 0.0
    knots, functions = (np.arange(PIECES + 7) - 3) * guide.reach[0] / PIECES, triplets.radial.shape[1]
    for i, a in enumerate(species):
        others = np.arange(len(species)) != i
        apart = cell.minimum_image(positions[i] - positions[others])
        r = np.linalg.norm(apart, axis=1)
        for b in range(len(coefficients)):
            pair = interpolate.BSpline(knots, np.append(coefficients[a, b], np.zeros(3)), 3)
            energy += pair(r[(species[others] == b) & (r < guide.reach[0])]).sum() / 2
        s, p = np.clip((r - triplets.span[0]) / np.ptp(triplets.span), 0, 1)[:, None], np.arange(functions)
        channels = np.zeros((len(r), weights.shape[2]))
        places = triplets.first_channel[others, None] + p
        np.put_along_axis(channels, places, s**p * (1 - s) ** (functions + 1 - p), axis=1)
        counts = triplets.counting[a] @ np.append(channels.sum(axis=0), 1)
        factors, cosines = np.append(1, counts / np.sqrt(1 + counts**2)), apart @ apart.T / np.outer(r, r)
        for (k, factor), degree in product(enumerate(factors), range(DEGREE + 1)):
            triples = channels.T @ special.eval_legendre(degree, cosines) @ channels
            energy += factor * np.sum(weights[a, k, :, :, degree] * triples)
    return energy


@pytest.mark.parametrize(("kinds", "shape"), [(1, None), (2, None), (3, LEANING), (8, None)])
def test_the_kernel_is_the_slow_sum(kinds, shape):
    rng, model = np.random.default_rng(kinds), fluid(27, 3.6 if shape is None else 3.6 * shape, cutoff=1.4)
    model = replace(model, species=tuple("ABCDEFGH"[:kinds]), atom_species=np.arange(27) % kinds)
    guide, cell = FittedGuide.of(model, 1.0, None), model.cell
    triplets, channels = guide.triplets, guide.triplets.counting.shape[2] - 1
    coefficients = np.cumsum(rng.normal(0, 0.02, (kinds, kinds, PIECES)), axis=2)[..., ::-1]
    coefficients = coefficients + coefficients.transpose(1, 0, 2)
    weights = rng.normal(size=(kinds, 1 + triplets.counting.shape[1], channels, channels, DEGREE + 1))
    weights += weights.transpose(0, 1, 3, 2, 4)
    guide.splines[:] = np.apply_along_axis(cubics, 2, coefficients)
    triplets.weights[:] = weights[..., DEGREES].reshape(-1, len(DEGREES))
    triplets.counting[:], triplets.span[:] = rng.normal(size=triplets.counting.shape), (0.9, 1.5)

    def slow(shift=0.0, scale=1.0):
        return slow_energy(guide, coefficients, weights, (positions + shift) * scale, cell.scaled(scale))

    positions, way = cell.positions(GRID) + rng.normal(0, 0.15, (27, 3)), rng.normal(0, 1e-6, (27, 3))
    *forces, energy, virial = computed(guide, positions.reshape(1, -1), cell.box[None])[0]
    assert energy == pytest.approx(slow(), rel=1e-4)
    assert forces @ way.ravel() == pytest.approx((slow(-way) - slow(way)) / 2, rel=1e-3)
    assert virial == pytest.approx((slow(scale=1 - 1e-6) - slow(scale=1 + 1e-6)) / 2e-6, rel=1e-3)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 0.0])
def test_a_configuration_that_blew_up_has_no_energy(value):
    model = fluid(27, 3.6, cutoff=1.4)
    positions = model.cell.positions(GRID).reshape(1, -1)
    positions[0, 3:6] = value  # At zero, two atoms are in one place.
    assert np.isnan(computed(FittedGuide.of(model, 1.0, None), positions, model.cell.box[None])[0, -2])


@given(st.integers(0, 1000), st.floats(1.0, 4.0))
def test_no_fit_leaves_a_hole_within_the_closest_pair(seed, closest):
    coefficients = np.random.default_rng(seed).normal(0, 10, PIECES)
    safe, first = walled(coefficients, 6.0, closest, closest, 1.0), int(closest / 6 * PIECES)
    assert (safe[first:] == coefficients[first:]).all()
    assert (np.diff(safe[: first + 1]) <= 0).all() and safe[0] - safe[first] > 100


def test_the_fit_finds_a_pair_potential_again():
    rng, model = np.random.default_rng(0), fluid(27, 3.6, cutoff=1.4)
    teacher, pupil = (FittedGuide.of(model, 1.0, None) for _ in range(2))
    r = (np.arange(PIECES) - 1) * 1.8 / PIECES
    teacher.splines[:], teacher.constant[0] = cubics(8 * (1.8 - r) ** 3 * np.cos(3 * r)), -1e5
    boxes = np.full((30, 3), 3.6)
    positions = (Cell(boxes[0]).positions(GRID) + rng.normal(0, 0.1, (30, 27, 3))).reshape(30, -1)
    answers = computed(teacher, positions, boxes)
    fit(pupil, model, 1.0, Samples(positions[:20], boxes[:20], answers[:20]), 14)
    errors = computed(pupil, positions, boxes)[20:] - answers[20:]
    assert np.median(abs(errors[:, -2])) < 0.01 * answers[:, -2].std()
