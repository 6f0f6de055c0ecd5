"""What every registered potential must do, tried on the `example.toml` in its folder.

Each check is a function of that folder's name, so that the broken twins go through the very same code.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from hmc_cli.chain.chain import Chain
from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import ENERGY, VIRIAL
from hmc_cli.potentials.evaluator import GUIDE, TRUE
from hmc_cli.potentials.lennard_jones import evaluator as lennard_jones
from hmc_cli.potentials.lennard_jones.tables import STRENGTH
from hmc_cli.potentials.registry import POTENTIALS
from tests.engine.models import example, follow

MANY = 40  # Copies of an example: enough sites to be sorted into clusters and shared among threads.
BLOCKS = 50
LIMIT = 5  # Standard errors. With so many blocks, chance exceeds it once in 100,000 times.

# A calculator's energy is its user's, and far too slow for these checks. `tests/calculators` has its own.
COMPILED = [folder for folder in POTENTIALS if not example(folder).system.calculator]
every_potential = pytest.mark.parametrize("folder", COMPILED)


@cache
def thermal_state(folder):
    run = replace(example(folder, MANY), warmup=30)
    chain = Chain(replace(run, trajectory=replace(run.trajectory, time_step="auto", steps=5)))
    chain.warm_up(run.warmup)
    return chain.checkpoint()


def many_particles(folder, threads=1, cpus=None):
    """In a configuration from a short run, with the true forces computed."""
    simulation = Simulation(example(folder, MANY), threads, cpus)
    for name in ("positions", "orientations"):
        getattr(simulation.state, name)[:] = thermal_state(folder)[name]
    simulation.evaluate(TRUE)
    return simulation


def turned(orientations, angles):
    """About each molecule's own axes."""
    if not len(orientations):
        return orientations
    rotations = Rotation.from_quat(np.roll(orientations, -1, axis=1)) * Rotation.from_rotvec(angles)
    return np.roll(rotations.as_quat(), 1, axis=1)


def slope(simulation, shifts=0.0, angles=0.0, strain=0.0):
    """Of the energy without its tail, by central differences."""
    state, step, ends = simulation.state, 1e-7, []
    start = state.copy()
    for h in (step, -step, 0.0):
        state.positions[:] = start.positions * (1 + h * strain) + h * shifts
        state.box[:] = start.box * (1 + h * strain)
        state.orientations[:] = turned(start.orientations, h * angles * np.ones((len(state.orientations), 3)))
        simulation.evaluate(TRUE)
        tail = sum(parts.get("tail_energy", 0.0) for parts in simulation.system.energies().values())
        ends.append(state.observed[ENERGY] - tail)
    return (ends[0] - ends[1]) / (2 * step)


def assert_close(forces, expected, tolerance, fault):
    assert np.linalg.norm(forces - expected) < tolerance * np.linalg.norm(expected), fault


@every_potential
def test_the_forces_are_the_gradient(folder):
    simulation = many_particles(folder)
    forces, coordinates = simulation.state.forces.copy(), len(simulation.state.positions)
    directions = simulation.rng.normal(size=(4, len(forces)))
    slopes = [slope(simulation, each[:coordinates], each[coordinates:].reshape(-1, 3)) for each in directions]
    assert_close(directions @ forces, -np.array(slopes), 1e-4, "the forces are not the gradient")
    simulation.evaluate(GUIDE)
    assert_close(simulation.state.forces, forces, 0.02, "the guide is far from the forces")


@every_potential
def test_the_virial_is_the_response_to_a_strain(folder):
    simulation = many_particles(folder)
    energy, virial = simulation.state.observed[[ENERGY, VIRIAL]]
    parts = [part for term in simulation.system.energies().values() for part in term.values()]
    assert sum(parts) == pytest.approx(energy, rel=1e-12), "the parts do not add up"
    assert virial == pytest.approx(-slope(simulation, strain=1.0), rel=1e-5), "the virial is wrong"


