"""Specs with a `[free_energy]`, and runs whose answers are known."""

import json
import math

import numpy as np
import pytest
from scipy import integrate

import hmc_cli
from hmc_cli.chain.chain import Chain
from hmc_cli.resolve.runs import resolve
from hmc_cli.spec.loading import parse_spec
from hmc_cli.spec.sweep import expand
from hmc_cli.storage.reader import open_run

FIXED = ("run.until=", "run.moves=3000")
SMALL = ("system.species.A.count=32", "system.cutoff=1.5", "run.warmup=200")
FLUID = ("system.crystal=", "free_energy.phases=liquid", "ensemble.pressure=", *FIXED)
slow = pytest.mark.slow


@pytest.fixture
def found(example, tmp_path):
    def call(name, *overrides):
        hmc_cli.run(example(name, *overrides), tmp_path / "runs", jobs=1)
        return hmc_cli.free_energy(tmp_path / "runs")

    return call


def test_two_phases_are_two_runs_with_their_own_starts(example):
    spec = example("melting", "ensemble.barostat=anisotropic", 'sweep."ensemble.temperature"=[0.8, 0.9]')
    runs = sorted(expand(parse_spec(spec.to_toml(), spec.source)), key=lambda run: run.name)
    assert [run.name for run in runs[:2]] == [
        f"melting_T-0.8_phases-{each}_r1" for each in ("crystal", "liquid")
    ]
    crystal, liquid = (resolve(run.spec, None) for run in runs[:2])
    assert (len(runs), crystal.system.crystal, crystal.barostat) == (4, "fcc", "anisotropic")
    assert (liquid.system.needs_melting, liquid.barostat) == (True, "isotropic")


@pytest.mark.parametrize(("crystal", "phase"), [("fcc", "crystal"), ("", "liquid")])
def test_an_empty_table_means_the_phase_of_the_start(example, crystal, phase):
    spec = example("melting", "free_energy.phases=", f"system.crystal={crystal}")
    assert resolve(parse_spec(spec.to_toml(), spec.source), None).free_energy.phase == phase


def test_the_wavelength_is_de_broglies(resolved):
    run = resolved("scheme1", "free_energy.phases=liquid", "ensemble.temperature=300 K")
    metres = 6.62607015e-34 / math.sqrt(2 * math.pi * 39.948 * 1.66053907e-27 * 1.380649e-23 * 300)
    assert run.free_energy.wavelength * run.units.length == pytest.approx(metres * 1e9)


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("kob-andersen", ["free_energy={}"], "a mixture of A and B"),
        ("spce", ["free_energy={}"], "molecules (water)"),
        ("scheme1", ["free_energy.phases=crystal"], "needs a crystal to start from"),
        ("melting", ['free_energy.phases=["crystal", "gas"]'], "free_energy.phases: must be one of"),
        ("melting", ["free_energy="], "run.until.free_energy: this run does not measure it"),
        ("coexistence", ["free_energy={}"], "bias.density: [free_energy]"),
        ("emt", ["free_energy={}", "system.guide=exact"], "system.guide: [free_energy]"),
        ("harmonic", ["free_energy.phases=liquid"], "the oscillator has no liquid"),
    ],
)
def test_a_fault_is_named(resolved, refusal, name, overrides, message):
    assert message in refusal(resolved, name, *overrides)


def test_the_oscillator_is_exact(found):
    (state,) = found(
        "harmonic", "free_energy.wavelength=0.5", "system.spring_constant=3", "run.moves=500"
    ).states
    width = integrate.quad(lambda x: math.exp(-3 * x**2 / 2), -np.inf, np.inf)[0]
    assert state.helmholtz.mean == pytest.approx(-math.log(width / 0.5))


def test_the_ideal_gas_is_exact(found, hmc, tmp_path):
    found("melting", *SMALL, *FLUID, "system.species.A.epsilon=0", "system.density=0.5")
    (state,) = json.loads(hmc("free-energy", "runs", "--format", "json").stdout)["states"]
    exact = -math.log(64.0**32 / math.factorial(32)) / 32
    assert (state["helmholtz"]["mean"], state["gibbs"]["mean"]) == pytest.approx((exact, exact + 1), abs=1e-6)
    for style in "table", "csv", "markdown", "latex":
        assert "liquid" in hmc("free-energy", "runs", "--format", style).stdout
    assert hmc("free-energy", "runs", "--plots", "figures").returncode == 0


