"""Each study passes the figures of the manual, and misses wrong ones. Nothing is sampled here."""

import sys
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from hmc_cli.analysis.observables import Observable
from scripts.checks.run_files import unequal_datasets
from scripts.studies import audit, free_energy, md_time_step, validate
from scripts.studies.expectations import all_hold
from scripts.studies.kept_runs import folder_for


def averages(verdict="consistent", **found):
    observables = {name: Observable(*measured, "reduced") for name, measured in found.items()}
    return SimpleNamespace(verdict=verdict, observables=observables, reference=None)


def status_of(monkeypatch, script, *arguments):
    monkeypatch.setattr(sys, "argv", ["script", *map(str, arguments)])
    with pytest.raises(SystemExit) as ended:
        script.main()
    return ended.value.code


def validation_of(monkeypatch, example, result):
    monkeypatch.setattr(validate.hmc_cli, "run", lambda *_, **__: None)
    monkeypatch.setattr(validate.hmc_cli, "analyze", lambda _: SimpleNamespace(runs=[result]))
    return status_of(monkeypatch, validate, example)


@pytest.mark.parametrize(
    ("energy", "verdict", "passes"),
    [
        ((-42.134, 0.003), "consistent", True),
        ((-42.10, 0.003), "consistent", False),
        ((-42.16, 0.003), "consistent", False),
        ((-42.134, 0.5), "consistent", False),
        ((np.nan, np.nan), "consistent", False),
        ((-42.134, 0.003), "inconclusive", False),
        ((-42.134, 0.003), "violated", False),
    ],
)
def test_the_validation_of_mw(monkeypatch, energy, verdict, passes):
    result = averages(verdict, density=(0.9971, 0.0002), energy_per_particle=energy)
    assert (validation_of(monkeypatch, "mw", result) == 0) == passes


@pytest.mark.parametrize(
    "case", [case for case in validate.CASES if case.expected], ids=lambda case: case.name
)
def test_every_row_is_judged(case):
    def holds(found):
        return all_hold(validate.Comparison(case.title, averages(**found), case.expected).figures())

    assert holds(case.expected)
    for name, (mean, error) in case.expected.items():
        assert not holds(case.expected | {name: (mean + 5 * error, error)})


def test_a_row_that_is_absent_is_a_miss(monkeypatch, tmp_path):
    assert validation_of(monkeypatch, "isokinetic", averages()) != 0  # It has no values of NIST's.
    assert validation_of(monkeypatch, "no-such-example", averages()) == 2
    monkeypatch.setattr(validate, "ICE", tmp_path / "absent")
    assert validation_of(monkeypatch, "tip4p-2005", averages()) != 0
    monkeypatch.setattr(free_energy, "PAIR_DISTRIBUTION", tmp_path / "absent")
    assert status_of(monkeypatch, free_energy, "pair_distribution") != 0


@pytest.mark.parametrize(
    ("femtoseconds", "lammps", "ours", "passes"),
    [
        (2.5, (-42.130, 0.007), -42.134, True),
        (2.5, (-42.130, 0.007), -42.16, False),
        (2.5, (-42.18, 0.007), -42.18, False),
        (2.5, (-42.130, 0.1), -42.134, False),
        (10, (-42.046, 0.006), -42.134, True),
        (10, (-42.130, 0.006), -42.134, False),
        (10, (-42.046, 0.006), -42.0, False),
    ],
)
def test_the_bias_of_the_time_step(femtoseconds, lammps, ours, passes):
    assert (
        all_hold(md_time_step.compare(md_time_step.MODELS["mw"], femtoseconds, lammps, (ours, 0.003)))
        == passes
    )


def test_the_shells_of_the_pair_distribution():
    def share_passing(change):
        draws = np.random.default_rng(0).normal(size=(500, 130))
        return np.mean([all_hold(free_energy.compare_shells(change(z))) for z in draws])

    assert share_passing(lambda z: z) > 0.98
    assert share_passing(lambda z: np.append(z[1:], 4.5)) == 0
    assert share_passing(lambda z: z + 1.5) == 0
    assert share_passing(lambda z: z / 3) == 0


@pytest.mark.parametrize(("error", "verdict"), [(3.0, "consistent"), (0.5, "inconclusive")])
def test_nucleation_runs_only_by_name_and_can_miss(monkeypatch, error, verdict):
    chosen = []
    monkeypatch.setattr(free_energy.expect, "run_studies", lambda studies, _: chosen.extend(studies))
    for names in [], ["nucleation"]:
        monkeypatch.setattr(sys, "argv", ["script", *names])
        free_energy.main()
        assert (free_energy.nucleation in chosen) == bool(names)

    found = SimpleNamespace(barrier=22.0, barrier_error=error, critical_size=189)
    monkeypatch.setattr(free_energy, "_walker", lambda *_: (Path(), 5.0))
    monkeypatch.setattr(free_energy, "_barrier", lambda _: (found, verdict))
    figures = free_energy.nucleation(Path())
    assert sum(not next(figures).holds for _ in range(3)) == 1


def reading(temperature, status, verdict=None):
    numbers = {"mean": temperature, "error": 0.003, "expected": 1.0, "rounding": 0.0}
    check = SimpleNamespace(status=status, numbers=numbers, figure="")
    return SimpleNamespace(verdict=verdict or status, moves=1500, checks={audit.THERMOMETER: check})


STEPS = [reading(1.004, "consistent"), reading(1.006, "consistent")]
STEPS += [reading(1.026, "violated"), reading(1.037, "violated")]


@pytest.mark.parametrize(
    ("changed", "passes"),
    [
        ({}, True),
        ({0: reading(1.004, "inconclusive")}, False),
        ({1: reading(0.99, "consistent")}, False),
        ({2: reading(1.026, "consistent")}, False),
        ({3: reading(1.037, "consistent", verdict="violated")}, False),
        ({3: reading(1.2, "violated")}, False),
    ],
)
def test_the_audit_of_time_steps(monkeypatch, changed, passes):
    results = (changed.get(n, result) for n, result in enumerate(STEPS))
    monkeypatch.setattr(audit, "lammps", lambda *_: Path("frames.dump"))
    monkeypatch.setattr(audit, "audited", lambda *_: next(results))
    assert (status_of(monkeypatch, audit, "time_step") == 0) == passes


def test_runs_are_kept_only_until_the_sampler_changes(tmp_path):
    def after_editing(name):
        (tmp_path / name).mkdir()
        (tmp_path / name / "module.py").write_text(f"# {name}")
        return folder_for("validation", tmp_path)

    assert after_editing("engine") == after_editing("report") != after_editing("chain")


def test_files_without_moves_are_not_called_equal(tmp_path):
    h5py.File(path := tmp_path / "empty.h5", "w").close()
    with pytest.raises(ValueError, match="no moves"):
        unequal_datasets(path, path)
