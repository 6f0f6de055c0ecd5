import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmc_cli import analyze, load_spec, profile, run
from hmc_cli.api.findings import findings
from hmc_cli.model.targets import Finding, Look, Target, Until
from hmc_cli.report import progress
from hmc_cli.running.events import Advance
from hmc_cli.running.plan import Options, plan
from hmc_cli.running.queued import standing
from hmc_cli.running.runner import execute
from hmc_cli.running.stopping import Stop
from hmc_cli.running.until import LOOKS, Pursuit
from hmc_cli.storage.reader import open_run
from scripts.checks.run_files import unequal_datasets
from scripts.studies.until import modelled_coverage

ENERGY = "run.until.energy_per_particle"


@pytest.fixture
def aiming(oscillator):
    return lambda error, **more: load_spec(oscillator, {ENERGY: error, "run.moves": None} | more)


def executed(spec, path, listen=lambda event: None, stop=None, judge=findings):
    return execute(plan([spec], Path(path))[0], Options(1, None, False, judge=judge), stop or Stop(), listen)


def status(hmc, path):
    return json.loads(hmc("status", path, "--format=json").stdout)["runs"][0]


def test_a_run_ends_soon_after_all_its_errors_are_reached(hmc, aiming):
    spec = aiming(0.05, **{"order.X.kind": "position", "run.until.order.X": 0.01})
    (result,) = analyze(path := run(spec)).runs
    assert (result.verdict, result.complete) == ("consistent", True)
    assert result.observables["energy_per_particle"].error <= 0.05
    assert 0.007 < result.order["X"].error <= 0.01
    shown = status(hmc, path)
    assert (shown["status"], shown["until"]["met"]) == ("done", True)
    assert shown["until"]["targets"]["order.x"]["error"] == result.order["X"].error


def test_it_is_the_chain_of_a_fixed_length_and_pools_with_those(aiming, oscillator):
    ended = open_run(run(aiming(0.03), "until.h5"))
    fixed = open_run(run(load_spec(oscillator, {"run.moves": ended.moves}), "fixed.h5"))
    assert unequal_datasets(ended.path, fixed.path) == []
    assert ended.info.state_point == fixed.info.state_point


def test_a_run_that_is_stopped_or_killed_anywhere_ends_at_the_same_move(aiming):
    spec, copies = aiming(0.04), []

    def copy(*_):
        copies.append(shutil.copy("whole.h5", f"killed-{len(copies)}.h5"))

    def copying_judge(stored, keys):
        copy()
        return findings(stored, keys)

    assert executed(spec, "whole.h5", judge=copying_judge).status == "done"
    assert len(copies) >= 3
    for path in (copies[0], *copies[-2:]):
        assert unequal_datasets(run(spec, path), Path("whole.h5")) == []

    for _ in range(100):
        stop, blocks = Stop(), []

        def stop_after_six_blocks(event, stop=stop, blocks=blocks):
            blocks += [event] if isinstance(event, Advance) and event.phase == "sampling" else []
            if len(blocks) == 6:
                stop.expire()

        if executed(spec, "stopped.h5", stop_after_six_blocks, stop).status != "stopped":
            break
    assert unequal_datasets(Path("stopped.h5"), Path("whole.h5")) == []
    assert open_run("stopped.h5").until == open_run("whole.h5").until


def test_only_a_smaller_target_extends_a_finished_run(aiming):
    path = run(aiming(0.03, **{"run.until.heat_capacity": 1}), "run.h5")
    before = path.read_bytes()
    for error in (0.03, 0.1):
        assert executed(aiming(error), path).status == "unchanged"
        assert standing(plan([aiming(error)], path)[0]) == "finished"
    assert path.read_bytes() == before
    assert standing(plan([aiming(0.01)], path)[0]) == "to do"
    assert unequal_datasets(run(aiming(0.01), path), run(aiming(0.01), "direct.h5")) == []


def test_targets_can_be_added_to_a_run_and_removed(aiming, oscillator):
    path = run(load_spec(oscillator, {"run.moves": 5000}))
    assert open_run(run(aiming(0.1), path)).moves == 5000
    assert executed(aiming(0.1), path).status == "unchanged"
    assert analyze(run(aiming(0.01), path)).runs[0].observables["energy_per_particle"].error <= 0.01
    plain = open_run(run(load_spec(oscillator, {"run.moves": 100_000}), path))
    assert (plain.moves, plain.until) == (100_000, None)


def test_a_run_that_is_out_of_moves_says_how_many_it_lacks_and_can_go_on(hmc, aiming, oscillator):
    done = hmc("run", oscillator, f"--set={ENERGY}=0.01", "--set=run.moves=3000", "--quiet")
    assert done.returncode == 0
    lacking = int(done.stderr.partition("it would need about ")[2].split()[0].replace(",", ""))
    assert "not met: it would need about" in hmc("status", "well.h5").stdout
    direct = run(aiming(0.01), "direct.h5")
    assert 0.5 < (3000 + lacking) / open_run(direct).moves < 1.5
    assert unequal_datasets(run(aiming(0.01)), direct) == []


