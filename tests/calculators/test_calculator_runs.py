"""Whole runs under a calculator."""

import json
from unittest import mock

import numpy as np
import pytest

import hmc_cli
from hmc_cli.chain.nested import training
from hmc_cli.chain.nested.fit import fit
from hmc_cli.chain.nested.move import NestedMove
from hmc_cli.storage.reader import open_run

BUILT_IN = {
    **dict.fromkeys(("kind", "calculator", "arguments")),
    "cutoff": "5.5 A",
    "truncation": "force-shifted",
    "species": {"Ar": {"count": 40, "sigma": "3.405 A", "epsilon": "0.0103 eV", "mass": "39.948 g/mol"}},
}
EXACT = {
    "system": {"guide": "exact"},
    "trajectory": {"time_step": "40 fs", "steps": 2},
    "run": {"warmup": 10},
}
slow = pytest.mark.slow


def analysed(spec):
    return hmc_cli.analyze(hmc_cli.run(hmc_cli.load_spec(spec), spec.with_suffix(".h5"))).runs[0]


def columns(path):
    run = open_run(path)
    return {name: run.read(name) for name in run.columns}


def errors_apart(a, b, name):
    a, b = a.observables[name], b.observables[name]
    return abs(a.mean - b.mean) / np.hypot(a.error, b.error)


def spoiled_fit(guide, *arguments):
    errors = fit(guide, *arguments)
    guide.splines[:] *= 0.8
    guide.triplets.weights[:] *= 0.8
    return errors


@pytest.mark.parametrize(
    ("fitting", "pressure", "moves"),
    [(fit, None, 400), pytest.param(spoiled_fit, "60 MPa", 4000, marks=slow)],
    ids=["as fitted", "spoiled"],
)
def test_any_guide_gives_the_exact_averages(argon, calls, fitting, pressure, moves):
    ensemble = {"pressure": pressure}
    with mock.patch.object(training, "fit", fitting):
        ours = analysed(argon(ensemble=ensemble, run={"moves": moves}))
    plain = analysed(argon("plain", system=BUILT_IN, ensemble=ensemble, run={"moves": 10_000}))
    assert ours.verdict == "consistent"
    assert errors_apart(ours, plain, "energy_per_particle") < 3
    assert errors_apart(ours, plain, "density" if pressure else "pressure") < 3
    assert moves < ours.calculator_calls == len(calls()) < 1.1 * moves + 100


@slow
def test_leaving_the_correction_out_is_violated(argon):
    with (
        mock.patch.object(training, "fit", spoiled_fit),
        mock.patch.object(NestedMove, "exponent", lambda *_: 0),
    ):
        assert analysed(argon(run={"moves": 400})).verdict == "violated"


@slow
def test_a_wrong_rule_on_the_guide_is_violated(argon):
    hot = {"momenta": {"temperature": "200 K"}, "acceptance": {"rule": "standard"}}
    assert analysed(argon(**hot, run={"moves": 400})).verdict == "violated"


@slow
def test_the_exact_guide_gives_the_exact_averages(argon):
    ours = analysed(argon(system={"guide": "exact"}, run={"moves": 600}))
    plain = analysed(argon("plain", system=BUILT_IN, run={"moves": 10_000}))
    assert max(errors_apart(ours, plain, name) for name in ("energy_per_particle", "pressure")) < 3


@slow
def test_a_window_on_the_energy_holds_the_exact_one(argon):
    bias = {
        "order": {"u": {"kind": "energy"}},
        "bias": {"u": {"centre": "-1.35 kJ/mol", "width": "0.05 kJ/mol"}},
    }
    with mock.patch.object(training, "fit", spoiled_fit):
        ours = analysed(argon(**bias, run={"moves": 800, "warmup": 400}))
    plain = analysed(argon("plain", system=BUILT_IN, **bias, run={"moves": 10_000}))
    assert errors_apart(ours, plain, "energy_per_particle") < 3
    assert ours.order["u"].mean == pytest.approx(ours.observables["energy_per_particle"].mean)


