"""Configurations for other programs, with every digit. In text, physical lengths are in angstroms."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hmc_cli import __version__
from hmc_cli.errors import HmcError, InputError
from hmc_cli.model.cell import Cell, Floats
from hmc_cli.model.setting import least_tilted
from hmc_cli.storage.frames import create_trajectory
from hmc_cli.storage.layout import Configuration

_ANGSTROMS_PER_NM = 10.0
_SAME_MASS = 0.02  # g/mol. United-atom methane is 0.04 from oxygen.
_ISOTOPE_GAP = 2.1  # g/mol. Tritium is hydrogen, and oxygen-18 oxygen.
_NO_MASS = 1e-100  # LAMMPS refuses zero.


def extended_xyz(frame: Configuration, unwrapped: bool = False) -> Iterator[str]:
    """Unless `unwrapped`, each atom and each molecule's first site lies in the box; molecules stay whole."""
    positions, cell = _placed(frame, unwrapped, _ANGSTROMS_PER_NM)
    # ASE refuses a `species` that is not an element, so other names go in `type`, with the elements last.
    elements = [
        _element(name, mass, frame.physical) for name, mass in zip(frame.species, frame.masses, strict=True)
    ]
    extras: dict[str, NDArray[Any]] = {}
    if frame.molecule_ids.any():
        extras[":mol:I:1"] = frame.molecule_ids
    if frame.charges is not None:  # ASE takes the first for the result of a calculation.
        extras[":charge:R:1"] = extras[":initial_charges:R:1"] = frame.charges[frame.site_species]
    naming = "species" if elements == list(frame.species) else "type"
    if naming == "type":
        extras[":species:S:1"] = np.array(elements)[frame.site_species]
    yield f"{len(positions)}\n"
    yield (
        f'Lattice="{_numbers(cell.vectors.ravel().tolist())}" '
        f'Properties={naming}:S:1:pos:R:3{"".join(extras)} pbc="T T T" '
        f"length_unit={'angstrom' if frame.physical else 'reduced'} move={frame.move}\n"
    )
    columns = (column.tolist() for column in (frame.site_species, *positions.T, *extras.values()))
    for kind, *values in zip(*columns, strict=True):
        yield f"{frame.species[kind]} {' '.join(map(str, values))}\n"


def _element(name: str, mass: float, physical: bool) -> str:
    """By the species' name, as for Na+ and O_gas, or else by its mass. X is ASE's dummy atom."""
    from ase.data import atomic_masses, chemical_symbols

    if not mass:
        return "X"
    if name in chemical_symbols:
        return name
    stem = re.split(r"[^A-Za-z]", name)[0].title()
    if not physical:
        return stem if stem in chemical_symbols else "X"
    gaps = dict(zip(chemical_symbols[1:], abs(atomic_masses[1:] - mass), strict=True))
    for symbol in (stem[:2], stem[:1].replace("D", "H")):
        if gaps.get(symbol, np.inf) < _ISOTOPE_GAP:
            return symbol
    nearest = min(gaps, key=lambda symbol: gaps[symbol])
    return nearest if gaps[nearest] < _SAME_MASS else "X"


