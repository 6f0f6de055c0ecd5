"""XYZ, plain and extended: in each frame a count, a comment, and a line for each site."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hmc_cli.formats.structures import xyz_comment
from hmc_cli.formats.structures.columns import Table, is_number, quoted
from hmc_cli.formats.structures.completeness import CutShort, check_ending, declared_count, require_count
from hmc_cli.formats.structures.records import FileSites, Names, Walls
from hmc_cli.formats.structures.titles import step_in, time_in
from hmc_cli.model.parameters import Floats

_COUNT = re.compile(r"\s*\+?([0-9]+)(?:[ \t]+(?:atoms|particles)|[ \t]*[#!].*)?[ \t\r]*$", re.I | re.M)


def recognises(head: str) -> bool:
    return _COUNT.match(re.sub(r"\A(?:\s*#.*\n)+", "", head)) is not None


def count_in(line: str) -> int | None:
    """Unchecked, since a line that was cut and appended to may hold any number."""
    found = _COUNT.match(line)
    return int(found[1][-18:]) if found else None


@dataclass(frozen=True, eq=False)
class XyzFrame:
    comment: str
    rows: list[str]
    cell: Floats | None
    warnings: tuple[str, ...]

    def sites(self) -> FileSites:
        require_count(len(self.rows), len(self.rows))
        listed = xyz_comment.columns(self.comment)
        table = Table(self.rows, listed or _plain_columns(self.rows))
        unit = xyz_comment.length_unit(self.comment)
        assumed = xyz_comment.box_unit(self.comment) or "angstrom"
        warnings = [*self.warnings, *table.unused()]
        if unit is None and assumed != "angstrom":
            warnings.append(
                f"its positions are taken to be in {assumed}, as its box is; add length_unit={assumed} or "
                "length_unit=angstrom to the comment line"
            )
        namings = _namings(table)
        has_images = all(name in table for name in ("ix", "iy", "iz"))
        guess = xyz_comment.unnamed_box(self.comment) if self.cell is None else None
        return FileSites(
            "XYZ",
            table.vectors("xyz"),
            self.cell if guess is None else guess,
            None if unit == "sigma" else unit or assumed,
            unit_is_guess=unit is None,
            cell_is_guess=guess is not None,
            periodic=self.cell is None or xyz_comment.is_periodic(self.comment),
            walls=None if self.cell is None else _walls(self.comment),
            namings=namings,
            names_may_be_indices=not listed and bool(namings) and _are_indices(namings[0].tolist()),
            charges=table.numbers("charge") if "charge" in table else None,
            masses=table.numbers("mass") if "mass" in table else None,
            molecule_ids=table.integers("mol") if "mol" in table else None,
            ids=table.integers("id")
            if "id" in table and np.char.isdecimal(table.names("id")).all()
            else None,
            step=step_in(self.comment),
            time=time_in(self.comment),
            rounding=table.rounding("xyz"),
            images=np.column_stack([table.integers(f"i{axis}") for axis in "xyz"]) if has_images else None,
            warnings=tuple(warnings),
        )


def frames(lines: Iterable[str]) -> Iterator[XyzFrame]:
    """One frame at a time, from lines with their ends. Raises CutShort after the last whole one."""
    lines = iter(lines)
    cell, number, count = None, 0, 0
    for line in lines:
        if not line.strip() or line.lstrip().startswith(("#", "Offset")):  # As GenIce writes round a frame.
            continue
        found = _COUNT.match(line)
        if found is None:
            raise ValueError(
                f"it declares {count:,} atoms, but {quoted(line)} follows them; correct the count, or "
                "remove the extra lines"
            )
        number, count = number + 1, declared_count(found[1])
        comment = next(lines, "")
        rows = list(islice(lines, count))
        if len(rows) < count or (count and not rows[-1].strip()):
            require_count(count, sum(1 for row in rows if row.strip()))
        if not comment:
            raise CutShort("it is cut short after a count of atoms")
        warnings = check_ending(rows, has_earlier_frame=number > 1)
        if "%PBC" in comment:
            comment = f'Lattice="{_trailing_vectors(lines)}"'
        # Some programs give the box in the first frame only.
        if (stated := xyz_comment.box(comment)) is not None:
            cell = stated
        yield XyzFrame(comment, rows, cell, warnings)


def _trailing_vectors(lines: Iterator[str]) -> str:
    """Open Babel's extended XYZ has its box below the atoms, in lines that begin Vector1 to Vector3."""
    rows = list(islice(filter(str.strip, lines), 3))
    if len(rows) < 3 or not all(row.lstrip().startswith("Vector") and len(row.split()) == 4 for row in rows):
        raise CutShort("it says %PBC, but lacks the lines Vector1 to Vector3 below its atoms")
    return " ".join(word for row in rows for word in row.split()[1:])


def _walls(comment: str) -> Walls | None:
    if xyz_comment.is_periodic(comment):
        return None
    stated = re.split(r"(?i)\bpbc\s*=", comment)[1]
    flags = re.findall(r"(?i)\b(?:t|true|1|f|false|0)\b", re.split(r"\w+\s*=", stated)[0])[:3]
    is_closed = [flag[0] in "fF0" for flag in flags] if len(flags) == 3 else [True] * 3
    return Walls.of(is_closed, f'pbc="{" ".join(flags)}"')


def _plain_columns(rows: list[str]) -> list[str]:
    first = rows[0].split()
    if len(first) == 3 and is_number(first[0]):
        return ["x", "y", "z"]
    if len(first) < 5 or not first[0].isdigit():
        return ["species", "x", "y", "z"]
    if first[1][0].isalpha():
        return ["index", "species", "x", "y", "z"]
    table = Table(rows, ["first", "second"])
    if _are_indices(table.names("first").tolist()) and np.char.isdigit(table.names("second")).all():
        raise ValueError(
            "its lines may be `index type x y z` or `index x y z ...`; say which in the comment line, as in "
            "Properties=id:I:1:species:S:1:pos:R:3"
        )
    return ["species", "x", "y", "z"]


def _are_indices(words: list[str]) -> bool:
    if words[0] not in ("0", "1"):
        return False
    return all(word == str(index) for index, word in enumerate(words, int(words[0])))


def _namings(table: Table) -> tuple[Names, ...]:
    columns = ("species", "name", "label", "type", "atomic_number")
    namings = [np.char.strip(table.names(name), '"') for name in columns if name in table]
    for column in ("atomic_number", "species"):
        if column in table and np.char.isdecimal(table.names(column)).all():
            from ase.data import chemical_symbols

            atomic_numbers = table.integers(column)
            if atomic_numbers.min() > 0 and atomic_numbers.max() < len(chemical_symbols):
                symbols = np.array(chemical_symbols)[atomic_numbers]
                namings.insert(len(namings) - 1 if column == "atomic_number" else len(namings), symbols)
    return tuple(namings)
