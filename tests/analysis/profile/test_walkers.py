"""Profiles from walkers, on samples whose distribution is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli.analysis.checks import equilibrium, walking
from hmc_cli.analysis.profile.combine import combine
from hmc_cli.analysis.profile.windows import Ensemble, Window
from hmc_cli.analysis.series import Series
from hmc_cli.analysis.statistics import Statistics
from hmc_cli.analysis.walks import WalkBuilder
from hmc_cli.model.learned_bias import LearnedBias, outside_wall
from hmc_cli.model.order import Range
from tests.analysis.profile.test_profile_statistics import EXACT, profile, scores, windows
from tests.analysis.profile.walkers import diffusing, hopping, nucleating, run_of, walker

FLAT = LearnedBias({"x": Range(0, 4)}, {"x": np.arange(5.0)}, np.zeros(5), {})


def by_default(runs, along="x"):
    return combine(runs, [along], [None], [None], Ensemble(1.0, None, {}), [])


def walk_of(run):
    return Window.survey(run, ["order/x", "potential_energy"], 500).walk


@given(st.lists(st.integers(0, 4), min_size=2, max_size=40), st.integers(1, 9))
def test_passages_are_counted_across_pieces(values, piece):
    arrivals = []
    for move, value in enumerate(values):
        end = -1 if value <= 1 else 1 if value >= 3 else 0
        if end and (not arrivals or end != arrivals[-1][1]):
            arrivals.append((move, end))
    builder = WalkBuilder(FLAT, len(values))
    for start in range(0, len(values), piece):
        builder.extend(start, {"order/x": np.array(values[start : start + piece], float)})
    walk = builder.finish()
    assert list(zip(walk.arrivals["x"], walk.stays("x")[1], strict=True)) == arrivals


def test_walkers_and_windows_combine():
    rng = np.random.default_rng(0)
    runs = [walker(rng, "low", ends=(0, 3)), walker(rng, "middle", ends=(2, 5)), *windows(1, range(5, 9))]
    found = profile(runs)
    assert found.verdict == "consistent"
    assert np.abs(scores(found)).max() < 4
    assert found.error.max() <= found.largest_error * (1 + 1e-9) < 1
    assert by_default(runs[:2]).edges[0][[0, -1]] == pytest.approx([0, 5])
    assert by_default(runs).edges[0][-1] > 7


def test_another_temperature_and_a_surface():
    run = walker(np.random.default_rng(1), moves=20_000, passages=100)
    found = combine([run], ["x", "y"], [12, 4], [(0, 6), (0, 2)], Ensemble(1.0, None, {}), [])
    assert np.abs((found.free_energy - EXACT[:, None] - EXACT[:4] + 2 * EXACT[0]) / found.error).max() < 4
    warm = profile([run], temperature=1.1)
    assert warm.free_energy[-1] == pytest.approx(profile([run]).free_energy[-1] / 1.1, abs=0.2)
    short = walker(np.random.default_rng(1), passages=15)
    assert profile([short], temperature=1.1).checks["reweighting"].status == "consistent"
    assert profile([short], temperature=0.001).checks["reweighting"].status == "inconclusive"


@pytest.mark.parametrize("motion", [diffusing, hopping])
def test_error_bars_hold_after_few_passages(motion):
    rng = np.random.default_rng(2)
    found = [profile([walker(rng, moves=3000, passages=16, motion=motion)]) for _ in range(40)]
    found = [each for each in found if each.checks["passages"].numbers["passages"] >= 10]
    covered = np.array([np.mean(np.abs(scores(each)) < 1) for each in found])
    assert abs(covered.mean() - 0.68) < 3 * covered.std() / np.sqrt(len(found))
    assert sum(each.verdict != "consistent" for each in found) <= 1
    # Between the ends it is 2 / sqrt(passages), and a run that stops on its error needs it to be steady.
    ratios = [each.largest_error * np.sqrt(each.checks["passages"].numbers["passages"]) / 2 for each in found]
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)
    assert np.std(ratios) < 0.17


def test_passages_count_together():
    rng = np.random.default_rng(3)
    runs = [walker(rng, str(n), moves=2000, passages=6) for n in range(4)]
    alone = profile(runs[:1]).checks["passages"]
    assert alone.status == "inconclusive"
    assert alone.numbers["moves_needed"] > 2000 * 10 / alone.numbers["passages"]
    assert profile(runs).verdict == "consistent"
    assert "idle has not yet" in profile([*runs, walker(rng, "idle", 200, 0.01)]).checks["passages"].meaning


def test_a_gap_between_ranges():
    rng = np.random.default_rng(4)
    found = profile([walker(rng, "low", ends=(0, 2)), walker(rng, "high", ends=(4, 6))])
    assert "gap between low and high" in found.checks["overlap"].meaning


@pytest.mark.parametrize(("when", "words"), [(1.0, "seems trapped: it reached the high"), (0.5, "once")])
def test_a_trapped_walker(when, words):
    def motion(rng, moves, passages):
        free = diffusing(rng, moves * 6 // 10, passages)
        return np.insert(free, int(when * len(free)), rng.uniform(0.97, 1, moves - len(free)))

    assert words in profile([walker(np.random.default_rng(5), motion=motion)]).checks["passages"].meaning


@pytest.mark.parametrize("fault", [{"hidden": 1.5}, {"tilt": 0.5}])
def test_a_walker_in_another_hidden_state(fault):
    rng = np.random.default_rng(6)
    sound, other = walker(rng, "sound", 20_000, 100), walker(rng, "other", 20_000, 100, **fault)
    assert "differ in" in profile([sound, other]).checks["walkers"].meaning
    assert profile([other, *windows(7)]).checks["walkers"].status == "inconclusive"
    assert walking.replicas([walk_of(sound), walk_of(other)]).status == "inconclusive"
    assert walking.replicas([walk_of(sound), walk_of(walker(rng))]).status == "consistent"


@pytest.mark.parametrize("hidden", [np.linspace(0, 3, 8000), 2.0 * (np.arange(8000) > 6400)])
def test_energy_that_changes_at_a_given_place(hidden):
    run = walker(np.random.default_rng(8), hidden=hidden)
    assert "the energy at" in run.checks["drift"].meaning
    assert profile([run]).verdict == "inconclusive"


@pytest.mark.parametrize(("last", "status"), [(0.15, "consistent"), (0.01, "inconclusive")])
def test_acceptance_that_collapses(last, status):
    rng = np.random.default_rng(9)
    accepted = Series.of(rng.random(8000) < np.where(np.arange(8000) < 7500, 0.4, last))
    statistics = Statistics(8000, 1, {"accepted": accepted}, walks=[walk_of(walker(rng))])
    assert equilibrium.stuck(statistics).status == status


def test_the_barrier_is_unbiased_and_its_error_holds():
    rng = np.random.default_rng(10)
    found = [by_default([nucleating(rng, moves=2500, passages=25)], "n") for _ in range(16)]
    z = np.array([(each.nucleation.barrier - 15) / each.nucleation.barrier_error for each in found])
    assert abs(z.mean()) < 3 / 4
    assert 0.5 < z.std() < 1.5
    assert all(each.largest_error >= each.nucleation.barrier_error for each in found)
    assert np.mean([each.nucleation.critical_size for each in found]) == pytest.approx(27, abs=1.5)
    assert np.isnan(by_default([nucleating(rng, high=22)], "n").nucleation.barrier)


def test_solid_that_presses_against_its_wall():
    run = nucleating(np.random.default_rng(11))
    usual = np.median(run.columns(["outside/n"]).read(0, 4000)["outside/n"])
    pressed = nucleating(np.random.default_rng(11), most_outside=usual)
    assert by_default([run], "n").verdict == "consistent"
    assert "one nucleus" in by_default([pressed], "n").checks["runs"].meaning


def test_the_tightest_wall_defines_the_profile():
    """The solid outside grows with x, so that each wall by itself gives another profile."""
    rng, runs = np.random.default_rng(12), []
    x, solid = rng.uniform(0, 4, 60_000), rng.uniform(0, 10, 60_000)
    solid += 2 * x
    for most, part in (10.0, slice(0, None, 2)), (30.0, slice(1, None, 2)):
        kept = rng.random(30_000) < np.exp(-outside_wall(solid[part], most))
        columns = {
            "order/x": x[part][kept],
            "outside/x": solid[part][kept],
            "potential_energy": x[part][kept],
        }
        runs.append(
            run_of(str(most), columns, replace(FLAT, most_outside={"x": most}), order={"x": "python"})
        )
    found = combine(runs, ["x"], [4], [(0, 4)], Ensemble(1.0, None, {}), [])
    room = 10 + 0.5 * np.sqrt(np.pi / 2) - 2 * found.centres
    assert np.abs((found.free_energy + np.log(room / room[0])) / found.error).max() < 4
