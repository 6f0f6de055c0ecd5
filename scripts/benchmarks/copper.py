"""Mishin's embedded-atom copper (Phys. Rev. B 63, 224106), for hmc and for LAMMPS."""

import re
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hmc_cli.model.parameters import Floats
from hmc_cli.schema.limits import POTENTIAL_BYTES
from hmc_cli.text import read_text

from .lammps_peer import lammps_executable
from .measuring import BenchmarkError, execute

FILE = "Cu.eam.alloy"
_SOURCES = (
    Path(__file__).resolve().parents[3] / "shared/reference/metals/Cu01.eam.alloy.gz",
    Path(sysconfig.get_path("purelib"), "lammps/share/lammps/potentials/Cu_mishin1.eam.alloy"),
)


def put_potential(folder: Path) -> None:
    """Unpacked, as `FILE`."""
    source = next(filter(Path.exists, _SOURCES), None)
    if source is None:
        raise BenchmarkError(f"copper needs {_SOURCES[0]}, or LAMMPS from PyPI")
    (folder / FILE).write_text(read_text(source, POTENTIAL_BYTES), encoding="utf-8")


def spec(atoms: int, kelvin: float, density: float) -> dict[str, Any]:
    """With automatic settings, and without a length. `density` is in g/cm^3."""
    return {
        "system": {
            "kind": "eam",
            "file": FILE,
            "density": f"{density} g/cm^3",
            "species": {"Cu": {"count": atoms}},
        },
        "ensemble": {"temperature": f"{kelvin} K"},
        "momenta": {"persistence": "auto", "masses": "auto"},
        "trajectory": {"integrator": "auto"},
    }


def run_lammps(atoms: Sequence[str], dynamics: Sequence[str], folder: Path, skin: float = 1.0) -> str:
    """Its output. `atoms` are the commands that make them, and `dynamics` those that follow the potential.

    Lists are rebuilt whenever an atom has moved half the `skin`, in angstroms, so that no pair is missed.
    """
    put_potential(folder)
    lines = [
        "units metal",
        *atoms,
        "pair_style eam/alloy/opt",
        f"pair_coeff * * {FILE} Cu",
        f"neighbor {skin} bin",
        "neigh_modify every 1 delay 0 check yes",
        "timer loop",
        *dynamics,
    ]
    (folder / "lammps.in").write_text("\n".join(lines) + "\n")
    return execute([lammps_executable(), "-in", "lammps.in", "-log", "none"], folder).output


def last_run(output: str) -> tuple[Floats, float]:
    """The rows of a thermo table whose first column is `pe`, and the seconds of its loop."""
    table, seconds = re.findall(r"^ *PotEng[^\n]*\n(.*?)^Loop time of (\S+)", output, re.S | re.M)[-1]
    return np.loadtxt(table.splitlines(), ndmin=2), float(seconds)
