"""Each check on an independent sampler: silent on a valid chain, and raised by the fault that it is for."""

import copy
import json
from dataclasses import replace

import numpy as np
import pytest

from hmc_cli.analysis import statistics
from hmc_cli.analysis.summary import summarize_log, summarize_run
from tests.analysis.oracle import long_sample, sample

pytestmark = pytest.mark.filterwarnings("error")

VALID = [
    {},
    {"t2": 2.0},
    {"law": "laplace"},
    {"law": "uniform", "particles": 3, "step": 0.5},
    {"persistence": 0.9, "step": 1.5},
    {"particles": 30, "step": 1.2},
    {"step": 1.9},
]


@pytest.fixture(scope="module")
def healthy():
    return sample(5000)[0]


@pytest.fixture
def run(healthy):
    return copy.deepcopy(healthy)


def with_status(result, status):
    return {name for name, check in result.checks.items() if check.status == status}


@pytest.mark.parametrize("settings", VALID, ids=str)
def test_valid_samplers_are_consistent(settings):
    verdicts = [run.summary().verdict for run in sample(3000, 10, **settings)]
    assert "violated" not in verdicts
    assert verdicts.count("consistent") >= 9


def test_the_observables_of_the_oscillator_are_exact_within_errors():
    found = long_sample(10_000, particles=4).summary().observables
    exact = {"energy_per_particle": 0.5, "configurational_temperature": 1.0, "heat_capacity": 1.0}
    assert found.keys() == exact.keys()
    for name, value in exact.items():
        assert abs(found[name].mean - value) < 3 * found[name].error < 0.05


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [({"t2": 2.0}, "momenta.temperature"), ({"law": "laplace"}, "Laplace"), ({"law": "uniform"}, "uniform")],
)
def test_the_standard_rule_is_violated_by_other_momenta(settings, remedy):
    result = long_sample(20_000, rule="standard", **settings).summary()
    assert result.verdict == "violated"
    assert {"bounded", "acceptance_rule", "configurational_temperature"} <= with_status(result, "violated")
    assert result.checks["momenta_translation"].status == "consistent"
    assert remedy in result.checks["bounded"].remedy


def test_the_verdict_ignores_what_the_run_claims_to_be(run):
    run.info = replace(run.info, scheme="III", rule="standard", jacobian=False, flip=False)
    assert run.summary().verdict == "consistent"
    broken = sample(2000, t2=2.0, rule="standard")[0]
    broken.info = replace(broken.info, scheme="II", rule="general")
    assert broken.summary().verdict == "violated"


def test_a_wrong_rule_is_never_consistent_even_before_it_shows():
    result = sample(500, t2=1.01, rule="standard")[0].summary()
    assert result.verdict != "consistent"
    assert result.checks["bounded"].status == "consistent"


@pytest.mark.parametrize(("flip", "verdict"), [(True, "consistent"), (False, "violated")])
def test_a_missing_flip_breaks_time_reversal(flip, verdict):
    runs = sample(5000, 8, persistence=0.9, flip=flip, particles=100, step=0.6, steps=3)
    histograms = sum(run.histograms for run in runs)
    check = summarize_run([run.source for run in runs], runs[0].info, histograms).checks["time_reversal"]
    assert check.status == verdict
    assert ("momenta.flip" in check.remedy) != flip


def test_stale_forces_show_in_the_moves_after_a_rejection():
    result = long_sample(8000, particles=10, step=0.8, stale_force=True).summary()
    assert result.verdict == "violated"
    assert result.checks["previous_outcome"].status == "violated"


def test_harder_states_after_a_rejection_are_no_alarm():
    check = long_sample(10_000, step=1.5, persistence=0.9).summary().checks["previous_outcome"]
    after = check.numbers
    assert after["median_delta_h_after_rejection"] > 3 * abs(after["median_delta_h_after_acceptance"])
    assert check.status == "consistent"


def test_momenta_at_another_temperature_than_stated(run):
    run.info = replace(run.info, momentum_temperature=1.2)
    assert with_status(run.summary(), "violated") == {"momenta_translation"}


def test_momenta_of_another_law_than_stated(run):
    run.info = replace(run.info, distribution="laplace")
    assert "Laplace law" in run.summary().checks["momenta_translation"].meaning


