"""Energies and virials of one disordered crystal, against LAMMPS's own styles."""

import subprocess

import numpy as np
import pytest

from hmc_cli.engine.single_point import single_point
from scripts.benchmarks.lammps_peer import lammps_executable
from tests.potentials.pair.specs import COPPER, MORSE

pytestmark = pytest.mark.skipif(not lammps_executable(), reason="needs LAMMPS")

EV, EDGE = 96.48533212331, 16.8
BAR = 1.6021765e6  # In an eV / A^3, as LAMMPS has it.
SPECIES = {"Na": {"mass": "22.99 g/mol"}, "Cl": {"mass": "35.45 g/mol"}}


def lammps(folder, *commands):
    """U and the virial in kJ/mol. It also leaves the configuration in `start.data`."""
    cells = np.indices((6, 6, 6)).reshape(3, -1).T
    positions = (cells + 0.5 + np.random.default_rng(3).uniform(-0.12, 0.12, cells.shape)) * EDGE / 6
    kinds = cells.sum(axis=1) % 2
    data = ["", "216 atoms", "2 atom types", *(f"0 {EDGE} {axis}lo {axis}hi" for axis in "xyz")]
    data += ["", "Masses", "", "1 22.99", "2 35.45", "", "Atoms # charge", ""]
    for n, (kind, (x, y, z)) in enumerate(zip(kinds, positions, strict=True), 1):
        data.append(f"{n} {kind + 1} {1 - 2 * kind} {x:.17g} {y:.17g} {z:.17g}")
    (folder / "start.data").write_text("Rock salt\n" + "\n".join(data) + "\n")
    script = ["units metal", "atom_style charge", "read_data start.data", *commands, "run 0"]
    script.append('print "found $(pe:%.15g) $(3*press*vol:%.15g)"')
    command = [lammps_executable(), "-log", "none"]
    done = subprocess.run(command, input="\n".join(script) + "\n", cwd=folder, capture_output=True, text=True)
    assert not done.returncode, done.stdout
    energy, virial = map(float, done.stdout.split("found ")[-1].split()[:2])
    return energy * EV, virial / BAR * EV


@pytest.fixture
def ours(resolved_pair):
    def call(**system):
        start = {"start": "start.data", "density": None, "species": SPECIES, "types": {"1": "Na", "2": "Cl"}}
        run = resolved_pair(
            **start | {"temperature": "1000 K", "cutoff": "8 A", "truncation": "plain"} | system
        )
        point = single_point(run)
        return point.total_energy * run.units.energy, point.virial * run.units.energy

    return call


def test_morse(tmp_path, ours):
    theirs = lammps(
        tmp_path, "pair_style morse 8", "pair_coeff * * 0.3429 1.3588 2.866", "pair_modify shift yes"
    )
    assert ours(formula=MORSE, parameters=COPPER, truncation="shifted") == pytest.approx(theirs, rel=1e-8)


@pytest.mark.parametrize("spacing", ["r", "rsq"])
def test_a_table_that_lammps_wrote(tmp_path, ours, spacing):
    writing = "pair_style morse 8.1", "pair_coeff * * 0.3429 1.3588 2.866"
    lammps(tmp_path, *writing, f"pair_write 1 1 3000 {spacing} 1.0 8.0 cu.table MORSE")
    theirs = lammps(tmp_path, "pair_style table spline 20000", "pair_coeff * * cu.table MORSE")
    pairs = {name: {"table": "cu.table:MORSE"} for name in ("Na-Na", "Na-Cl", "Cl-Cl")}
    assert ours(pairs=pairs, cutoff=None) == pytest.approx(theirs, rel=1e-6)


@pytest.mark.slow
def test_buckingham_with_charges(tmp_path, ours):
    """LAMMPS's own erfc is good to only seven digits, unless it is tabulated."""
    values = {"Na-Na": (424.0, 0.317, 1.05), "Na-Cl": (1256.0, 0.317, 6.99), "Cl-Cl": (3488.0, 0.317, 72.4)}
    commands = ["pair_style buck/coul/long 8 12", "pair_modify table 20", "kspace_style ewald 1e-11"]
    for types, numbers in zip(("1 1", "1 2", "2 2"), values.values(), strict=True):
        commands.append(f"pair_coeff {types} {' '.join(map(str, numbers))}")
    theirs = lammps(tmp_path, *commands)
    pairs = {
        name: {"parameters": {"A": f"{a} eV", "rho": f"{rho} A", "C": f"{c} eV A^6"}}
        for name, (a, rho, c) in values.items()
    }
    ions = {"Na": SPECIES["Na"] | {"charge": 1}, "Cl": SPECIES["Cl"] | {"charge": -1}}
    found = ours(
        formula="A*exp(-r/rho) - C/r^6", pairs=pairs, species=ions, electrostatics={"accuracy": 1e-9}
    )
    assert found == pytest.approx(theirs, rel=1e-6)
