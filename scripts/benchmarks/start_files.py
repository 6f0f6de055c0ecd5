"""A configuration in the formats that the programs read. Each file is written once."""

from pathlib import Path

import numpy as np

from .systems import Configuration


def lammps_data(start: Configuration) -> Path:
    path = start.folder / "start.data"
    if path.exists():
        return path
    positions, images = start.wrapped()
    index = np.arange(len(positions))
    molecules = [index // start.sites_per_particle + 1] if start.system.shape else []
    header = [
        f"{start.system.name}\n",
        f"{len(positions)} atoms",
        f"{len(start.system.fractions)} atom types",
        *(f"0 {edge} {axis}lo {axis}hi" for edge, axis in zip(start.box, "xyz", strict=True)),
        f"\nAtoms # {'molecular' if molecules else 'atomic'}\n",
    ]
    np.savetxt(
        path,
        np.column_stack([index + 1, *molecules, start.species + 1, positions, images]),
        fmt=["%d"] * (2 + len(molecules)) + ["%.12f"] * 3 + ["%d"] * 3,
        header="\n".join(header),
        comments="",
    )
    return path


def nist_table(start: Configuration) -> Path:
    """Atoms of one species; the quickest format for a million of them."""
    path = start.folder / "start.txt"
    if not path.exists():
        rows = np.column_stack([np.arange(start.particles) + 1, start.wrapped()[0]])
        header = f"{' '.join(map(str, start.box))}\n{start.particles}"
        np.savetxt(path, rows, fmt="%d %.12f %.12f %.12f", header=header, comments="")
    return path


def gromos_positions(start: Configuration, sigma_in_nm: float) -> Path:
    """Argon as GROMOS-96, which keeps nine decimals where .gro keeps three."""
    path = start.folder / "start.g96"
    if not path.exists():
        box = "".join(f"{edge:15.9f}" for edge in start.box * sigma_in_nm)
        np.savetxt(
            path,
            start.wrapped()[0] * sigma_in_nm,
            fmt="    1 Ar    Ar         1%15.9f%15.9f%15.9f",
            header="TITLE\nArgon\nEND\nPOSITION",
            footer=f"END\nBOX\n{box}\nEND",
            comments="",
        )
    return path
