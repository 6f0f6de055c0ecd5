"""The volume of two ideal particles against its exact mean.

Each broken twin makes as many moves as the right sampler, so neither can pass on a wide error bar.
"""

import numpy as np
import pytest
from scipy import stats

from hmc_cli.engine.simulation import Simulation
from tests.engine.models import fluid, parameters, without_cores

BLOCKS = 50
LIMIT = 5  # Standard errors. With so many blocks, chance exceeds it once in 100,000 times.


def deviation(series, expected):
    means = np.reshape(series, (BLOCKS, -1)).mean(axis=1)
    return abs(means.mean() - expected) / stats.sem(means)


def gas_with_free_edges(extra_power, seed=1):
    """P V / kT for two ideal particles, and how far the logarithm of each edge drifts from the others'."""
    gas = fluid(2, 100.0, cutoff=1e-6)
    run = parameters(without_cores(gas), pressure=1e-6, barostat="anisotropic", seed=seed)
    simulation = Simulation(run)
    state, sampler = simulation.state, simulation.sampler(0.005, 1)
    simulation.volume_move.step = 2.0
    simulation.volume_move.power += extra_power
    volumes, drifts = [], []
    for _ in range(10 * BLOCKS):
        volumes.append(simulation.advance(sampler, 40)["volume"] * 1e-6)
        # Nothing holds the shape of a gas, and its volume does not depend on it.
        aspect = state.box / np.cbrt(state.box.prod())
        state.box[:] /= aspect
        state.positions.reshape(-1, 3)[:] /= aspect
        simulation.forget()
        drifts.append(np.log(aspect))
    return np.concatenate(volumes), np.transpose(drifts)


@pytest.mark.parametrize("extra_power", [0, -1, 1])
def test_edges_that_move_apart_give_an_ideal_gas_its_volume(extra_power):
    volumes, drifts = gas_with_free_edges(extra_power)
    # The density of V is V^N exp(-beta P V), whose mean is (N + 1) kT / P.
    assert (deviation(volumes, 3.0) < LIMIT) == (extra_power == 0)
    assert all(drift.std() > 0.5 and deviation(drift, 0.0) < LIMIT for drift in drifts)


@pytest.mark.parametrize("extra_power", [0, 1])
def test_overrelaxed_steps_that_follow_the_density_give_it_too(extra_power):
    """Leaving out the norm of their Gaussian would be a fault of half this size."""
    simulation = Simulation(parameters(without_cores(fluid(2, 100.0, cutoff=1e-6)), pressure=1e-6))
    move = simulation.volume_move
    move.step, move.stiffness, move.offset, move.fitted_volume = 2.0, 4.0, 3.5, 3e6
    move.power += extra_power
    volumes = simulation.advance(simulation.sampler(0.005, 1), 400 * BLOCKS)["volume"] * 1e-6
    assert (deviation(volumes, 3.0) < LIMIT) == (extra_power == 0)
