"""What other programs make of our files."""

import json
import shutil
import subprocess
from pathlib import Path

import ase.io
import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from hmc_cli import load_spec, run
from hmc_cli.cli.app import app
from hmc_cli.errors import InputError
from hmc_cli.resolve.runs import read_start
from hmc_cli.storage.reader import open_run
from tests.running.support import write

MIXTURE = """
[system]
cutoff = 2.0
box = [5, 5.5, 6]
[system.species.2]
count = 30
[system.species.1]
sigma = 0.9
[system.molecules.dimer]
count = 20
sites = [{species = "1", position = [0, 0, 0]}, {species = "1", position = [0.7, 0, 0]}]
[ensemble]
temperature = 2.0
[trajectory]
time_step = 0.005
steps = 20
[run]
warmup = 50
moves = 40
seed = 1
"""


def call(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_plain_h5py_finds_rows_and_units(argon):
    with h5py.File(run(argon)) as file:
        moves = {name: data[()] for name, data in file["moves"].items()}
        assert {len(rows) for rows in moves.values()} == {50}
        assert (file["moves/delta_h"].attrs["unit"], file["moves/pressure"].attrs["unit"]) == (
            "kJ/mol",
            "MPa",
        )
        assert file["tuned/time_step"][()] == pytest.approx(0.03)
        assert file["velocity_histograms/drawn"][0].sum() == 50 * 108 * 3
        assert file["velocity_histograms/final_accepted"][0].sum() == moves["accepted"].sum() * 108 * 3
    steps = np.where(moves["accepted"], moves["delta_u"], 0)[1:]
    np.testing.assert_allclose(np.diff(moves["potential_energy"]), steps, atol=1e-9)


@pytest.mark.skipif(not shutil.which("h5dump"), reason="needs h5dump")
def test_h5dump_reads_all_of_it(argon):
    assert (
        "potential_energy"
        in subprocess.run(["h5dump", run(argon)], capture_output=True, check=True, text=True).stdout
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("every", "steps"), [(None, [50]), (20, [20, 40, 50])])
def test_mdanalysis_finds_the_box_and_the_positions(argon, every, steps):
    h5md = pytest.importorskip("MDAnalysis.coordinates.H5MD")
    path = run(load_spec(argon, {"output.frames_every": every}))
    edge = (108 * 39.948 / 0.602214076 / 1.3) ** (1 / 3)
    with h5md.H5MDReader(str(path)) as reader:
        assert [frame.data["step"] for frame in reader] == steps
        np.testing.assert_allclose(reader[-1].dimensions, [edge] * 3 + [90] * 3, rtol=1e-6)
        np.testing.assert_allclose(
            reader[-1].positions, open_run(path).last_configuration().positions * 10, 1e-6
        )


@pytest.mark.parametrize("name", ["out.xyz", "out.data", "run.h5"])
@pytest.mark.parametrize("system", ["argon", "mixture"])
def test_an_export_starts_a_run_at_the_same_energy(argon, tmp_path, system, name):
    mixture = write(tmp_path / "mixture.toml", MIXTURE)
    spec = argon if system == "argon" else mixture
    stored = open_run(run(load_spec(spec, ["output.frames_every=15"]), "run.h5"))
    if name != "run.h5":
        call("export", "run.h5", "-o", name)
        atoms = ase.io.read(name, format="lammps-data" if name == "out.data" else "extxyz")
        assert len(atoms) == len(stored.last_configuration().positions)
    energy = json.loads(call("energy", spec, f"--set=system.start={name}", "--format=json"))
    last = stored.read("potential_energy")[-1]
    assert energy["pair_energy"] + energy["tail_energy"] == pytest.approx(last, rel=1e-7)
    assert not any("assumed" in note for note in read_start(load_spec(spec, {"system.start": name})).notes)


def test_export_chooses_frames_and_wraps_them(argon):
    stored = open_run(run(load_spec(argon, ["output.frames_every=10"])))

    def exported(*options):
        call("export", stored.path, "-o", "out.xyz", *options)
        return ase.io.read("out.xyz", ":")

    assert [atoms.info["move"] for atoms in exported("--every=2")] == [10, 30, 50]
    (wrapped,), (unwrapped,) = exported("--last"), exported("--last", "--unwrapped")
    assert wrapped.get_chemical_formula() == "Ar108"
    np.testing.assert_array_equal(unwrapped.positions, stored.last_configuration().positions * 10)
    np.testing.assert_allclose(wrapped.positions, unwrapped.positions % unwrapped.cell.lengths(), atol=1e-12)


def test_export_refuses_what_makes_no_sense(argon, oscillator):
    before = run(argon).read_bytes()
    for arguments, message in {
        ("argon.h5", "-o", "argon.h5", "--format=xyz"): "would replace an HDF5 file",
        ("argon.h5", "-o", "out.pdb"): "cannot tell a format",
        (run(oscillator), "-o", "out.xyz"): "harmonic well",
    }.items():
        with pytest.raises(InputError, match=message):
            call("export", *arguments)
    assert Path("argon.h5").read_bytes() == before


def test_a_resumed_file_gains_a_column_that_it_lacked(argon):
    path = run(argon)
    with h5py.File(path, "r+") as file:
        del file["moves/virial"]
    virial = open_run(run(load_spec(argon, ["run.moves=60"]))).read("virial")
    assert np.isnan(virial).tolist() == [True] * 50 + [False] * 10
