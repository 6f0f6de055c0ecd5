"""Whole runs of a user's pair potential."""

import pytest
import tomli_w

from hmc_cli import analyze, load_spec, run
from scripts.checks.run_files import unequal_datasets
from tests.potentials.pair.specs import document, lammps_table
from tests.running.support import eventually, launched, stored_moves


@pytest.mark.slow
def test_a_killed_run_resumes_bit_for_bit_without_its_table(tmp_path):
    spec, table = tmp_path / "liquid.toml", tmp_path / "lj.table"
    spec.write_text(tomli_w.dumps(document(cutoff=None, pairs={"A-A": {"table": "lj.table:LJ"}})))
    table.write_text(lammps_table())
    with launched(tmp_path, spec, "--set=run.moves=1000000000", "--threads=1"):
        eventually(lambda: stored_moves(tmp_path / "liquid.h5"))
    longer = load_spec(spec, {"run.moves": stored_moves(tmp_path / "liquid.h5") + 200})
    whole = run(longer, tmp_path / "whole.h5", threads=1)
    table.unlink()
    assert unequal_datasets(run(longer, tmp_path / "liquid.h5", threads=1), whole) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*many moves will be rejected")
@pytest.mark.parametrize("formula", ["r^-24 - 0.7 * step(1.2 - r)", "800*exp(-7*r) - 0.17/r^6"])
def test_the_thermometer_counts_the_impulses_of_steps_and_hard_cores(tmp_path, formula):
    spec = tmp_path / "steps.toml"
    system = {"formula": formula, "cutoff": 2, "truncation": "shifted", "species": {"A": {"count": 64}}}
    spec.write_text(tomli_w.dumps(document(**system, density=0.6)))
    (result,) = analyze(run(load_spec(spec, {"run.moves": 6000}), tmp_path / "a.h5", threads=1)).to_dict()[
        "runs"
    ]
    reading = result["checks"]["configurational_temperature"]
    assert reading["error"] < 0.02 and abs(reading["z"]) < 4
