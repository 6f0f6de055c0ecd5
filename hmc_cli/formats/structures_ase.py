"""The common structure formats, through ASE.

ASE thinks in elements and angstroms, and trusts a file to be whole. So each reader here hands it one frame
whose size has been checked, keeps the file's own names for the sites, and undoes any change of unit.
"""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from ase import Atoms
from ase.geometry import cellpar_to_cell
from ase.io import extxyz, gromacs, lammpsdata, lammpsrun, proteindatabank

from hmc_cli.formats.structures_base import FileSites, require_count, require_rectangular
from hmc_cli.parameters import Floats
from hmc_cli.spec.quantities import NUMBER

_LAMMPS_LENGTHS = {"lj": None, "real": "angstrom", "metal": "angstrom", "nano": "nm", "micro": "um"} | {
    "si": "m",
    "cgs": "cm",
    "electron": "bohr",
}
_MOLECULE_COLUMNS = ("mol", "mol-id", "mol_id", "molecule", "molecule_id")


def read_xyz(text: str) -> FileSites:
    lines = text.lstrip().split("\n")
    starts = _frame_starts(lines, count_line=0, other_lines=2)
    # Some programs give the box in the first frame only. A tilt in any frame shows a system that is not ours.
    cell = None
    for number, start in enumerate(starts, 1):
        if (stated := _xyz_cell(lines[start + 1])) is not None:
            require_rectangular(cell := stated, f"the box of frame {number}")
    frame = lines[starts[-1] :]
    comment = frame[1]
    header = _xyz_header(comment)
    atoms = _parsed(extxyz.read_xyz, "XYZ", frame, properties_parser=lambda _: dict(header))
    arrays = {name.lower(): array for name, array in atoms.arrays.items()}
    namings = [arrays[name].astype(str) for name in ("hmc_name", "name", "label", "type") if name in arrays]
    if "hmc_name" not in arrays and atoms.numbers.any():
        namings.append(np.array(atoms.symbols))
    unit = re.search(r"""(?i)\blength_units?=["']?(\w+)""", comment)
    return FileSites(
        "XYZ",
        atoms.positions,
        cell,
        "angstrom" if unit is None else None if unit[1].lower() in ("sigma", "reduced") else unit[1],
        unit_is_guess=unit is None,
        namings=tuple(namings),
        molecule_ids=next((arrays[name].astype(int) for name in _MOLECULE_COLUMNS if name in arrays), None),
        notes=_notes(len(starts), periodic=not atoms.cell.any() or atoms.pbc.all()),
    )


def _xyz_header(comment: str) -> dict[str, Any]:
    """The keys of an extended comment line that matter here; free text in a plain one is never parsed."""
    header: dict[str, Any] = {"Properties": "species:S:1:pos:R:3"}
    for key in ("Lattice", "pbc", "Properties"):
        if found := re.search(
            rf"""(?i)\b{key}\s*=\s*("[^"]*"|'[^']*'|\[[^=]*\]|\{{[^}}]*\}}|\S+)""", comment
        ):
            try:
                header |= extxyz.key_val_str_to_dict(f"{key}={found[1]}")
            except ValueError:
                raise ValueError(f"cannot read {found[0][:120]}") from None
    # Under another name, ASE passes the column through instead of insisting on chemical elements.
    header["Properties"] = re.sub(r"(?i)\bspecies:S:", "hmc_name:S:", str(header["Properties"]))
    if not re.search(r"\bpos(itions)?:R:3", header["Properties"]):
        raise ValueError("its Properties list no pos:R:3 columns")
    return header


def _xyz_cell(comment: str) -> Floats | None:
    """From `Lattice=`, or from the `cell: a b c` that some programs write in a plain file."""
    if np.any(lattice := _xyz_header(comment).get("Lattice", 0)):
        return np.transpose(lattice).astype(float)
    found = re.search(rf"""(?i)\b(?:cell|box)\s*[:=]\s*"?((?:{NUMBER}(?:\s+|"|$))+)""", comment)
    numbers = [float(word) for word in found[1].replace('"', " ").split()] if found else []
    if len(numbers) in (1, 3, 6):
        return cellpar_to_cell(numbers)
    return np.reshape(numbers, (3, 3)) if len(numbers) == 9 else None