@pytest.mark.parametrize("folder", [folder for folder in COMPILED if example(folder).system.periodic])
def test_a_translation_changes_nothing(folder):
    simulation = many_particles(folder)
    state, before = simulation.state, simulation.state.copy()
    state.positions.reshape(-1, 3)[:] += 0.37, -21.3, 5.9
    simulation.evaluate(TRUE)
    # A mesh tells one place from another, within its accuracy.
    assert state.observed[ENERGY] == pytest.approx(before.observed[ENERGY], rel=1e-4), "the place matters"
    assert_close(state.forces, before.forces, 1e-4, "the place matters")


@every_potential
def test_like_particles_may_change_places(folder):
    simulation = many_particles(folder)
    model, state, before = simulation.parameters.system, simulation.state, simulation.state.copy()
    kinds = model.particle_kinds if model.periodic else np.zeros(model.particles)
    order = np.arange(model.particles)
    for kind in np.unique(kinds):
        order[kinds == kind] = simulation.rng.permutation(order[kinds == kind])
    # The forces have a row for each particle, and then the torques one for each molecule.
    molecules = order[: len(state.orientations)]
    rows = np.concatenate([order, model.particles + molecules])
    state.positions[:] = before.positions.reshape(model.particles, -1)[order].ravel()
    state.orientations[:] = before.orientations[molecules]
    simulation.evaluate(TRUE)
    assert state.observed[ENERGY] == pytest.approx(before.observed[ENERGY], rel=1e-10), "the labels matter"
    assert_close(state.forces, before.forces.reshape(len(rows), -1)[rows].ravel(), 1e-5, "the labels matter")


@every_potential
def test_a_trajectory_retraces_itself(folder):
    simulation = many_particles(folder)
    simulation.evaluate(GUIDE)
    run, state, start = simulation.parameters, simulation.state, simulation.state.copy()
    there_and_back = []
    for _ in range(2):
        there_and_back.append(follow(simulation, 3 * run.system.safe_time_step(run.temperature), 10)["work"])
        state.momenta[:] *= -1
    missed = state.positions - start.positions
    if run.system.periodic:
        missed = state.cell.minimum_image(missed.reshape(-1, 3))
    # Only the order of float32 sums may differ between the two ways.
    assert np.abs(missed).max() < 1e-5, "it ends in another place"
    assert_close(state.momenta, start.momenta, 1e-4, "it ends with other momenta")
    assert sum(there_and_back) == pytest.approx(0, abs=1e-3)


@cache
def metropolis_energies(folder, moves=15_000):
    """Random moves of one particle at a time, which ask the potential for nothing but its energy."""
    run, rng = example(folder), np.random.default_rng(0)
    simulation = Simulation(run)
    state, measuring = simulation.state, simulation.sampler(0.0, 0)
    centres, energy, energies = state.positions.reshape(run.system.particles, -1), np.inf, []
    for particle in rng.integers(len(centres), size=moves + 1000):
        size, before = rng.choice([0.15, 0.5, 1.5]), (centres.copy(), state.orientations.copy())
        centres[particle] += size * rng.normal(size=centres.shape[1])
        if particle < len(state.orientations):
            quaternion = state.orientations[particle] + size * rng.normal(size=4)
            state.orientations[particle] = quaternion / np.linalg.norm(quaternion)
        simulation.forget()
        simulation.advance(measuring, 0)
        if state.observed[ENERGY] < energy + run.temperature * rng.exponential():
            energy = state.observed[ENERGY]
        else:
            centres[:], state.orientations[:] = before
        energies.append(energy)
    return energies[-moves:]


def errors_from_metropolis(folder, run):
    chain = Chain(run)
    chain.warm_up(run.warmup)
    series = chain.sample(2000)["potential_energy"], metropolis_energies(folder)
    ours, theirs = (np.reshape(each, (BLOCKS, -1)).mean(axis=1) for each in series)
    return abs(stats.ttest_ind(ours, theirs).statistic)


