"""What a spec with a calculator may leave out, and what it may get wrong."""

import ase.io
import numpy as np
import pytest
from ase.build import bulk

from hmc_cli.resolve.runs import read_start, resolve
from hmc_cli.running.identity import state_point
from hmc_cli.spec.loading import load_spec, parse_spec

FROM_A_FILE = {"density": None, "species": None}


def resolved(path):
    spec = load_spec(path)
    return resolve(spec, read_start(spec))


@pytest.mark.parametrize("name", ["POSCAR", "salt.cif", "salt.extxyz", "salt.data"])
def test_a_start_file_brings_its_elements(argon, tmp_path, name):
    options = {"format": "lammps-data", "masses": True} if name.endswith("data") else {}
    ase.io.write(tmp_path / name, bulk("NaCl", "rocksalt", a=5.6, cubic=True), **options)
    fluid = resolved(argon(system=FROM_A_FILE | {"start": name, "repeat": [2, 2, 2]})).system
    masses = dict(zip(fluid.calculator.symbols, fluid.masses, strict=True))
    assert masses == pytest.approx({"Na": 22.99, "Cl": 35.45}, abs=0.01)
    assert list(fluid.species_counts) == [32, 32]
    assert fluid.cell.edges == pytest.approx([11.2] * 3)


def test_a_table_changes_one_mass_and_leaves_the_other_elements(argon, tmp_path):
    bulk("LiH", "rocksalt", a=4.1, cubic=True).repeat(2).write(tmp_path / "POSCAR")
    system = {"density": None, "start": "POSCAR", "species": {"h": {"mass": "2.014 g/mol"}}}
    fluid = resolved(argon(system=system)).system
    assert (fluid.calculator.symbols, list(fluid.masses)) == (("H", "Li"), [2.014, 6.94])


def test_numbered_types_need_their_elements(argon, tmp_path, refusal):
    ase.io.write(tmp_path / "a.data", bulk("Cu", cubic=True).repeat(3), format="lammps-data")
    system = FROM_A_FILE | {"start": "a.data"}
    assert 'system.types = { 1 = "Cu" }' in refusal(resolved, argon(system=system))
    assert resolved(argon(system=system | {"types": {"1": "Ag"}})).system.calculator.symbols == ("Ag",)


def test_only_a_fitted_guide_needs_a_wide_cell(argon, tmp_path, refusal):
    bulk("Cu").write(tmp_path / "POSCAR")
    system = FROM_A_FILE | {"start": "POSCAR"}
    assert "system.repeat = [" in refusal(resolved, argon(system=system))
    assert resolved(argon(system=system | {"guide": "exact"})).system.sites == 1


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ({"calculator": "EMT"}, "system.calculator: expected a module or a file"),
        ({"calculator": "nowhere.emt:EMT"}, 'system.calculator: there is no module "nowhere"'),
        ({"calculator": "other.py:make"}, "system.calculator: cannot read"),
        ({"calculator": "model.py:Argonn"}, 'defines no "Argonn"'),
        ({"arguments": "fast"}, "system.arguments: expected a table"),
        ({"guide": "learned"}, "system.guide: must be one of fitted, exact"),
        ({"species": {"A": {"count": 40}}}, "system.species.A: a calculator knows only elements"),
        ({"density": 0.8}, "system.density: 0.8 has no unit"),
    ],
)
def test_a_fault_is_named(argon, refusal, system, message):
    assert message in refusal(resolved, argon(system=system))


def test_arguments_are_kept_as_typed(argon):
    arguments = {"Method": "GFN1-xTB", "kpts": [2, 2, 2], "Input": {"Scf": {"tol": 1e-8}}, "none": {}}
    spec = load_spec(path := argon(arguments=arguments))
    assert parse_spec(spec.to_toml(), path).system.arguments.items() >= arguments.items()


def test_arguments_and_the_guide_make_a_state_point(argon):
    specs = argon("a"), argon("b", {"epsilon": 0.02}), argon("c", system={"guide": "exact"}), argon("d")
    a, b, c, d = (state_point(resolved(spec), {}) for spec in specs)
    assert a == d and len({a, b, c}) == 3


def test_the_exact_guide_has_a_short_warmup_unless_one_is_given(argon):
    warmups = [
        load_spec(argon(system={"guide": guide}, run={"warmup": warmup})).run.warmup
        for guide, warmup in (("fitted", None), ("exact", None), ("exact", 2000))
    ]
    np.testing.assert_equal(warmups, [2000, 200, 2000])


def test_a_check_runs_no_code(argon, hmc, tmp_path):
    spec = argon()
    (tmp_path / "model.py").write_text("open('ran', 'w')\ndef Argon(): pass\n")
    done = hmc("check", spec)
    assert done.returncode == 0 and "model.py:Argon(" in done.stdout and not (tmp_path / "ran").exists()