def read_gro(text: str) -> FileSites:
    lines = text.split("\n")
    starts = _frame_starts(lines, count_line=1, other_lines=3)
    _, count, *rows, edges = lines[starts[-1] :]
    # The format lets coordinates be wider than the eight columns that ASE reads.
    first_point = rows[0].find(".", 20)
    width = rows[0].find(".", first_point + 1) - first_point
    columns = [slice(20 + axis * width, 20 + (axis + 1) * width) for axis in range(3)]
    narrow = [row[:20] + "".join(row[column].strip()[:8].rjust(8) for column in columns) for row in rows]
    atoms = _parsed(gromacs.read_gromacs, ".gro", ["", count, *narrow, edges])
    if not atoms.pbc.all() or len(edges.split()) not in (3, 9):
        raise ValueError(f"its last line, `{edges.strip()[:60]}`, is not a box of 3 or 9 numbers")
    names = atoms.arrays["atomtypes"]
    return FileSites(
        ".gro",
        atoms.positions / 10,
        atoms.cell.array / 10 if atoms.cell.any() else None,
        "nm",
        namings=(names, np.char.rstrip(names, "0123456789"), atoms.arrays["residuenames"]),
        notes=_notes(len(starts)),
    )


def read_pdb(text: str) -> FileSites:
    if shifted := re.search(r"(?m)^[^A-Z\n]+(?:ATOM|HETATM).*", text):
        raise ValueError(f"the line `{shifted[0][:60]}` does not begin in column 1")
    parts = re.split(r"(?m)^END(?:MDL)?\b.*", text)
    models = [rows for part in parts if (rows := re.findall(r"(?m)^(?:ATOM|HETATM).*", part))]
    rows = models[-1]
    require_count(len(rows), len(rows))
    if short := next((row for row in rows if len(row) < 54), None):
        raise ValueError(f"the line `{short}` ends before its z coordinate, in columns 47 to 54")
    # One CRYST1 may serve every model. All atoms become hydrogen, as their names need not be elements.
    crystal = re.findall(r"(?m)^CRYST1.*", text[: text.rindex(rows[-1])] or text)[-1:]
    atoms = _parsed(
        proteindatabank.read_proteindatabank,
        "PDB",
        crystal + [f"HETATM{row[6:22]}   1{row[26:54]:50} H" for row in rows],
    )
    names = atoms.arrays["atomtypes"]
    elements = np.array([row[76:78].strip() for row in rows])
    # A cell of 1 x 1 x 1 is the format's way of saying that there is none.
    has_cell = atoms.cell.any() and not np.allclose(atoms.cell.lengths(), 1)
    return FileSites(
        "PDB",
        atoms.positions,
        atoms.cell.array if has_cell else None,
        "angstrom",
        namings=(names, elements, np.char.rstrip(names, "0123456789"), atoms.arrays["residuenames"]),
        notes=_notes(len(models)),
    )


def read_lammps_data(text: str) -> FileSites:
    title, _, body = text.partition("\n")
    header, *parts = re.split(r"(?m)^[ \t]*([A-Z][A-Za-z ]*?)[ \t]*(?:#[ \t]*(.*))?$", body)
    sections = {
        name: (comment or "", [row for row in rows.split("\n") if row.partition("#")[0].strip()])
        for name, comment, rows in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    }
    count = re.search(r"(?m)^\s*(\d+)\s+atoms\b", header)
    if count is None or "Atoms" not in sections:
        raise ValueError("a LAMMPS data file needs an `N atoms` line and an `Atoms` section")
    comment, rows = sections["Atoms"]
    require_count(int(count[1]), len(rows))
    style = re.match(r"atomic|charge|full|molecular|bond|angle", comment)
    if style is None and len(rows[0].partition("#")[0].split()) in (6, 9):
        raise ValueError(
            "its atom style is ambiguous; name it, as in `Atoms # molecular` or `Atoms # charge`"
        )

    labels = dict(row.split()[:2] for row in sections.get("Atom Type Labels", ("", []))[1])
    masses = sections.get("Masses", ("", []))[1]
    remarks = {row.split()[0]: found[1] for row in masses if (found := re.search(r"#\s*(\S+)", row))}
    # Rows that give labels in place of numbers are sorted here, as ASE would sort all but their labels.
    rows.sort(key=lambda row: int(row.split(None, 1)[0]))
    atoms = _parsed(
        lammpsdata.read_lammps_data,
        "LAMMPS data",
        [
            title,
            header,
            "Atom Type Labels",
            "",
            *(f"{n} {label}" for n, label in labels.items()),
            "Atoms",
            "",
            *rows,
        ],
        atom_style=style and style[0],
        Z_of_type=defaultdict(lambda: 1, {0: 1}),
        read_image_flags=False,
    )
    types = atoms.arrays["type"].astype(str)
    if not atoms.arrays["type"].any():
        column = 2 if "mol-id" in atoms.arrays or len(rows[0].split()) in (7, 10) else 1
        numbers = {label: number for number, label in labels.items()}
        types = np.array([numbers[row.split()[column]] for row in rows])
    _require_distinct(atoms.arrays["id"])
    renamed = [np.array([names.get(kind, kind) for kind in types]) for names in (labels, remarks) if names]
    has_box = all(f"{axis}lo" in header for axis in "xyz") or "avec" in header
    return FileSites(
        "LAMMPS data",
        atoms.positions,
        atoms.cell.array if has_box else None,
        *_lammps_unit(re.search(r"(?i)\bunits\s*[=:]?\s*(\w+)", title)),
        namings=(types, *renamed),
        molecule_ids=atoms.arrays.get("mol-id"),
    )


