"""Start files: telling their formats apart, and reading each to the numbers that it holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmc_cli.formats.structures_base import FileSites, require_count, table_of_numbers
from hmc_cli.parameters import Floats, Integers
from hmc_cli.spec.limits import STRUCTURE_BYTES
from hmc_cli.text import file_error, read_text

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FORMATS = "XYZ, extended XYZ, LAMMPS data or dump, PDB, .gro, NIST, Allen-Tildesley or an earlier run's .h5"


@dataclass(frozen=True, eq=False)
class Structure:
    """A start configuration in reduced units, with its sites in the order of `Fluid`. Run files store it."""

    species: tuple[str, ...]
    positions: Floats
    box: Floats
    atom_species: Integers
    molecule_counts: tuple[int, ...]
    notes: tuple[str, ...]  # What the user should know about how the file was read.
    file_order: Integers | None = None  # Each site's index in the file. Version-1 run files lack it.
    warnings: tuple[str, ...] = ()  # What the file holds, or lacks, that may make the run a wrong one.


def read_sites(path: Path) -> FileSites:
    """The last configuration in a file. The format is told from the content, whatever the file is called."""
    if _is_hdf5(path):
        return _read_run(path)
    text = read_text(path, STRUCTURE_BYTES).replace("\xa0", " ").replace("−", "-").rstrip()
    try:
        return _reader_for(text)(text)
    except ValueError as error:
        comma = re.search(r"(?m)^.{0,200}?(?<![\w,.])-?\d+,\d+(?![\w,.])", text[:100_000])
        hint = (
            f"; `{comma[0].strip()[-40:]}` has a comma: use decimal points, and spaces between columns"
            if comma
            else ""
        )
        raise file_error(path, f"{error}{hint}") from None


def _is_hdf5(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except OSError:
        return False  # Reading it as text will say why.


def _reader_for(text: str) -> Callable[[str], FileSites]:
    head = text[:1_000_000]
    if not head:
        raise ValueError("the file is empty")
    first, second, third, *_ = [line.split() for line in head.lstrip().split("\n", 3)[:3]] + [[], []]
    if (
        len(first) == 3
        and _are_numbers(first)
        and _is_count(second)
        and len(third) == 4
        and _are_numbers(third)
    ):
        return _read_nist
    if _is_count(first) and len(second) == 1 and len(third) in (3, 6, 7, 13) and _are_numbers(second + third):
        return _read_allen_tildesley

    from hmc_cli.formats import structures_ase as ase_readers

    signs = (
        (r"\A\s*ITEM:", ase_readers.read_lammps_dump),
        (r"(?m)^[ \t]*\d+[ \t]+atom types\b", ase_readers.read_lammps_data),
        (r"\A.*\n *\d+[ \t]*\n.{15}[ \d]{5}(?: *-?\d+\.\d+){3}", ase_readers.read_gro),
        (r"\A\s*\d+[ \t]*\n", ase_readers.read_xyz),
        (r"(?m)^(?:ATOM  |HETATM)", ase_readers.read_pdb),
    )
    for sign, reader in signs:
        if re.search(sign, head):
            return reader
    raise ValueError(f"not a structure file of a known format ({_FORMATS})")


def _is_count(words: list[str]) -> bool:
    return len(words) == 1 and words[0].isdigit()


def _are_numbers(words: list[str]) -> bool:
    return all(re.fullmatch(r"[-+.\d][-+.\deEdD]*", word) for word in words)


def _read_nist(text: str) -> FileSites:
    """Three edges; the count; then `index x y z`."""
    edges, count, *rows = text.lstrip().split("\n")
    table = table_of_numbers(rows)
    require_count(int(count), len(table))
    return FileSites("NIST", table[:, 1:4], np.diag(table_of_numbers([edges])[0]), None)


def _read_allen_tildesley(text: str) -> FileSites:
    """The count; the edge; then `x y z`, with `q0 q1 q2 q3` for molecules, and perhaps velocities."""
    count, edge, *rows = text.lstrip().split("\n")
    table = table_of_numbers(rows)
    require_count(int(count), len(table))
    cell = table_of_numbers([edge]).item() * np.eye(3)
    quaternions = table[:, 3:7] if table.shape[1] in (7, 13) else None
    return FileSites("Allen-Tildesley", table[:, :3], cell, None, quaternions=quaternions)


def _read_run(path: Path) -> FileSites:
    from hmc_cli.storage.reader import open_run

    run = open_run(path)
    if not run.frame_count:
        raise file_error(path, "this run has stored no configuration yet; let it run further")
    last = run.last_configuration()
    if last.box is None:
        raise file_error(path, "a run of the harmonic well cannot start a fluid")
    return FileSites(
        "hmc run",
        last.positions,
        np.diag(last.box),
        "nm" if last.physical else None,
        namings=(np.array(last.species)[last.site_species],),
        molecule_ids=last.molecule_ids,
        sigma=run.info.unit_length,
        notes=(f"the configuration after move {last.move:,} is used",),
    )
