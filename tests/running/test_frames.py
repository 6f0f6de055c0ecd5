"""Frames keep each particle's path, and can be had in the start file's order."""

from pathlib import Path

import ase.io
import h5py
import numpy as np
import pytest

from hmc_cli import load_spec, run
from tests.running.support import write

# So thin and weak a gas that its atoms fly freely: each move is one step of a Gaussian walk.
GAS = """
[system]
cutoff = 1.0
box = [8, 9, 10]
[system.species.Ar]
count = 108
sigma = 0.4
epsilon = 0
[ensemble]
temperature = 1.0
[trajectory]
time_step = 0.25
steps = 4
jitter = 0
[run]
warmup = 0
moves = 100
seed = 1
[output]
frames_every = 1
"""

ATOMS_FIRST = """\
CRYST1   20.400   20.400   20.400  90.00  90.00  90.00 P 1           1
ATOM      1 AR   AR  A   1      10.000  10.000  10.000  1.00  0.00
ATOM      2 N    N2  A   2       2.000   2.000   2.000  1.00  0.00
ATOM      3 N    N2  A   2       3.100   2.000   2.000  1.00  0.00
ATOM      4 AR   AR  A   3      14.000  10.000  10.000  1.00  0.00
ATOM      5 N    N2  A   4       2.000   6.000   2.000  1.00  0.00
ATOM      6 N    N2  A   4       3.100   6.000   2.000  1.00  0.00
END
"""

DIMERS = """
[system]
start = "start.pdb"
cutoff = "8 A"
[system.species]
AR = {sigma = "3.4 A", epsilon = "1 kJ/mol", mass = "40 amu"}
N = {sigma = "3.3 A", epsilon = "1 kJ/mol", mass = "14 amu"}
[system.molecules.dimer]
sites = [
    {species = "N", position = ["0 A", "0 A", "0 A"]},
    {species = "N", position = ["1.1 A", "0 A", "0 A"]},
]
[ensemble]
temperature = "300 K"
[trajectory]
time_step = "20 fs"
steps = 20
[run]
warmup = 0
moves = 60
seed = 1
[output]
frames_every = 20
"""


def test_the_mean_squared_displacement_of_free_flight_survives_a_resume_and_an_export(hmc, tmp_path):
    spec = write(tmp_path / "gas.toml", GAS)
    run(load_spec(spec, ["run.moves=50"]))
    run(spec)

    def exported(name, *options):
        assert hmc("export", "gas.h5", "-o", name, *options).stderr == ""
        return ase.io.read(name, ":", format="lammps-data" if name.endswith("data") else "extxyz")

    def is_free_flight(frames, lag):
        """<dx^2> = lag t^2 kT/m, with t = kT = m = 1. A Gaussian's square has variance 2 <dx^2>^2."""
        squares = np.diff([atoms.positions for atoms in frames[::lag]], axis=0) ** 2 / lag
        return abs(squares.mean() - 1) < 4 * np.sqrt(2 / squares.size)

    unwrapped, wrapped = exported("out.xyz", "--unwrapped"), exported("out.xyz")
    for lag in (1, 99):
        assert is_free_flight(unwrapped, lag) and not is_free_flight(wrapped, lag)
    # ASE applies the image flags.
    for options, frames in ((["--unwrapped"], unwrapped), ([], wrapped)):
        np.testing.assert_allclose(
            exported("out.data", *options)[0].positions, frames[-1].positions, atol=1e-9
        )
        rows = np.loadtxt(Path("out.data").read_text().splitlines()[-108:])
        np.testing.assert_allclose(rows[:, 2:5], wrapped[-1].positions, atol=1e-9)


@pytest.fixture
def dimers(hmc, tmp_path):
    """What the run said."""
    write(tmp_path / "start.pdb", ATOMS_FIRST)
    done = hmc("run", write(tmp_path / "dimers.toml", DIMERS))
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_users_are_told_of_another_order_and_can_have_their_own(hmc, dimers):
    def names_and_warning(*options):
        done = hmc("export", "dimers.h5", "-o", "-", "--last", *options)
        return " ".join(line.split()[0] for line in done.stdout.splitlines()[2:]), done.stderr

    assert "--order start" in dimers
    names, warning = names_and_warning()
    assert names == "N N N N AR AR" and "--order start" in warning
    assert names_and_warning("--order=run") == (names, "")
    assert names_and_warning("--order=start") == ("AR N N AR N N", "")

    with h5py.File("dimers.h5", "r+") as file:
        del file["start/file_order"]
    assert "may not be in the order" in names_and_warning()[1]
    refused = hmc("export", "dimers.h5", "-o", "-", "--order=start")
    assert refused.returncode == 2 and "did not record" in refused.stderr


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [[], ["--unwrapped"]])
def test_the_start_file_is_the_topology_of_an_h5md_export(hmc, dimers, options):
    analysis = pytest.importorskip("MDAnalysis")
    for _ in range(2):  # The second export replaces the first.
        assert hmc("export", "dimers.h5", "-o", "out.h5md", "--order=start", *options).returncode == 0
    universe = analysis.Universe("start.pdb", "out.h5md")
    nitrogen = universe.select_atoms("name N")
    assert [frame.data["step"] for frame in universe.trajectory] == [20, 40, 60]
    for frame in universe.trajectory:
        bonds = np.linalg.norm(nitrogen.positions[::2] - nitrogen.positions[1::2], axis=1)
        np.testing.assert_allclose([*bonds, *frame.dimensions[:3]], [1.1] * 2 + [20.4] * 3, rtol=1e-4)


def test_an_h5md_export_replaces_no_run_file(hmc, argon):
    before = run(argon, "run.h5md").read_bytes()
    assert "would replace an HDF5 file" in hmc("export", "run.h5md", "-o", "run.h5md").stderr
    assert "needs a regular file" in hmc("export", "run.h5md", "-o", "-", "--format=h5md").stderr
    assert Path("run.h5md").read_bytes() == before
