import json

import numpy as np
import pytest

from hmc_cli.analysis.kernel import Oscillator, balance
from hmc_cli.analysis.series import Series
from tests.analysis.oracle import sample

OTHER_MOMENTA = [(2.0, "maxwell-boltzmann"), (1.0, "laplace"), (1.0, "uniform")]


@pytest.mark.parametrize("settings", [(1.0, "maxwell-boltzmann", "standard"), *OTHER_MOMENTA])
def test_valid_schemes_balance_and_keep_boltzmann(settings):
    result = balance(Oscillator(1.0, *settings))
    assert result.max_relative_residual < 1e-10
    assert result.energy(result.stationary) == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize(("t2", "law"), OTHER_MOMENTA)
def test_invalid_schemes_have_the_energy_that_sampling_finds(t2, law):
    result = balance(Oscillator(1.0, t2, law, "standard"))
    runs = sample(1000, 300, t2=t2, law=law, rule="standard")
    assert result.max_relative_residual > 0.5
    for name, exact in (
        ("potential_energy", result.energy(result.stationary)),
        ("accepted", result.acceptance),
    ):
        sampled = Series.of(np.concatenate([run.rows[name] for run in runs])).estimate()
        assert abs(sampled.mean - exact) < 3 * sampled.error < 0.01
    assert abs(result.energy(result.stationary) - 0.5) > 0.05


def test_the_transition_densities_are_the_papers():
    """From x = 0, forward is P(x'/dt) exp(-x'^2 dt^2 / 8) and reverse is P(x'/dt - x' dt / 2)."""
    oscillator, x = Oscillator(0.7, 1.0, "laplace", "standard"), np.linspace(-3, 3, 13)

    def law(p):
        return np.exp(-np.sqrt(2) * abs(p)) / np.sqrt(2) / 0.7

    assert np.exp(oscillator.log_transition(0 * x, x)) == pytest.approx(
        law(x / 0.7) * np.exp(-(x**2) * 0.49 / 8)
    )
    assert np.exp(oscillator.log_transition(x, 0 * x)) == pytest.approx(law(x / 0.7 - 0.35 * x))


def test_a_short_step_diffuses_at_the_temperature_of_the_momenta():
    result = balance(Oscillator(0.04, 1.5, "uniform", "standard"))
    assert result.energy(result.stationary) == pytest.approx(0.75, abs=1e-3)


def test_uniform_momenta_confine_one_chain():
    """With a step of 1, no move that starts or ends beyond |x| = 2 sqrt(3) has both momenta in range."""
    result = balance(Oscillator(1.0, 1.0, "uniform"))
    confined = np.exp(-(result.x**2) / 2) * (abs(result.x) < 2 * np.sqrt(3))
    assert result.energy(result.reachable) == pytest.approx(result.energy(confined), abs=3e-4)


def test_the_command_reports_in_the_specs_units(hmc, tmp_path):
    (tmp_path / "well.toml").write_text(
        """
        system = {kind = "harmonic", spring_constant = "400 kJ/mol/nm^2", mass = "4 g/mol"}
        ensemble.temperature = "300 K"
        momenta.temperature = "600 K"
        trajectory = {time_step = "0.1 ps", steps = 1}
        acceptance.rule = "standard"
        run.moves = 1
        """
    )
    figures = json.loads(hmc("balance", "well.toml", "--format", "json", "--plots", "out").stdout)
    assert figures["stationary_energy"] == pytest.approx(0.8 * 300 * 0.00831446, rel=1e-4)
    assert (figures["unit"], figures["verdict"]) == ("kJ/mol", "violated")
    assert (tmp_path / "out" / "balance.png").stat().st_size > 10_000


def test_the_command_names_what_it_cannot_compute(hmc, configs):
    settings = "--set", "trajectory.steps=3", "--set", "momenta.persistence=0.5"
    done = hmc("balance", configs / "harmonic.toml", *settings)
    assert done.returncode == 2
    assert "trajectory.steps" in done.stderr
    assert "momenta.persistence" in done.stderr
    assert "system.kind" in hmc("balance", configs / "scheme1.toml").stderr
    biased = hmc("balance", configs / "umbrella.toml", "--set", "sweep=", "--set", "bias.x.centre=1")
    assert "remove [bias]" in biased.stderr