def test_the_cutoff_is_allowed_for_in_the_configurational_temperature(run):
    run.rows["force_squared"] *= 1.3
    run.rows["force_squared"][::2] = np.nan
    assert with_status(run.summary(), "violated") == {"configurational_temperature"}
    run.info = replace(run.info, cutoff_bias=0.1)
    assert run.summary().verdict == "consistent"


def test_states_that_bounded_momenta_cannot_reach_are_no_violation():
    result = long_sample(20_000, law="uniform", step=1.4, start=0).summary()
    assert result.observables["energy_per_particle"].mean < 0.48  # |x| cannot exceed 2.5.
    assert result.verdict == "inconclusive"
    assert "Bounded momenta" in result.checks["configurational_temperature"].meaning


def test_a_heavy_tailed_normalization_abstains():
    result = long_sample(20_000, particles=40, step=1.3).summary()
    assert result.checks["normalization"].status == "abstained"
    assert result.checks["normalization"].numbers["z"] > 0
    assert result.verdict == "consistent"


def test_a_transient_is_inconclusive_until_it_is_discarded():
    run = sample(4000, step=0.3, start=40, warmup=0)[0]
    assert run.summary().verdict == "inconclusive"
    assert "drift" in with_status(run.summary(), "inconclusive")
    run.rows = {name: values[500:] for name, values in run.rows.items()}
    assert run.summary().verdict == "consistent"


def test_a_stuck_chain_is_inconclusive():
    result = sample(1000, step=3.0, steps=5, particles=5)[0].summary()
    assert result.checks["stuck"].numbers["longest_rejection_streak"] == 1000
    assert result.verdict == "inconclusive"


@pytest.mark.parametrize(
    ("every", "accepted", "verdict"),
    [(500, False, "consistent"), (5, False, "inconclusive"), (500, True, "violated")],
)
def test_proposals_that_blew_up(run, every, accepted, verdict):
    for name, value in {"delta_h": np.nan, "work": np.inf, "exponent": np.inf, "accepted": accepted}.items():
        run.rows[name][::every] = value
    assert run.summary().checks["non_finite"].status == verdict


def test_one_accepted_move_with_no_way_back_is_a_violation(run):
    run.rows["work"][np.flatnonzero(run.rows["accepted"])[7]] = np.inf
    assert with_status(run.summary(), "violated") == {"acceptance_rule"}


def test_rounding_error_in_an_exact_integrator_is_not_a_bias():
    assert summarize_log("", np.full(1000, 1e-13), np.ones(1000, bool), 1.0).verdict == "consistent"
    assert summarize_log("", np.full(1000, 1e-3), np.ones(1000, bool), 1.0).verdict == "violated"


@pytest.mark.parametrize(("kt", "verdict"), [(2.5, "consistent"), (1.0, "violated"), (8.0, "violated")])
def test_a_log_is_consistent_only_at_its_own_temperature(healthy, kt, verdict):
    result = summarize_log("", 2.5 * healthy.rows["delta_h"], healthy.rows["accepted"], kt)
    assert result.checks["acceptance_rule"].status == result.verdict == verdict


def test_a_log_of_only_the_accepted_moves_is_violated(healthy):
    kept = healthy.rows["accepted"]
    assert summarize_log("", healthy.rows["delta_h"][kept], kept[kept], 1.0).verdict == "violated"


@pytest.mark.parametrize("moves", [0, 1, 2, 3, 4, 5, 30, 199])
def test_too_few_moves_are_inconclusive_and_valid_json(moves):
    entry = json.loads(json.dumps(sample(moves)[0].summary().to_dict(), allow_nan=False))
    assert (entry["moves"], entry["verdict"]) == (moves, "inconclusive")


def test_reading_in_pieces_changes_no_average(healthy, monkeypatch):
    whole = healthy.summary()
    monkeypatch.setattr(statistics, "_PIECE", 97)
    pieces = healthy.summary()
    for name, value in whole.observables.items():
        assert (pieces.observables[name].mean, pieces.observables[name].error) == pytest.approx(
            (value.mean, value.error)
        )
    for name in "bounded", "normalization", "stuck", "acceptance_rule":
        assert pieces.checks[name].numbers == pytest.approx(whole.checks[name].numbers)