@pytest.mark.parametrize(
    ("fault", "call", "tables"),
    [
        ("raise", 90, {}),
        pytest.param("raise", 20, {}, marks=slow),
        pytest.param("kill", 90, {}, marks=slow),
        pytest.param("hang", 90, {}, marks=slow),
        pytest.param("signalled", 90, {}, marks=slow),
        pytest.param("kill", 300, EXACT, marks=slow),
    ],
)
def test_no_finished_call_is_lost(argon, calls, hmc, tmp_path, fault, call, tables):
    options = {} if fault == "raise" else {"timeout": 300}
    spec = argon(**tables)
    assert hmc("run", spec, "-o", "whole.h5").returncode == 0
    needed = len(calls())

    (tmp_path / "fault").write_text(f"{fault} {call}")
    assert hmc("run", spec, **options).returncode == {
        "raise": 1,
        "kill": -9,
    }.get(fault, 75)
    assert open_run(tmp_path / "argon.h5").fault() is None
    (tmp_path / "fault").unlink()
    assert hmc("run", spec).returncode == 0
    assert len(calls()) == needed + 1
    np.testing.assert_equal(columns(tmp_path / "argon.h5"), columns(tmp_path / "whole.h5"))
    assert not (tmp_path / "argon.work" / "calls.log").exists()
    (tmp_path / "argon.work" / "orbitals.h5").touch()
    assert not hmc_cli.analyze(tmp_path).errors


@slow
def test_energies_that_are_never_finite_end_the_run(argon, hmc, tmp_path):
    spec = argon()
    (tmp_path / "fault").write_text("nan 90")
    done = hmc("run", spec)
    assert done.returncode == 1 and "no finite energy" in " ".join(done.stderr.split())
    assert np.isfinite(columns(tmp_path / "argon.h5")["potential_energy"]).all()
    (tmp_path / "fault").unlink()
    assert hmc("run", spec).returncode == 0


@slow
def test_a_calculation_that_fails_is_a_rejection_and_too_many_leave_no_verdict(argon, tmp_path):
    (tmp_path / "fault").write_text("unconverged 5")
    result = analysed(argon(run={"moves": 250}))
    assert result.complete and result.checks["non_finite"].status == "inconclusive"


@slow
def test_a_changed_calculator_does_not_go_on(argon, hmc, tmp_path, monkeypatch):
    def extended():
        done = hmc("run", spec, "--set", "run.moves=70")
        return done.returncode, " ".join(done.stderr.split())

    spec = argon()
    assert hmc("run", spec).returncode == 0
    with monkeypatch.context() as patch:
        patch.setenv("STRENGTH", "1.01")
        status, text = extended()
        assert status == 2 and "now gives another energy" in text
    with (tmp_path / "model.py").open("a") as file:
        file.write("# edited\n")
    status, text = extended()
    assert status == 2 and "model.py has changed" in text
    assert open_run(tmp_path / "argon.h5").moves == 60


@slow
def test_noise_is_warned_of_and_leaves_no_verdict(argon, hmc):
    assert "noise of" in " ".join(hmc("run", argon(arguments={"noise": 0.01})).stderr.split())
    (result,) = json.loads(hmc("analyze", "argon.h5", "--format", "json").stdout)["runs"]
    assert result["checks"]["calculator_noise"]["status"] == "inconclusive"


@slow
def test_energy_and_audit_ask_the_calculator_itself(argon, hmc):
    spec = argon(output={"frames_every": 1})
    assert hmc("run", spec).returncode == hmc("export", "argon.h5", "-o", "argon.extxyz").returncode == 0
    audited, run = (
        json.loads(hmc(*command, "--format", "json").stdout)["runs"][0]["observables"]["energy_per_particle"]
        for command in (("audit", "argon.extxyz", "--spec", spec), ("analyze", "argon.h5"))
    )
    assert audited["mean"] == pytest.approx(run["mean"], rel=1e-4)

    last = {"start": "argon.h5", "density": None}
    ours, plain = (
        json.loads(hmc("energy", argon("last", system=system | last), "--format", "json").stdout)
        for system in ({}, BUILT_IN)
    )
    for name in "total_energy", "virial":
        assert ours[name] == pytest.approx(plain[name], rel=1e-4)
