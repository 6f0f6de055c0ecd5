"""The moments against a sum over all triplets, and the guide against the exact forces."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmc_cli.engine.simulation import Simulation
from hmc_cli.engine.systems.state import ENERGY, VIRIAL
from hmc_cli.potentials.evaluator import GUIDE, TRUE
from hmc_cli.resolve import memory
from tests.engine.models import LEANING, MW, example, parameters, shaken, tetrahedral
from tests.engine.slow_sums import all_triplets

TERMS = [MW, replace(MW, p=5.5, q=1.0, cos_theta=0.2), replace(MW, gamma=0.05, cos_theta=0.0)]


def forces_of(simulation, kind):
    simulation.evaluate(kind)
    return simulation.state.forces.copy()


def assert_guide_is_close(simulation):
    """Float32 has seven digits, and some are lost where the terms of a force cancel."""
    exact = forces_of(simulation, TRUE)
    assert forces_of(simulation, GUIDE) == pytest.approx(exact, abs=1e-4 * max(1.0, np.abs(exact).max()))


def assert_matches_all_triplets(simulation, term):
    state, forces = simulation.state, forces_of(simulation, TRUE)
    sites = state.positions.reshape(-1, 3)
    direction = simulation.rng.normal(size=sites.shape)

    def slope(shift, strain):
        ends = [
            all_triplets(term, sites * (1 + h * strain) + h * shift, state.box * (1 + h * strain))
            for h in (1e-6, -1e-6)
        ]
        return (ends[0] - ends[1]) / 2e-6

    assert state.observed[ENERGY] == pytest.approx(all_triplets(term, sites, state.box), rel=1e-11, abs=1e-12)
    assert forces @ direction.ravel() == pytest.approx(-slope(direction, 0), rel=1e-5, abs=1e-6)
    assert state.observed[VIRIAL] == pytest.approx(-slope(0, 1), rel=1e-5, abs=1e-6)
    assert_guide_is_close(simulation)


@settings(max_examples=15)
@given(
    st.integers(1, 90),
    st.sampled_from([(4.5, 4.5, 4.5), (3.7, 5.0, 8.0)]),
    st.sampled_from(TERMS),
    st.integers(1, 3),
)
def test_random_systems(count, box, term, threads):
    assert_matches_all_triplets(shaken(tetrahedral(count, np.array(box), term), threads, amplitude=0.2), term)


@pytest.mark.slow
def test_a_tilted_cell():
    assert_matches_all_triplets(shaken(tetrahedral(75, 5.5 * LEANING), 2, amplitude=0.2), MW)


@pytest.mark.parametrize("threads", [1, 3])
def test_copies_of_a_box_have_its_energy_and_forces(threads):
    """There are enough of them for several batches of tiles, and for blocks that a share never touches."""
    small = shaken(tetrahedral(57, 5.0), amplitude=0.2)
    large = Simulation(parameters(tetrahedral(64 * 57, 20.0)), threads)
    shifts = 5.0 * np.indices((4, 4, 4)).reshape(3, -1).T
    large.state.positions[:] = (shifts[:, None] + small.state.positions.reshape(-1, 3)).ravel()
    assert forces_of(large, TRUE) == pytest.approx(np.tile(forces_of(small, TRUE), 64), abs=1e-9)
    assert large.state.observed[ENERGY] == pytest.approx(64 * small.state.observed[ENERGY], rel=1e-11)
    assert_guide_is_close(large)


def test_the_skin_changes_no_bit():
    thin, thick = (Simulation(parameters(tetrahedral(500, 10.3))) for _ in range(2))
    shifts = thin.rng.uniform(-0.2, 0.2, 1500)
    for simulation, time_step in ((thin, 0.0), (thick, 0.3)):
        simulation.state.positions[:] += shifts
        simulation.forget()
        simulation.advance(simulation.sampler(time_step, 1), 0)
    assert thick.system.potential.search.listed_reach > thin.system.potential.search.listed_reach + 0.5
    np.testing.assert_equal(thin.state.forces, thick.state.forces)
    np.testing.assert_equal(thin.state.observed, thick.state.observed)


@pytest.mark.parametrize("spread", [0.0, 0.5], ids=["on one spot", "too dense"])
def test_a_collapse_is_a_blow_up_and_leaves_no_trace(spread):
    simulation = shaken(tetrahedral(200 if spread else 20, 8.0), amplitude=0.2)
    state, before = simulation.state, simulation.state.copy()
    collapsed = state.copy()
    collapsed.positions[:] = simulation.rng.uniform(0, spread, len(state.positions))
    simulation.probe(collapsed)
    assert not np.isfinite(collapsed.observed[ENERGY])
    np.testing.assert_equal(forces_of(simulation, GUIDE), before.forces)
    assert state.observed[ENERGY] == before.observed[ENERGY]


def test_the_bonds_count_towards_the_memory(monkeypatch):
    run = example("stillinger_weber", 1000)
    monkeypatch.setattr(memory, "memory_available", lambda: memory.memory_needed(6000))
    assert "6,000 atoms have 8,794 bonds" in memory.footprint_problem(run.system)