def lammps_data(frame: Configuration, unwrapped: bool = False) -> Iterator[str]:
    """Positions lie in the box. Image flags keep molecules whole and, if `unwrapped`, undo all wrapping."""
    assert frame.box is not None
    positions, cell = _placed(replace(frame, box=least_tilted(frame.box)), unwrapped, _ANGSTROMS_PER_NM)
    images = np.floor(cell.fractions(positions)).astype(np.int64)
    positions = positions - cell.positions(images)
    # Species that came from LAMMPS types keep their numbers.
    numbered = all(name in map(str, range(1, 100)) for name in frame.species)
    types = [int(name) if numbered else number for number, name in enumerate(frame.species, 1)]
    masses = {
        n: f"{float(m) or _NO_MASS!r} # {name}"
        for n, m, name in zip(types, frame.masses, frame.species, strict=True)
    }
    style = "full" if frame.charges is not None else "molecular" if frame.molecule_ids.any() else "atomic"

    units = "real" if frame.physical else "lj"
    yield f"LAMMPS data from hmc {__version__}, move {frame.move}, units = {units}\n"
    yield f"\n{len(positions)} atoms\n{max(types)} atom types\n\n"
    for axis, edge in zip("xyz", cell.vectors.diagonal().tolist(), strict=True):
        yield f"0.0 {edge!r} {axis}lo {axis}hi\n"
    if cell.tilted:
        yield f"{_numbers(cell.box[[1, 2, 2], [0, 0, 1]].tolist())} xy xz yz\n"
    yield "\nMasses\n\n"
    for number in range(1, max(types) + 1):
        yield f"{number} {masses.get(number, 1.0)}\n"
    yield f"\nAtoms # {style}\n\n"
    for site, (kind, molecule) in enumerate(zip(frame.site_species, frame.molecule_ids, strict=True)):
        head = f"{site + 1} {types[kind]}" if style == "atomic" else f"{site + 1} {molecule} {types[kind]}"
        if frame.charges is not None:
            head += f" {float(frame.charges[kind])!r}"
        yield f"{head} {_numbers(positions[site].tolist())} {_numbers(images[site].tolist())}\n"


WRITERS: dict[str, Callable[[Configuration, bool], Iterator[str]]] = {
    "xyz": extended_xyz,
    "lammps-data": lammps_data,
}


def write_h5md(path: Path, frames: Iterable[Configuration], unwrapped: bool = False) -> None:
    """Positions and boxes alone, in the run file's units, for programs that pair them with a topology."""
    with _replacing(path) as draft, draft.open("w+b") as stream, h5py.File(stream, "w") as file:
        for index, frame in enumerate(frames):
            positions, cell = _placed(frame, unwrapped)
            if index == 0:
                group = create_trajectory(
                    file, positions.shape, cell.box.shape, physical=frame.physical, many=True
                )
            rows = {
                "position/step": frame.move,
                "position/time": frame.time,
                "position/value": positions,
                "box/edges/value": cell.box,
            }
            for name, row in rows.items():
                group[name].resize(index + 1, axis=0)
                group[name][index] = row


def format_of(path: Path) -> str:
    name = path.name.lower()
    if name.endswith((".xyz", ".extxyz")) or name == "-":
        return "xyz"
    if name.endswith((".data", ".lmp", ".lammps", ".lammps-data")) or name.startswith("data."):
        return "lammps-data"
    if name.endswith(".h5md"):
        return "h5md"
    raise InputError(
        f"cannot tell a format from the name {path}; end it in .xyz, .data or .h5md, or give --format"
    )


def write_whole(path: Path, lines: Iterable[str]) -> None:
    with _replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.writelines(lines)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A file to write, which replaces `path` only once it is whole."""
    target = Path(os.path.realpath(path))
    in_place = os.path.exists(path) and not os.path.isfile(path)  # A pipe or a device.
    draft = path if in_place else target.with_name(f".{target.name}.{os.getpid()}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if not in_place:
            draft.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place with -o") from None
    try:
        yield draft
        if not in_place:
            draft.replace(target)
    except OSError as error:
        raise HmcError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def _placed(frame: Configuration, unwrapped: bool, per_nm: float = 1.0) -> tuple[Floats, Cell]:
    """In the file's unit of length. Wrapping goes by each molecule's first site, and so keeps it whole."""
    assert frame.box is not None
    scale = per_nm if frame.physical else 1.0
    positions, cell = frame.positions * scale, Cell(frame.box * scale)
    if unwrapped:
        return positions, cell
    _, firsts, inverse = np.unique(frame.molecule_ids, return_index=True, return_inverse=True)
    leaders = np.where(frame.molecule_ids > 0, firsts[inverse], np.arange(len(positions)))
    return positions - cell.positions(np.floor(cell.fractions(positions[leaders]))), cell


def _numbers(values: list[float]) -> str:
    return " ".join(map(repr, values))