def read_lammps_dump(text: str) -> FileSites:
    frame = text[max(text.rfind("ITEM: TIMESTEP"), 0) :]
    found = re.search(r"ITEM: NUMBER OF ATOMS\s+(\d+)(?s:.*?)(ITEM: ATOMS)(.*)", frame)
    if found is None:
        raise ValueError("its last frame has no `ITEM: ATOMS`; it is cut short, or not a dump of atoms")
    rows = [words for row in frame[found.end() :].split("\n") if (words := row.split())]
    require_count(int(found[1]), len(rows))
    names = found[3].split()
    if ragged := next((row for row in rows if len(row) != len(names)), None):
        raise ValueError(f"the line `{' '.join(ragged)[:80]}` does not have {len(names)} columns")
    if "id" in names:
        rows.sort(key=lambda row: int(row[names.index("id")]))
    columns = dict(zip(names, np.array(rows).T, strict=True))
    if "id" in names:
        _require_distinct(columns["id"])
    endings = [end for end in ("", "u", "s", "su") if all(axis + end in columns for axis in "xyz")]
    if not endings:
        raise ValueError("its atoms have no x, y and z columns")
    axes = [axis + endings[0] for axis in "xyz"]
    lines = [f"1 {x} {y} {z}" for x, y, z in zip(*(columns[axis] for axis in axes), strict=True)]
    heading = f"{frame[: found.start(2)]}ITEM: ATOMS type {' '.join(axes)}"
    atoms = _parsed(lammpsrun.read_lammps_dump_text, "LAMMPS dump", [heading, *lines])
    return FileSites(
        "LAMMPS dump",
        atoms.positions,
        atoms.cell.array if atoms.cell.any() else None,
        *_lammps_unit(re.search(r"ITEM: UNITS\s+(\w+)", text[:1000])),
        namings=tuple(columns[name] for name in ("type", "element", "typelabel") if name in columns),
        molecule_ids=columns["mol"].astype(int) if "mol" in columns else None,
        notes=_notes(text.count("ITEM: TIMESTEP"), periodic=atoms.pbc.all()),
    )


def _lammps_unit(stated: re.Match[str] | None) -> tuple[str | None, bool]:
    style = stated[1].lower() if stated else ""
    return _LAMMPS_LENGTHS.get(style, "angstrom"), style not in _LAMMPS_LENGTHS


def _require_distinct(ids: Any) -> None:
    """`ids` are sorted."""
    if len(repeated := ids[1:][ids[1:] == ids[:-1]]):
        raise ValueError(f"the atom id {repeated[0]} appears twice")


def _frame_starts(lines: list[str], count_line: int, other_lines: int) -> list[int]:
    """The first line of each frame, in a format whose frames say how many atoms they have."""
    starts = [0]
    while True:
        start = starts[-1]
        count = int(lines[start + count_line])
        following = start + count + other_lines
        while count_line == 0 and following < len(lines) and not lines[following].strip():
            following += 1
        if following + count_line >= len(lines) or not lines[following + count_line].strip().isdigit():
            require_count(count, max(len(lines) - start - other_lines, 0))
            return starts
        starts.append(following)


def _parsed(reader: Callable[..., Any], name: str, lines: list[str], **options: Any) -> Atoms:
    try:
        with warnings.catch_warnings(action="ignore"):
            result = reader(io.StringIO("\n".join(lines) + "\n"), **options)
            return result if isinstance(result, Atoms) else next(result)
    except Exception as error:  # ASE's readers fail with whatever their parsing happened to raise.
        raise ValueError(f"cannot read it as {name}: {str(error)[:200] or 'a line is malformed'}") from None


def _notes(frames: int, periodic: bool = True) -> tuple[str, ...]:
    notes = [f"the last of its {frames:,} frames is used"] * (frames > 1)
    if not periodic:
        notes.append(
            "its boundaries (pbc) are not all periodic, but the run's are, so atoms are wrapped into the box"
        )
    return tuple(notes)