@every_potential
def test_the_mean_energy_is_that_of_metropolis(folder):
    assert errors_from_metropolis(folder, example(folder)) < LIMIT


@every_potential
def test_the_mean_energy_of_hot_momenta_is_not(folder):
    """The paper's Scheme III. If it passes for right, the example is too thin or too slow to show a fault."""
    run = example(folder)
    hot = replace(run.momenta, temperature=2 * run.temperature, rotational_temperature=2 * run.temperature)
    verlet = replace(run.trajectory, integrator="velocity-verlet", corrected=False)
    assert (
        errors_from_metropolis(folder, replace(run, momenta=hot, trajectory=verlet, rule="standard")) > LIMIT
    )


@every_potential
def test_threads_share_the_work(folder):
    alone, in_turn, at_once = (many_particles(folder, *team) for team in ((1, 1), (3, 1), (3, 2)))
    totals = [ENERGY, VIRIAL]
    assert at_once.state.observed[totals] == pytest.approx(alone.state.observed[totals], rel=1e-10), "threads"
    assert_close(at_once.state.forces, alone.state.forces, 1e-5, "threads change the forces")
    for simulation in (in_turn, at_once):
        simulation.evaluate(GUIDE)
        follow(simulation, simulation.parameters.system.safe_time_step(simulation.parameters.temperature), 5)
    np.testing.assert_equal(at_once.snapshot(), in_turn.snapshot())


@every_potential
def test_a_chain_resumes_bit_for_bit(folder):
    run = replace(example(folder, MANY), warmup=30)
    run = replace(run, trajectory=replace(run.trajectory, steps=5))
    chain = Chain(run, 1, thermal_state(folder))
    for _ in range(4):
        resumed = Chain(run, 1, chain.checkpoint())
        np.testing.assert_equal(resumed.sample(5), chain.sample(5), "the resumed chain differs")


def strong_forces(evaluator, patch, team):
    evaluator.force_tables[:, STRENGTH] *= 1.001


def undeclared_tail(evaluator, patch, team):
    patch("energies", lambda self: {"pair_energy": self.pair_energy + self.tail_energy})


def one_site_mislabelled(evaluator, patch, team):
    evaluator.search.site_species[-1] ^= 1


def forces_that_age(evaluator, patch, team):
    patch("expect_displacement", lambda self, *_: strong_forces(self, patch, team))


def tail_for_each_thread(evaluator, patch, team):
    evaluator.tail *= team.shares


def no_checkpoint(evaluator, patch, team):
    patch("checkpoint", lambda self: {})


TWINS = [
    (strong_forces, test_the_forces_are_the_gradient, "not the gradient"),
    (undeclared_tail, test_the_virial_is_the_response_to_a_strain, "virial is wrong"),
    (one_site_mislabelled, test_like_particles_may_change_places, "labels matter"),
    (forces_that_age, test_a_trajectory_retraces_itself, "it ends"),
    (tail_for_each_thread, test_threads_share_the_work, "threads"),
    (no_checkpoint, test_a_chain_resumes_bit_for_bit, "resumed chain differs"),
]


@pytest.mark.parametrize(("spoil", "check", "fault"), TWINS, ids=[twin[0].__name__ for twin in TWINS])
def test_a_broken_twin_of_lennard_jones_fails(monkeypatch, spoil, check, fault):
    thermal_state("lennard_jones")  # It is kept, and so must come from the sound potential.
    build = lennard_jones.build

    def build_twin(term, model, team):
        evaluator = build(term, model, team)
        spoil(evaluator, lambda name, method: monkeypatch.setattr(type(evaluator), name, method), team)
        return evaluator

    monkeypatch.setattr(lennard_jones, "build", build_twin)
    with pytest.raises(AssertionError, match=fault):
        check("lennard_jones")


def test_a_well_is_seen_to_have_a_place():
    with pytest.raises(AssertionError, match="place matters"):
        test_a_translation_changes_nothing("harmonic")