@pytest.mark.parametrize("time_step", [1e-5, 50.0], ids=["creeping", "all rejected"])
def test_a_stuck_run_does_not_pass_for_converged(aiming, time_step):
    with pytest.warns(UserWarning, match="not met .* inconclusive"):
        path = run(aiming(0.1, **{"trajectory.time_step": time_step, "run.moves": 3000}))
    (result,) = analyze(path).runs
    assert result.observables["energy_per_particle"].error < 0.1
    assert result.moves == 3000


def test_a_violated_run_reaches_its_error_and_warns(hmc, configs):
    done = hmc("run", configs / "laplace.toml", f"--set={ENERGY}=0.01", "--set=run.moves=", "--quiet")
    assert done.returncode == 0
    assert "violated, so the results are biased" in done.stderr
    assert status(hmc, "laplace.h5")["until"]["met"]


def test_progress_and_status_show_the_error_and_the_time_left(hmc, aiming, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", (0, 0))
    stop, log = Stop(), progress.Log()

    def listen(event):
        log(event)
        if isinstance(event, Advance) and event.done > 5000:
            stop.expire()

    outcome = executed(aiming(0.002), "run.h5", listen, stop)
    line = capsys.readouterr().err.splitlines()[-1]
    for text in (line, hmc("status", "run.h5").stdout, f"{outcome.text} left"):
        assert all(
            part in text for part in (" of about ", "energy_per_particle +- 0.0", "(aim 0.002)", "left")
        )
    assert status(hmc, "run.h5")["until"]["seconds_left"] > 0


def test_a_walker_says_that_it_is_learning_and_ends_by_its_profile(hmc, oscillator, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", (0, 0))
    walker = {"order.x.kind": "position", "bias.x.range": [0, 4], "trajectory.time_step": 0.3}
    spec = load_spec(oscillator, walker | {"run.until.profile": "0.2 kT", "run.moves": None})
    stop, log = Stop(), progress.Log()

    def stop_in_learning(event):
        log(event)
        if isinstance(event, Advance) and event.phase == "learning":
            stop.expire()

    assert "stopped while learning its bias" in executed(spec, "run.h5", stop_in_learning, stop).text
    assert ": learning its bias, " in capsys.readouterr().err
    assert "learning its bias" in hmc("status", "run.h5").stdout

    found = profile(run(spec, "run.h5"), along="x")
    assert found.verdict == "consistent"
    assert found.largest_error <= 0.2
    assert status(hmc, "run.h5")["until"]["targets"]["profile"]["error"] == found.largest_error


def test_each_run_of_a_pool_ends_by_its_own_target(aiming):
    paths = run(aiming(1, **{f"sweep.{ENERGY}": [0.03, 0.01]}), jobs=2)
    errors = [analyze(path).runs[0].observables["energy_per_particle"].error for path in paths]
    assert errors[1] <= 0.01 < errors[0] <= 0.03


def test_a_run_without_targets_loads_no_analysis(oscillator):
    code = "import sys, hmc_cli; hmc_cli.run(sys.argv[1]); sys.exit('hmc_cli.analysis' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, oscillator]).returncode == 0


def test_one_lucky_look_does_not_end_a_run():
    def pursuit(*found):
        looks = tuple(Look(moves, {"x": each}) for moves, each in zip((1000, 1200), found, strict=True))
        return Pursuit(Until({"x": Target(1.0, "")}, looks), 10**6)

    good = Finding(0.9, 500)
    assert pursuit(Finding(1.05, 400), good).met_at(1200)
    assert not pursuit(Finding(1.2, 400), good).met_at(1200)
    assert not pursuit(Finding(0.9, 400, "stuck"), good).met_at(1200)
    for latest in (Finding(1.01, 500), Finding(0.9, 60), Finding(0.9, 500, "stuck"), Finding()):
        assert not pursuit(good, latest).met_at(1200)


@given(st.sampled_from(LOOKS[:40]), st.none() | st.floats(0, 1e300), st.integers(1, 10**7), st.data())
def test_the_next_look_does_not_depend_on_where_a_run_resumes(moves, error, more, data):
    pursuit = Pursuit(Until({"x": Target(1e-3, "")}, (Look(moves, {"x": Finding(error)}),)), moves + more)
    due = pursuit.next_look(moves)
    assert moves < due <= pursuit.forecast(moves).moves <= pursuit.most
    assert pursuit.next_look(data.draw(st.integers(moves, due))) == due


def test_errors_cover_the_truth_where_the_rule_ends_a_series():
    assert 0.60 <= modelled_coverage(correlation=0.9, error=0.2, seeds=400) <= 0.76
