"""Real runs under a learned bias, from their specs to their verdicts."""

import json

import numpy as np
import pytest

import hmc_cli
from scripts.studies.walkers import DOUBLE_WELL, OSCILLATOR, deviations, profile_after


@pytest.mark.parametrize("system", [OSCILLATOR, pytest.param(DOUBLE_WELL, marks=pytest.mark.slow)])
def test_the_profile_is_right_to_20_kt(system, tmp_path):
    found = profile_after(system, tmp_path, {"run.seed": 0, "run.moves": 4 * system.short})
    assert found.verdict == hmc_cli.analyze(tmp_path, discard="auto").runs[0].verdict == "consistent"
    assert np.ptp(found.free_energy) > 19
    assert np.abs(np.divide(*deviations(system, found))).max() < 4


def test_the_thermometer_allows_for_few_passages(tmp_path):
    """Its whole signal is the time spent at the high end, and this walker has spent little there."""
    profile_after(OSCILLATOR, tmp_path, {"run.seed": 28, "run.moves": 14_400})
    assert abs(hmc_cli.analyze(tmp_path).runs[0].checks["configurational_temperature"].numbers["z"]) < 3


@pytest.mark.filterwarnings("ignore:.*detailed balance")
def test_a_broken_rule_is_violated(tmp_path):
    hot = {"run.seed": 0, "run.moves": 5000, "momenta.temperature": 1.5, "acceptance.rule": "standard"}
    assert profile_after(OSCILLATOR, tmp_path, hot).verdict == "violated"


def test_the_report_of_two_walkers_and_a_window(hmc, configs, tmp_path):
    physical = {
        "system.spring_constant": "250 kJ/mol/nm^2",
        "system.mass": "10 g/mol",
        "ensemble.temperature": "300.680872 K",  # Which makes the natural length 1 A.
        "run.moves": 8000,
    }
    walkers = {"bias.x": {"range": ["0 A", "3 A"]}, "sweep": {"replicas": 2}}
    window = {"bias.x": {"centre": "1 A", "width": "0.5 A"}, "sweep": None, "ensemble.temperature": "330 K"}
    paths = hmc_cli.run(
        hmc_cli.load_spec(configs / "umbrella.toml", physical | walkers), tmp_path / "w", jobs=1
    )
    (pooled,) = hmc_cli.analyze(paths).runs
    assert (pooled.verdict, pooled.checks["replicas"].status) == ("consistent", "consistent")

    found = json.loads(hmc("profile", *paths, "--along=x", "--format=json", "--plots=figures").stdout)
    assert found["centres"] == pytest.approx(0.003 + 0.006 * np.arange(50))
    assert found["windows"][0]["ranges"] == {"x": [0, 0.3]}
    assert sum(each["passages"]["x"] for each in found["windows"]) == found["checks"]["passages"]["passages"]
    assert max(found["error"]) <= found["largest_error"] * (1 + 1e-9)
    assert (tmp_path / "figures" / "walkers.png").stat().st_size > 5000

    hot = hmc_cli.run(hmc_cli.load_spec(configs / "umbrella.toml", physical | window), tmp_path / "hot.h5")
    printed = hmc("profile", hot, *paths, "--along=x", "--temperature=300.680872", "--strict")
    assert (printed.returncode, "Passages" in printed.stdout) == (0, True)
