import csv
import json
import re

import numpy as np
import pytest
from scipy import constants

import hmc_cli
from hmc_cli.potentials.lennard_jones.keys import System
from hmc_cli.storage.reader import open_run
from tests.running.support import ARGON, OSCILLATOR, write

EV = constants.e * constants.N_A / 1000  # In kJ/mol.
SPEC = f"""{ARGON}
[order.u]
kind = "energy"
[measure]
pair_distribution = true
[output]
frames_every = 20
""".replace("moves = 50", "moves = 600").replace("[momenta]", 'pressure = "0.2 GPa"\n[momenta]')


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Argon, and the same as if it were of a kind whose users think in eV."""
    folder = tmp_path_factory.mktemp("units")
    hmc_cli.run(write(folder / "argon.toml", SPEC), folder, threads=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(System, "energy_unit", "eV")
        hmc_cli.run(write(folder / "metal.toml", SPEC), folder, threads=1)
    return folder


def cell(markdown, heading):
    """The first cell under a heading."""
    rows = [[part.strip() for part in line.split("|")] for line in markdown.splitlines()]
    number = next(n for n, row in enumerate(rows) if heading in row)
    return rows[number + 2][rows[number].index(heading)]


def value(text):
    return float(re.sub(r"\(.*\)|[?,]", "", text))


@pytest.mark.parametrize(
    ("typed", "energy", "size", "pressure", "megapascals"),
    [
        ("EV", "eV", EV, "GPa", 1000),
        ("Kcal/Mol", "kcal/mol", 4.184, "MPa", 1),
        ("kj/mol", "kJ/mol", 1, "MPa", 1),
    ],
)
def test_a_table_is_in_the_unit_that_is_asked_for(hmc, folder, typed, energy, size, pressure, megapascals):
    found = hmc_cli.analyze(folder / "metal.h5").runs[0].observables
    table = hmc("analyze", folder / "metal.h5", "--format=markdown", "--energy-unit", typed).stdout
    for heading, name, unit in (
        (rf"\<U>/N ({energy})", "energy_per_particle", size),
        (f"P ({pressure})", "pressure", megapascals),
        (f"Compressibility (1/{pressure})", "compressibility", 1 / megapascals),
    ):
        assert value(cell(table, heading)) * unit == pytest.approx(found[name].mean, abs=found[name].error)


def test_a_kind_chooses_the_unit_of_its_tables_and_of_nothing_else(hmc, folder):
    argon, metal = folder / "argon.h5", folder / "metal.h5"
    assert hmc("analyze", metal).stdout == hmc("analyze", argon, "--energy-unit=eV").stdout
    assert not re.search("kJ|MPa|nm", hmc("analyze", metal).stdout)
    assert "eV" not in hmc("analyze", metal, argon).stdout
    assert open_run(argon).info.state_point == open_run(metal).info.state_point
    for options in (["--format=csv"], ["--format=json"], ["--format=json", "--energy-unit=eV"]):
        printed = hmc("analyze", metal, *options).stdout
        assert printed.replace("metal.h5", "argon.h5") == hmc("analyze", argon, options[0]).stdout


def test_csv_and_plots_follow_the_option(hmc, folder, tmp_path):
    found = hmc_cli.analyze(folder / "argon.h5").runs[0]
    options = "--format=csv", "--energy-unit=eV", "--plots=plots", "--plot-format=svg"
    (row,) = csv.DictReader(hmc("analyze", folder / "argon.h5", *options).stdout.splitlines())
    assert (row["heat_capacity_unit"], row["order.u_unit"]) == ("eV/K", "eV")
    assert float(row["order.u"]) * EV == pytest.approx(found.order["u"].mean)
    shell = next(csv.DictReader((tmp_path / "plots/pair-distribution.csv").read_text().splitlines()))
    assert (shell["unit"], float(shell["r"])) == ("A", pytest.approx(10 * found.pair_distribution.r[0]))
    for figure, label in ("energy", "(eV)"), ("velocities", "(Å/ps)"), ("pair-distribution", "(Å)"):
        assert label in (tmp_path / f"plots/{figure}.svg").read_text()


def test_a_profile_along_the_energy(hmc, folder):
    command = "profile", folder / "metal.h5", "--along=u", "--bins=4"
    found = json.loads(hmc(*command, "--format=json").stdout)
    table = hmc(*command, "--format=markdown").stdout
    assert found["along_units"] == ["kJ/mol"]
    assert value(cell(table, "u (eV)")) * EV == pytest.approx(found["centres"][0], rel=1e-5)
    assert value(cell(table, "u mean")) * EV == pytest.approx(found["windows"][0]["mean"]["u"], rel=1e-3)
    rows = np.loadtxt(
        hmc(*command, "--format=csv", "--energy-unit=eV").stdout.splitlines()[1:], delimiter=","
    )
    np.testing.assert_allclose(rows[:, :2] * [EV, 1], np.transpose([found["centres"], found["free_energy"]]))
    assert "--pressure is read in MPa" in hmc(*command, "--pressure=200").stderr
    assert "is read in" not in hmc(*command, "--pressure=0.2 GPa").stderr


def test_check_energy_and_audit_take_the_option(hmc, folder):
    spec = folder / "argon.toml"
    summary = hmc("check", spec, "--energy-unit=ev").stdout
    assert all(words in summary for words in ("3.405 A", "0.2 GPa", "0.0103236 eV", "/A^3"))
    assert not re.search("kJ|MPa|nm", summary)
    total = json.loads(hmc("energy", spec, "--format=json", "--energy-unit=eV").stdout)["total_energy"]
    shown = re.search(r"total energy +(\S+) +eV", hmc("energy", spec, "--energy-unit=eV").stdout)[1]
    assert float(shown) * EV == pytest.approx(total)
    command = "audit", folder / "argon.h5", "--spec", spec
    check = json.loads(hmc(*command, "--format=json").stdout)["runs"][0]["checks"]["pressure"]
    table = hmc(*command, "--energy-unit=eV").stdout
    reading = re.search(r"Pressure +\w+ +(\S+) .*against 0.2 GPa", table)[1]
    assert 1000 * value(reading) == pytest.approx(check["mean"], abs=check["error"])
    assert not re.search("kJ|MPa", table)


def test_errors_speak_in_the_units_of_the_kind(hmc, folder, monkeypatch):
    monkeypatch.setattr(System, "energy_unit", "eV")
    error = hmc("check", folder / "metal.toml", "--set=system.cutoff=12 A").stderr
    assert "8.83" in error and "nm" not in error


def test_a_reduced_spec_stays_reduced_and_an_unknown_unit_is_refused(hmc, tmp_path):
    spec = write(tmp_path / "well.toml", OSCILLATOR)
    assert hmc("check", spec, "--energy-unit=eV").stdout == hmc("check", spec).stdout
    done = hmc("check", spec, "--energy-unit=erg")
    assert done.returncode == 2 and "kcal/mol" in done.stderr
