"""Small specs and tables for the tests of pair potentials."""

from pathlib import Path

import numpy as np
import tomli_w

from hmc_cli.spec.loading import parse_spec

LENNARD_JONES = "4 * (r^-12 - r^-6)"
MORSE = "D * (exp(-2*a*(r - r0)) - 2*exp(-a*(r - r0)))"
COPPER = {"D": "0.3429 eV", "a": "1.3588 1/A", "r0": "2.866 A"}
PHYSICAL = {
    "temperature": "1500 K",
    "density": "8 g/cm^3",
    "cutoff": "6 A",
    "species": {"A": {"count": 200, "mass": "63.546 g/mol"}},
}


def document(temperature=1.0, **system):
    system = {"kind": "pair", "density": 0.8, "cutoff": 2.5, "species": {"A": {"count": 200}}} | system
    return {
        "system": {key: value for key, value in system.items() if value is not None},
        "ensemble": {"temperature": temperature},
        "momenta": {"persistence": "auto"},
        "trajectory": {"integrator": "auto"},
        "run": {"moves": 100, "warmup": 200, "seed": 1},
    }


def spec_of(folder=".", overrides=(), **system):
    return parse_spec(tomli_w.dumps(document(**system)), Path(folder, "spec.toml"), overrides)


def lennard_jones(r):
    return 4 * (r**-12 - r**-6)


def lammps_table(points=500, keyword="LJ", spacing="R", first=0.6, last=2.5):
    power = 2 if spacing == "RSQ" else 1
    r = np.linspace(first**power, last**power, points) ** (1 / power)
    rows = zip(r, lennard_jones(r), 48 * r**-13 - 24 * r**-7, strict=True)
    header = f"N {points} {spacing} {first} {last}" if spacing else f"N {points}"
    lines = [f"{k} {x:.12g} {u:.12e} {f:.12e}" for k, (x, u, f) in enumerate(rows, 1)]
    return "\n".join([keyword, header, "", *lines, ""])


def two_columns(points=500, first=0.6, last=2.5, function=lennard_jones):
    r = np.linspace(first, last, points)
    return "".join(f"{x:.12f} {u:.12e}\n" for x, u in zip(r, function(r), strict=True))
