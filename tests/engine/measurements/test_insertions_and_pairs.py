"""Widom's energies against the whole energy with one more particle, and g(r) against a plain count."""

import numpy as np
import pytest

from hmc_cli.engine.measurements.insertions import Insertions
from hmc_cli.engine.measurements.pair_distribution import PairDistribution
from hmc_cli.engine.systems.state import ENERGY
from hmc_cli.model.cell import Cell
from tests.engine.models import BENT, LEANING, charged, evaluate, fluid, shaken, tetrahedral

TRUNCATIONS = "tail-corrected", "plain", "shifted", "force-shifted"
MIXTURE = {"species": 2, "shape": BENT}
BOX = 8.0, 8.5, 9.0


def with_charges(molecules, box=BOX):
    return charged(fluid(6, box, **MIXTURE, molecules=molecules), (0.5, -1), accuracy=1e-8)


@pytest.mark.parametrize(
    ("build", "name", "tolerance"),
    [
        *(
            (lambda n, cut=cut: fluid(29 + n, 6.0, species=2, truncation=cut), "B", 1e-9)
            for cut in TRUNCATIONS
        ),
        (lambda n: fluid(6, BOX, **MIXTURE, molecules=10 + n), "M", 1e-9),
        pytest.param(lambda n: tetrahedral(25 + n, 4.0), "A", 1e-9, marks=pytest.mark.slow),
        pytest.param(lambda n: with_charges(10 + n), "M", 1e-4, marks=pytest.mark.slow),
        (lambda n: fluid(6, 9 * LEANING, **MIXTURE, molecules=10 + n), "M", 1e-9),
        pytest.param(lambda n: with_charges(10 + n, 9 * LEANING), "M", 1e-4, marks=pytest.mark.slow),
    ],
)
def test_an_insertion_adds_what_one_more_particle_does(build, name, tolerance):
    for seed in range(4):
        larger, smaller = shaken(build(1), amplitude=0.2, seed=seed), shaken(build(0))
        centres, turns = larger.state.positions.reshape(-1, 3), larger.state.orientations
        guest = (len(turns) or len(centres)) - 1
        smaller.state.positions[:] = np.delete(centres, guest, axis=0).ravel()
        smaller.state.orientations[:] = turns[:-1]
        evaluate(smaller)
        insertions = Insertions(smaller.parameters, smaller.parameters.system, smaller.system)
        sites = smaller.system.site_positions(smaller.state)
        (energy,) = insertions.energies(name, sites, smaller.state.box, centres[[guest]], turns[-1:].copy())
        expected = larger.state.observed[ENERGY] - smaller.state.observed[ENERGY]
        assert energy == pytest.approx(expected, abs=tolerance, rel=1e-9)


def test_pairs_are_counted_between_molecules_and_only_in_shells_that_fit():
    simulation = shaken(fluid(7, BOX, **MIXTURE, molecules=12), amplitude=0.5)
    model, box = simulation.parameters.system, simulation.state.box
    sites, measured = simulation.system.site_positions(simulation.state), PairDistribution(model, 4.2)
    measured.add(sites, Cell(box), 1)
    apart = sites.reshape(-1, 1, 3) - sites.reshape(-1, 3)
    lengths = np.linalg.norm(apart - box * np.round(apart / box), axis=2)
    fits = measured.edges[1:] <= 4 + 1e-9
    for row, (a, b) in enumerate([(0, 0), (0, 1), (1, 1)]):
        chosen = np.outer(model.site_species == a, model.site_species == b)
        chosen &= model.site_particles[:, None] != model.site_particles
        shells = 4 / 3 * np.pi * np.diff(measured.edges**3) / box.prod()
        expected = np.histogram(lengths[chosen], measured.edges)[0] / (chosen.sum() * shells)
        assert measured.sums[0, row] == pytest.approx(fits * expected)
    assert (measured.readings[0] == fits).all()


def test_an_ideal_gas_of_three_has_a_g_of_one():
    """With N^2 in place of N (N - 1), it would be two thirds."""
    gas = fluid(3, 6.0)
    gas.terms[0].sigma[:] = 75.0  # For wide bins.
    rng, measured = np.random.default_rng(0), PairDistribution(gas, 3.0)
    for move in range(1, 2001):
        measured.add(6 * rng.random(9), Cell(np.full(3, 6.0)), move)
    assert measured.stretch == 32
    assert (measured.readings.sum(axis=0) == 2000).all()
    assert measured.sums[:, 0, 1].sum() / 2000 == pytest.approx(1, abs=4 / (6000 * 0.46) ** 0.5)
