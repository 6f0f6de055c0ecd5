import json
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import hmc_cli
from hmc_cli.analysis.series import Series
from hmc_cli.analysis.settling import common_settling_point, settling_point, slow_quantities
from hmc_cli.analysis.statistics import Source

MOVES, SEEDS = 5000, 100
TIME = np.arange(MOVES)


def noise(seed, memory=0.8):
    """An AR(1) series of zero mean and unit variance."""
    kicks = np.random.default_rng(seed).normal(size=MOVES + 500)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], kicks)[500:]


@pytest.mark.parametrize("memory", [0.0, 0.8, 0.97])
def test_a_settled_series_is_kept_whole(memory):
    points = [settling_point(Series.of(noise(seed, memory))) for seed in range(SEEDS)]
    assert points.count(0) >= 0.98 * SEEDS


@pytest.mark.parametrize(
    ("transient", "most_cut"),
    [(10 * np.exp(-TIME / 50), 500), (5 * np.exp(-TIME / 300), 1500), (15.0 * (TIME < 3000), 3500)],
    ids=["quick", "slow", "change of phase"],
)
def test_error_bars_cover_the_truth_once_a_transient_is_cut(transient, most_cut):
    points, scores = [], []
    for seed in range(SEEDS):
        values = noise(seed) + transient
        if (point := settling_point(Series.of(values))) is not None:
            estimate = Series.of(values[point:]).estimate()
            points.append(point)
            scores.append(estimate.mean / estimate.error)
    assert len(points) >= 0.95 * SEEDS
    assert np.median(points) < most_cut
    assert np.mean(np.abs(scores) < 2) > 0.954 - 3 * np.sqrt(0.954 * 0.046 / SEEDS)
    assert abs(np.mean(scores)) < 0.5  # A bias of half an error bar costs 3 % of coverage.


@pytest.mark.parametrize(
    "drift", [10 * TIME / MOVES, 3 * np.log(TIME + 10), 100 * np.exp(-TIME / 30) + 5 * TIME / MOVES]
)
def test_a_series_that_never_settles_has_no_settling_point(drift):
    points = [settling_point(Series.of(noise(seed) + drift)) for seed in range(SEEDS)]
    assert points.count(None) >= 0.95 * SEEDS


def test_the_volume_counts_as_well_as_the_energy():
    def point(volume):
        rows = {"potential_energy": noise(1), "volume": noise(2) + volume}
        source = Source(MOVES, lambda start, stop: {name: row[start:stop] for name, row in rows.items()})
        return common_settling_point(slow_quantities(source))

    assert point(0.0) == 0
    assert 1000 <= point(20.0 * (TIME < 1000)) <= 2000
    assert point(TIME / 100) is None


@given(st.lists(st.sampled_from([0.0, 0.1, -3.0, 1e30, np.nan, np.inf]), max_size=60), st.integers(1, 30))
def test_any_series_keeps_a_fifth_of_its_values(values, repeats):
    assert (settling_point(Series.of(np.repeat(values, repeats))) or 0) <= 0.81 * len(values) * repeats


def test_a_log_is_cut_where_it_settles_or_else_is_inconclusive(hmc, tmp_path):
    def audit(energy):
        rows = np.column_stack([0 * TIME, 1 + 0 * TIME, noise(1) + energy])
        np.savetxt(tmp_path / "log", rows, "%g", header="delta_h accepted energy")
        done = hmc("audit", "log", "--energy=energy", "--discard=auto", "--format=json")
        return json.loads(done.stdout)["runs"][0]

    settled = audit(15.0 * (TIME < 1000))
    assert 1000 <= settled["discarded"] == MOVES - settled["moves"] <= 2000
    assert settled["checks"]["drift"]["status"] == "consistent"
    # The drift check's first fifth and second half have the same mean here.
    drifting = audit(100 * np.exp(-TIME / 30) + 5 * TIME / MOVES)
    assert (drifting["discarded"], drifting["checks"]["drift"]["status"]) == (0, "inconclusive")


def test_each_run_gets_its_own_cut_and_the_report_says_so(hmc, example, tmp_path, refusal):
    warm = hmc_cli.run(example("harmonic", "run.moves=5000"), tmp_path / "warm.h5")
    cold = shutil.copy(warm, tmp_path / "cold.h5")
    with h5py.File(cold, "r+") as file:
        file["moves/potential_energy"][:] += 20 * np.exp(-TIME / 100)
    cut, whole = hmc_cli.analyze(cold, warm, discard="auto").runs
    assert cut.discarded > whole.discarded == 0
    energy = cut.observables["energy_per_particle"]
    assert abs(energy.mean - 0.5) < 3 * energy.error
    assert cut.to_dict() == hmc_cli.analyze(cold, discard=cut.discarded).runs[0].to_dict()
    assert f"first {cut.discarded:,} moves" in hmc("analyze", cold, "--discard", "AUTO").stdout
    assert "Left out" in hmc("analyze", cold, warm, "--discard", "auto").stdout
    assert [hmc("analyze", cold, "--discard", bad).returncode for bad in ("-1", "half")] == [2, 2]
    assert '"auto"' in refusal(hmc_cli.analyze, cold, discard="half")
