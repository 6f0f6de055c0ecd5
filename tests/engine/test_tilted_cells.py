"""Tilted cells against slow sums over 27 images. Each potential's own tests hold the rest of it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmc_cli.chain.chain import Chain
from hmc_cli.engine.measurements.pair_distribution import PairDistribution
from hmc_cli.engine.systems.state import ENERGY, VIRIAL, unwrapped_centres
from hmc_cli.model.cell import Cell
from hmc_cli.model.crystallinity import bragg_peak
from hmc_cli.neighbours.cell import deform
from hmc_cli.potentials.evaluator import GUIDE, TRUE, WITHIN, Guide
from tests.engine.measurements.test_order import clusters, global_q
from tests.engine.models import (
    ALL_AUTO,
    BENT,
    BOOST,
    DODECAHEDRON,
    LEANING,
    MW,
    ROD,
    all_pairs,
    assert_forces_match,
    assert_matches_all_pairs,
    evaluate,
    fluid,
    nearest_image,
    parameters,
    shaken,
    tetrahedral,
)
from tests.engine.slow_sums import all_triplets, only_charges, slow_of
from tests.potentials.test_split_forces import NEAR, forces_of, near_share


def random_cell(seed, width, longest=1.5):
    rng = np.random.default_rng(seed)
    box = (np.eye(3) + np.tril(rng.uniform(-0.7, 0.7, (3, 3)), -1)) * rng.uniform(1, longest, 3)
    return box * width / Cell(box).widths.min()


def shear(simulation, seed, size=0.02):
    changes = np.random.default_rng(seed).uniform(-size, size, 6)
    deform(simulation.state.box, simulation.state.positions, tuple(changes + np.repeat([1, 0], 3)))
    return simulation


@settings(max_examples=12)
@given(
    st.integers(0, 999),
    st.sampled_from([5.4, 8.0, 13.0, 40.0]),
    st.sampled_from([{}, {"species": 3}, {"species": 2, "shape": BENT, "molecules": 20}]),
    st.integers(1, 2),
)
def test_lennard_jones(seed, width, keys, threads):
    box = random_cell(seed, width)
    count = min(400, int(0.2 * Cell(box).volume))
    # A force that jumped at the cutoff would, now and then, be rounded to the other side in float32.
    simulation = shaken(fluid(count, box, truncation="force-shifted", **keys), threads, amplitude=0.25)
    for step in range(3):
        assert_matches_all_pairs(simulation)
        evaluate(shear(simulation, seed + step))


@pytest.mark.parametrize("shape", [DODECAHEDRON, LEANING], ids=["dodecahedron", "leaning"])
def test_both_tiers_of_lists_stay_complete_while_the_cell_shears(shape):
    simulation = shaken(fluid(700, 13 * shape, truncation="force-shifted"), amplitude=0.3)
    simulation.system.set_guide(Guide(None, 0.0, NEAR, BOOST))
    forces_of(simulation, GUIDE)
    for _ in range(5):
        forces_of(shear(simulation, 1, 0.03), WITHIN)
        assert_forces_match(simulation, all_pairs(simulation, weight=near_share))


def test_a_liquid_has_the_same_energy_in_a_dodecahedron_as_in_a_cube():
    blocks = []
    for shape in (np.eye(3), DODECAHEDRON):
        chain = Chain(parameters(fluid(400, (400 / 0.82) ** (1 / 3) * shape), 1.2, warmup=300, **ALL_AUTO))
        chain.warm_up(300)
        blocks.append(chain.sample(1500)["potential_energy"].reshape(30, -1).mean(axis=1) / 400)
    error = np.sqrt(np.var(blocks, axis=1, ddof=1).sum() / 30)
    assert error < 0.003
    assert np.mean(blocks[0]) == pytest.approx(np.mean(blocks[1]), abs=4 * error)


def test_wrapping_keeps_the_unwrapped_positions():
    simulation = shaken(fluid(30, 8 * LEANING))
    simulation.state.positions[:] += simulation.rng.uniform(-30, 30, 90)
    before = unwrapped_centres(simulation.state)
    state = evaluate(simulation).state
    assert unwrapped_centres(state) == pytest.approx(before)
    assert (abs(state.cell.fractions(state.positions.reshape(-1, 3)) - 0.5) <= 0.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_triplets(seed):
    box = random_cell(seed, 4.0)
    simulation = shaken(tetrahedral(int(0.3 * Cell(box).volume), box), amplitude=0.3)
    slow = all_triplets(MW, simulation.state.positions.reshape(-1, 3), box)
    assert simulation.state.observed[ENERGY] == pytest.approx(slow, rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("accuracy", [1e-4, 1e-8], ids=["by sums", "by Fourier transforms"])
@pytest.mark.parametrize("seed", range(3))
def test_charges(seed, accuracy):
    bodies = fluid(41, random_cell(seed, 7.0, 1.2), species=2, shape=ROD, molecules=15)
    simulation = shaken(only_charges(bodies, (1, -1), accuracy=accuracy, anisotropic=True), amplitude=0.3)
    for _ in range(2):
        (energy, forces, scale), state = slow_of(simulation), simulation.state
        assert state.observed[ENERGY] == pytest.approx(energy, abs=accuracy * scale)
        for kind, tolerance in ((TRUE, 30 * accuracy), (GUIDE, 0.02)):  # As in a rectangular cell.
            simulation.evaluate(kind)
            missed = state.forces[: forces.size] - forces.ravel()
            assert np.abs(missed).max() < tolerance * (1 + np.abs(forces).max())
        evaluate(shear(simulation, seed))


@pytest.mark.slow
def test_charges_that_meet_the_other_way_round_from_their_molecules():
    """Two upright rods, whose centres are just over half the width apart and whose tips are in range."""
    box, rod = [[6, 0, 0], [0, 6, 0], [2.5, 2.5, 4]], np.array([[0, 0, -0.3], [0, 0, 0.3]])
    bodies = fluid(2, box, species=2, shape=rod, molecules=2)
    simulation = shaken(only_charges(bodies, (1, -1), accuracy=1e-8))
    simulation.state.positions[:6] = 3, 3, 1, 3, 3, 3.02
    simulation.state.orientations[:] = 0.5**0.5, 0, 0.5**0.5, 0  # A rod lies along its own x.
    energy, _, scale = slow_of(evaluate(simulation))
    assert simulation.state.observed[ENERGY] == pytest.approx(energy, abs=1e-8 * scale)


def fcc_in(vectors, copies):
    """The lattice of nearest neighbours at 1.1, in a cell of these vectors in half edges of its cube."""
    cell = np.array(vectors) * copies
    points = np.indices((49, 49, 49)).reshape(3, -1).T - 24
    fractions = points @ np.linalg.inv(cell)
    inside = (points.sum(axis=1) % 2 == 0) & (abs(fractions - 0.5 + 1e-6) < 0.5).all(axis=1)
    box = np.linalg.cholesky(cell @ cell.T) * 1.1 / 2**0.5
    return fractions[inside] @ box, box


def test_one_crystal_in_two_cells_has_one_energy_and_one_order():
    found = []
    for points, box in (fcc_in(2 * np.eye(3), 4), fcc_in([[0, 1, 1], [1, 0, 1], [1, 1, 0]], 6)):
        simulation = shaken(fluid(len(points), box))
        simulation.state.positions[:] = points.ravel()
        observed = evaluate(simulation).state.observed / len(points)
        found.append([observed[ENERGY], observed[VIRIAL], global_q(points, box, 1.3)])
        assert clusters(points, box, 1.3)[0] == len(points)
        assert bragg_peak(points, Cell(box)) > 0.8
    assert found[1] == pytest.approx(found[0], rel=1e-11)
    assert found[1][2] == pytest.approx(0.574524, abs=1e-6)


def test_pairs_are_counted_in_the_shells_that_fit():
    simulation = shaken(fluid(60, 8 * LEANING), amplitude=0.5)
    sites, cell = simulation.state.positions.reshape(-1, 3), simulation.state.cell
    measured = PairDistribution(simulation.parameters.system, 4.0)
    measured.add(sites.ravel(), cell, 1)
    lengths = np.linalg.norm(nearest_image(sites[:, None] - sites, cell.box), axis=2)
    shells = 4 / 3 * np.pi * np.diff(measured.edges**3) / cell.volume
    expected = np.histogram(lengths[lengths > 0], measured.edges)[0] / (60 * 59 * shells)
    assert measured.sums[0, 0] == pytest.approx(expected * (measured.edges[1:] < cell.widths.min() / 2))