def test_the_energy_of_a_spec_with_two_phases_is_that_of_its_start(hmc, configs):
    found = json.loads(hmc("energy", configs / "melting.toml", "--format", "json").stdout)
    assert found["energy_per_particle"] < -7  # A perfect crystal's.


def test_a_run_without_the_table_is_refused(hmc, configs):
    hmc("run", configs / "harmonic.toml", "--set", "run.moves=10")
    done = hmc("free-energy", "harmonic.h5")
    assert done.returncode == 2 and "harmonic.h5: its spec has no [free_energy]" in done.stderr


def test_two_atoms_have_the_free_energy_of_their_integral(found, hmc):
    two = (
        "system.species.A.count=2",
        "system.cutoff=1.4",
        "system.density=",
        "system.box=2.8",
        "run.moves=12000",
    )
    (state,) = found("melting", *FLUID, *two, "ensemble.temperature=0.5", "run.warmup=200").states

    def mayer(r):
        return 4 * math.pi * r**2 * math.expm1(-8 * (r**-12 - r**-6 - 1.4**-12 + 1.4**-6))

    exact = -math.log(2.8**3 * (2.8**3 + integrate.quad(mayer, 0.01, 1.4)[0]) / 2) / 2
    (printed,) = json.loads(hmc("free-energy", "runs", "--format", "json").stdout)["states"]
    assert printed["helmholtz"] == {"mean": state.helmholtz.mean, "error": state.helmholtz.error}
    assert state.helmholtz.error < 0.01 and abs(state.helmholtz.mean - exact) < 3 * state.helmholtz.error


@pytest.mark.parametrize("phase", ["liquid", pytest.param("crystal", marks=slow)])
def test_the_ladder_resumes_bit_for_bit_anywhere(resolved, phase):
    run = resolved("melting", *SMALL, f"free_energy.phases={phase}", "system.density=0.9")
    whole, pieces = Chain(run), Chain(run)
    whole.warm_up(10_000)
    while not pieces.warmed_up:
        pieces.warm_up(247)
        pieces = Chain(run, 1, pieces.checkpoint())
    parts = [pieces.sample(13), Chain(run, 1, pieces.checkpoint()).sample(50)]
    for name, column in whole.sample(63).items():
        np.testing.assert_equal(np.concatenate([part[name] for part in parts]), column, name)


@slow
def test_a_crystal_has_the_published_free_energy(found):
    system = "system.species.A.count=256", "system.cutoff=2.7", "system.density=1.28"
    result = found("melting", *FIXED, *system, "ensemble={temperature=2}", "free_energy.phases=crystal")
    helmholtz = result.states[0].helmholtz
    assert json.loads(json.dumps(result.to_dict()))["checks"]["crystal"]["vibration"] < 0.15
    assert result.verdict == "consistent" and abs(helmholtz.mean - 3.10798) < 3 * helmholtz.error < 0.008


@slow
def test_a_crystal_that_melts_ends_its_run_early(found, tmp_path):
    hot = (
        "system.species.A.count=108",
        "system.cutoff=2",
        "ensemble.temperature=2",
        "free_energy.phases=crystal",
    )
    with pytest.warns(UserWarning, match="has left its phase"):
        result = found("melting", *hot, "run.warmup=200")
    assert "melted" in result.checks["crystal"].meaning and result.verdict == "inconclusive"
    assert open_run(tmp_path / "runs" / "melting.h5").moves < 1000


@slow
def test_a_crystal_that_only_its_cell_holds_up_is_not_consistent(found):
    bcc = "system.crystal=bcc", "system.species.A.count=250", "ensemble.temperature=0.5", "run.warmup=400"
    check = found("melting", *bcc, "free_energy.phases=crystal", "run.until=", "run.moves=50").checks[
        "crystal"
    ]
    assert check.status == "inconclusive" and "only the shape of its cell" in check.meaning
