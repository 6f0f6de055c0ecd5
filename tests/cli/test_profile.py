"""`hmc profile`, from a spec to its report."""

import csv
import io
import json
import shutil

import numpy as np
import pytest
from scipy import special

import hmc_cli
from hmc_cli.spec.sweep import expand

PHYSICAL = {
    "system.spring_constant": "250 kJ/mol/nm^2",
    "system.mass": "10 g/mol",
    "ensemble.temperature": "300.680872 K",  # Which makes the natural length 1 A.
    "bias.x.width": "0.5 A",
    "sweep.bias.x.centre": {"from": "0 A", "to": "8 A", "count": 9},
    "run.warmup": 200,
    "run.moves": 6000,
}


@pytest.fixture(scope="module")
def study(configs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for run in expand(hmc_cli.load_spec(configs / "umbrella.toml", PHYSICAL)):
        hmc_cli.run(run.spec, folder / f"{run.name}.h5")
    return folder


def test_the_oscillator_out_to_20_kt(hmc, study):
    printed = hmc(
        "profile", study, "--along=X", "--bins=22", "--range", "0", "6.6 A", "--format=json", "--strict"
    )
    found, exact = json.loads(printed.stdout), -np.log(-np.diff(special.ndtr(-np.linspace(0, 6.6, 23))))
    assert (printed.returncode, found["verdict"], found["unit"], found["along"]) == (
        0,
        "consistent",
        "kT",
        ["x"],
    )
    assert found["centres"] == pytest.approx(0.015 + 0.03 * np.arange(22))
    lowest = found["free_energy"].index(0)
    assert np.abs((found["free_energy"] - exact + exact[lowest]) / found["error"]).max() < 4
    assert found["windows"][1]["bias"] == {"x": {"centre": 0.1, "width": 0.05}}
    assert all(window["effective_samples"] > 30 and window["overlap"] > 0.1 for window in found["windows"])


def test_a_gap_fails_a_strict_profile(hmc, study):
    printed = hmc("profile", *study.glob("*x-[0145]A*"), "--along=x", "--strict")
    assert printed.returncode == 1
    assert "Add a window at bias.x.centre = 0.25 nm." in printed.stdout


def test_every_format_and_the_plot(hmc, study, tmp_path):
    options = *study.glob("*x-[01]A*"), "--along=x", "--range", "-0.5", "0.2", "--bins=7", "--discard=auto"
    rows = list(csv.reader(io.StringIO(hmc("profile", *options, "--format=csv", "--plots=figures").stdout)))
    assert rows[:2] == [["x", "free_energy", "error"], ["-0.45", "", ""]]
    assert (tmp_path / "figures" / "profile.png").stat().st_size > 5000
    assert r"umbrella\_x-0A\_r1.h5" in hmc("profile", *options, "--format=latex").stdout
    assert "### Profile: consistent" in hmc("profile", *options, "--format=markdown").stdout


def test_a_copy_is_not_new_data(study, tmp_path):
    first = next(study.glob("*x-0A*"))
    found = hmc_cli.profile(first, shutil.copy(first, tmp_path / "copy.h5"), along="x")
    assert len(found.windows) == 1
    assert "copy.h5 is left out" in found.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"along": "y"}, 'has no order parameter "y"; it has x'),
        ({"along": ["x", "X"]}, "two different ones"),
        ({"pressure": 1}, "was run at constant volume"),
        ({"temperature": "-3 K"}, "must be positive"),
        ({"temperature": "3 nm"}, "not a unit of temperature"),
        ({"range": (2, 1)}, "a low end and then a higher one"),
        ({"range": (50, 60)}, "no sample lies within it"),
        ({"bins": 10**6}, "at most 40,000 bins"),
        ({"discard": 6000}, "leaves it no moves"),
    ],
)
def test_bad_options(study, refusal, options, words):
    assert words in refusal(hmc_cli.profile, next(study.glob("*x-0A*")), **{"along": "x"} | options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"system.spring_constant": "100 kJ/mol/nm^2"},
            "different systems: they differ in system.spring_constant",
        ),
        ({"order.x.kind": "energy", "bias": None}, "they differ in order.x.kind"),
        ({"order": None, "bias": None}, "other.h5: it did not record order.x"),
        ({"ensemble.temperature": "310 K"}, "differ in ensemble.temperature; choose"),
    ],
)
def test_other_runs_are_refused_by_name(study, configs, tmp_path, refusal, change, words):
    spec = hmc_cli.load_spec(
        configs / "umbrella.toml", PHYSICAL | {"sweep": None, "bias.x.centre": 0} | change
    )
    message = refusal(hmc_cli.profile, study, hmc_cli.run(spec, tmp_path / "other.h5"), along="x")
    assert words in message
    assert "other.h5" in message


def test_a_window_that_breaks_balance(configs, tmp_path):
    hot = {"sweep": None, "bias.x.centre": 1, "momenta.temperature": 2, "acceptance.rule": "standard"}
    spec = hmc_cli.load_spec(configs / "umbrella.toml", hot | {"run.warmup": 200})
    with pytest.warns(UserWarning, match="detailed balance is broken"):
        assert hmc_cli.profile(hmc_cli.run(spec, tmp_path / "hot.h5"), along="x").verdict == "violated"


def test_runs_at_two_temperatures(study, configs, tmp_path):
    hot = {"sweep": None, "bias.x.centre": "1 A", "ensemble.temperature": "450 K"}
    path = hmc_cli.run(hmc_cli.load_spec(configs / "umbrella.toml", PHYSICAL | hot), tmp_path / "hot.h5")
    found = hmc_cli.profile(
        path, *study.glob("*x-0A*"), along="x", temperature=300.680872, range=(0, 0.2), bins=4
    )
    exact = -np.log(-np.diff(special.ndtr(-np.linspace(0, 2, 5))))
    assert np.abs((found.free_energy - exact + exact[0]) / found.error).max() < 4
    assert found.verdict == "consistent"
