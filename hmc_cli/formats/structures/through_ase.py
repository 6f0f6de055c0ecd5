"""The formats that ASE reads unaided: CIF, POSCAR and its own .traj."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hmc_cli.formats.structures.columns import NUMBER
from hmc_cli.formats.structures.completeness import check_ending
from hmc_cli.formats.structures.records import FileSites

TRAJECTORY_SIGNATURE = b"- of Ulm"


def recognises_cif(head: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*data_", head) and re.search(r"(?im)^[ \t]*_(?:cell|atom_site)", head))


def recognises_poscar(head: str) -> bool:
    vector = rf"[ \t]*{NUMBER}[ \t]+{NUMBER}[ \t]+{NUMBER}.*\n"
    counts = r"[ \t]*\d+(?:[ \t]+\d+)*[ \t]*(?:[!#].*)?\n"
    layout = rf".*\n[ \t]*{NUMBER}.*\n(?:{vector}){{3}}(?:[ \t]*[A-Za-z].*\n)?{counts}[ \t]*[SsDdCcKk]"
    return re.match(layout, head) is not None


def read_cif(lines: Iterable[str]) -> FileSites:
    from ase.io import read

    rows = list(lines)
    doubts = check_ending(_last_table(rows))
    with _asking_ase("CIF", "lack a cell or atoms") as remarks:
        blocks: Any = read(io.BytesIO("".join(rows).encode()), ":", format="cif", store_tags=True)
        atoms = blocks[-1]
        occupancies = [
            value for value in atoms.info.get("_atom_site_occupancy", []) if value not in ("?", ".")
        ]
        is_partial = any(float(value) < 0.999 for value in occupancies)
        sites = _sites("CIF", atoms, len(blocks))
        if "_atom_site_label" in atoms.info and "spacegroup_kinds" in atoms.arrays:
            labels = np.array(atoms.info["_atom_site_label"], str)[atoms.arrays["spacegroup_kinds"]]
            sites = replace(sites, namings=(labels, *sites.namings))
    if is_partial:
        raise ValueError("some of its sites are partly occupied; choose which atoms are there")
    return replace(sites, warnings=(*doubts, *(f"ASE, reading it, says: {r.message}" for r in remarks)))


def read_poscar(lines: Iterable[str]) -> FileSites:
    from ase.io import read

    rows = list(lines)
    doubts = check_ending(_last_table(rows))
    with _asking_ase("POSCAR", "lack the line of element symbols above the counts"):
        atoms: Any = read(io.StringIO("".join(rows)), format="vasp")
    fixed = ["its selective dynamics are not used: every atom moves"] if atoms.constraints else []
    return replace(_sites("POSCAR", atoms, 1), warnings=(*doubts, *fixed))


def read_trajectory(path: Path) -> FileSites:
    from ase.io.trajectory import Trajectory

    with _asking_ase("ASE trajectory", "hold no frame"), Trajectory(str(path)) as trajectory:
        atoms, count = trajectory[-1], len(trajectory)
    constrained = ["its constraints are not used; for rigid bodies add a [system.molecules.NAME] table"]
    return replace(
        _sites("ASE trajectory", atoms, count), warnings=tuple(constrained if atoms.constraints else ())
    )


@contextmanager
def _asking_ase(name: str, other_cause: str) -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        try:
            yield remarks
        except (
            Exception
        ):  # ASE fails with whatever its parsing happened to raise, which tells a user nothing.
            raise ValueError(
                f"ASE cannot read it as {name}; it may be cut short, be damaged, or {other_cause}"
            ) from None


def _last_table(rows: list[str]) -> list[str]:
    """The rows after the last heading, which has a single word, or none of numbers."""
    start = len(rows) - 1
    while start > 0 and len(rows[start - 1].split()) >= 3 and not rows[start - 1].lstrip().startswith("_"):
        start -= 1
    return [] if rows[-1].lstrip().startswith(("_", "#")) else rows[start:]


def _sites(name: str, atoms: Any, frame_count: int) -> FileSites:
    if not len(atoms):
        raise ValueError("it holds no atoms")
    has_cell = atoms.cell.any()
    return FileSites(
        name,
        atoms.positions,
        atoms.cell.array if has_cell else None,
        "angstrom",
        periodic=not has_cell or bool(atoms.pbc.all()),
        namings=(np.array(atoms.get_chemical_symbols()),),
        charges=atoms.arrays.get("initial_charges"),
        masses=atoms.arrays.get("masses"),
        molecule_ids=atoms.arrays.get("mol-id"),
        notes=(f"the last of its {frame_count:,} frames is used",) if frame_count > 1 else (),
    )
