"""The sum along a ladder, on samples of oscillators whose springs stiffen from 1 to 4."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from hmc_cli.analysis.free_energy.path import along
from hmc_cli.analysis.free_energy.state import einstein_crystal, guide_correction
from hmc_cli.model.free_energy import STAY

COORDINATES = 300
EXACT = COORDINATES / 2 * math.log(4)


def climbed(seed, sweeps=8, rungs=16, memory=0.0):
    """Each coordinate keeps `memory` of itself from one sample to the next, and so lags behind its rung."""
    rng, couplings = np.random.default_rng(seed), np.linspace(1, 2, rungs)
    visited = np.repeat(np.resize(np.append(couplings, couplings[::-1]), sweeps * rungs), STAY)
    x, squares = rng.normal(size=COORDINATES), []
    for coupling in visited:
        x = memory * x + rng.normal(0, math.sqrt((1 - memory**2) / (3 * coupling - 2)), COORDINATES)
        squares.append(x @ x / 2)
    return couplings, 4 * np.array(squares), np.array(squares)


@pytest.mark.parametrize(("sweeps", "memory"), [(4, 0.0), (12, 0.0), (8, 0.6)])
def test_the_error_covers_the_exact_answer(sweeps, memory):
    found = [along(*climbed(seed, sweeps, memory=memory)).free_energy for seed in range(80)]
    scores = np.array([(each.mean - EXACT) / each.error for each in found])
    assert abs(scores.mean()) < 3 / math.sqrt(80)
    assert scores.std() == pytest.approx(1, abs=3 / math.sqrt(160))


def test_a_lag_shows_as_hysteresis_and_mostly_cancels():
    path = along(*climbed(0, 100, memory=0.9))
    assert path.hysteresis > 5 and abs(path.free_energy.mean - EXACT) < path.hysteresis / 10


def test_a_climber_that_is_stuck_does_not_respond():
    couplings, model, reference = climbed(0)
    assert along(couplings, model, reference).response.mean == pytest.approx(1, abs=0.1)
    assert along(*climbed(0, memory=0.9995)).response.mean < 0.5
    assert along(couplings, 0 * model + 3, 0 * reference + 1).response.mean == 0


def test_a_gap_shows_in_the_overlap():
    assert along(*climbed(0, rungs=2)).overlap < 0.01 and along(*climbed(0)).overlap > 0.3


@given(st.integers(0, 2 * 16 * STAY - 1))
def test_only_whole_round_trips_count(more):
    couplings, *energies = climbed(1, 4)
    whole, longer = (along(couplings, *(each[: 2 * 16 * STAY + n] for each in energies)) for n in (0, more))
    assert whole.free_energy == longer.free_energy
    assert math.isnan(along(couplings, *(each[:more] for each in energies)).free_energy.mean)


def test_an_energy_that_does_not_exist_has_no_weight():
    couplings, model, reference = climbed(2)
    usual, model[0] = along(couplings, model, reference).free_energy, np.nan
    assert along(couplings, model, reference).free_energy.mean == pytest.approx(usual.mean, abs=usual.error)


def test_the_centre_of_two_atoms_on_springs_is_free():
    relative = integrate.quad(lambda r: 4 * math.pi * r**2 * math.exp(-7 * r**2 / 4), 0, np.inf)[0]
    assert einstein_crystal(2, 50.0, 7.0) == pytest.approx(-math.log(50.0 * relative / 2))


def test_the_step_from_a_guide_is_taken_at_the_volume_of_the_ladder():
    volumes, noise = np.random.default_rng(0).normal((100, 0), (2, 0.8), (20_000, 2)).T
    found, misfit = guide_correction(5 + 0.5 * (volumes - 101) + noise, volumes, 101)
    assert found.mean == pytest.approx(5 + 0.8**2 / 2, abs=0.03) and misfit == pytest.approx(0.8, rel=0.02)
