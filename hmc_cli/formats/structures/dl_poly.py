"""DL_POLY's CONFIG, REVCON and HISTORY. ASE's reader refuses names such as `AR`, and checks no count."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from hmc_cli.formats.structures.columns import NUMBER, Table, leading_numbers, quoted, without_digits
from hmc_cli.formats.structures.completeness import CutShort, check_ending, declared_count, require_count
from hmc_cli.formats.structures.records import FileSites, Walls

# A truncated octahedron, a rhombic dodecahedron and a hexagonal prism are stated by a box of twice their
# volume, which has a lattice point at its centre or at that of its base. These give a primitive cell.
_BODY_CENTRED = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5]])
_PRIMITIVE = {4: _BODY_CENTRED, 5: _BODY_CENTRED, 7: np.array([[0.5, -0.5, 0], [0, 1, 0], [0, 0, 1]])}
_NO_BOX, _SLAB = 0, 6


def recognises(head: str) -> bool:
    keys = rf"[ \t]*[012][ \t]+[0-7](?:[ \t]+{NUMBER})*[ \t]*"
    cell = rf"(?:(?:[ \t]*{NUMBER}){{3}}[ \t]*\n){{3}}"
    return (
        re.match(rf".*\n{keys}\n(?:timestep|(?:{cell})?[ \t]*[A-Za-z].*\n[ \t]*{NUMBER})", head) is not None
    )


@dataclass(frozen=True, eq=False)
class DlPolyFrame:
    boundary: int
    cell_rows: list[str]
    name_rows: list[str]
    position_rows: list[str]
    step: int | None  # Only a HISTORY file has one.
    warnings: tuple[str, ...]

    def sites(self) -> FileSites:
        is_history = self.step is not None
        atoms = Table(self.name_rows, ["name", "index", "mass", "charge"] if is_history else ["name"])
        names = atoms.names("name")
        cell = np.array([leading_numbers(row, 3, "an edge vector") for row in self.cell_rows])
        if self.boundary in _PRIMITIVE:
            cell = _PRIMITIVE[self.boundary] @ cell
        return FileSites(
            "DL_POLY",
            Table(self.position_rows, "xyz").vectors("xyz"),
            None if self.boundary == _NO_BOX else cell,
            "angstrom",
            periodic=self.boundary != _SLAB,
            walls=Walls((2,), f"imcon {_SLAB}") if self.boundary == _SLAB else None,
            namings=(names, without_digits(names)),
            charges=atoms.numbers("charge") if is_history else None,
            masses=atoms.numbers("mass") if is_history else None,
            ids=atoms.integers("index") if is_history else None,
            step=self.step,
            warnings=self.warnings,
        )


def frames(lines: Iterable[str]) -> Iterator[DlPolyFrame]:
    """One frame at a time, from lines with their ends. Raises CutShort after the last whole one."""
    lines = iter(lines)
    _, keys = next(lines), next(lines).split()
    lines_per_atom, boundary = int(keys[0]) + 2, int(keys[1])
    lines = (line for line in lines if line.strip())
    first = next(lines)
    lines = chain([first], lines)
    if not first.startswith("timestep"):
        cell_rows = list(islice(lines, 0 if boundary == _NO_BOX else 3))
        rows = list(lines)
        stated = declared_count(keys[2]) if len(keys) > 2 and keys[2].isdecimal() else 0
        yield _frame(boundary, cell_rows, rows, lines_per_atom, stated or -(-len(rows) // lines_per_atom))
        return
    for number, line in enumerate(lines):
        if not line.endswith("\n"):
            raise CutShort(f"it is cut short inside its last line, {quoted(line)}")
        found = re.match(r"timestep\s+([0-9]{1,18})\s+([0-9]+)\s", line)
        if found is None:
            raise ValueError(f"the line {quoted(line)} should begin a frame with `timestep`")
        count = declared_count(found[2])
        cell_rows = list(islice(lines, _cell_lines(keys)))
        rows = list(islice(lines, count * lines_per_atom))
        yield _frame(boundary, cell_rows, rows, lines_per_atom, count, int(found[1]), number > 0)


def history_lines(keys_line: str, count: int) -> int:
    """How many lines follow `timestep` in a frame of `count` atoms."""
    keys = keys_line.split()
    return _cell_lines(keys) + count * (int(keys[0]) + 2)


def _cell_lines(keys: list[str]) -> int:
    """Without a box, DL_POLY Classic writes none."""
    return 0 if int(keys[1]) == _NO_BOX and len(keys) < 5 else 3


def _frame(
    boundary: int,
    cell_rows: list[str],
    rows: list[str],
    lines_per_atom: int,
    count: int,
    step: int | None = None,
    has_earlier_frame: bool = False,
) -> DlPolyFrame:
    require_count(count, len(rows) // lines_per_atom)
    warnings = check_ending(rows[lines_per_atom - 1 :: lines_per_atom], has_earlier_frame)
    names, positions = rows[: count * lines_per_atom : lines_per_atom], rows[1::lines_per_atom]
    return DlPolyFrame(boundary, cell_rows, names, positions[:count], step, warnings)
