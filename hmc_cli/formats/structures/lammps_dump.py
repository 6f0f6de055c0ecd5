"""LAMMPS text dumps: in each frame a few `ITEM:` headings, each with its lines, and `ITEM: ATOMS` last."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hmc_cli.formats.structures.cells import cell_with_tilts
from hmc_cli.formats.structures.columns import Table, leading_numbers, quoted
from hmc_cli.formats.structures.completeness import CutShort, check_ending, declared_count, require_count
from hmc_cli.formats.structures.lammps import LENGTH_UNITS, image_flags, order_of_ids
from hmc_cli.formats.structures.records import FileSites, Walls
from hmc_cli.model.parameters import Floats, Integers


def recognises(head: str) -> bool:
    return head.lstrip().startswith("ITEM:")


@dataclass(frozen=True, eq=False)
class DumpFrame:
    units: str | None
    step: int | None
    count: int
    box_style: list[str]
    bounds: list[str]
    columns: list[str]
    rows: list[str]
    warnings: tuple[str, ...]

    def sites(self) -> FileSites:
        require_count(self.count, len(self.rows))
        table = Table(self.rows, self.columns, exact=True)
        ids = table.integers("id") if "id" in table else None
        order = np.arange(self.count) if ids is None else order_of_ids(ids)
        cell = self._cell()
        styles = [style for style in ("", "u", "s", "su") if all(axis + style in table for axis in "xyz")]
        if not styles:
            raise ValueError(f"its columns, {quoted(' '.join(self.columns))}, have no x, y and z")
        style = styles[0]
        positions = _positions(table, style, cell)
        images = None if "u" in style else _images(table, styles, cell)
        scale = abs(cell).max() if "s" in style else 1.0
        flags = [word for word in self.box_style if re.fullmatch("[pfsm]{2}", word)]
        walls = Walls.of((flag != "pp" for flag in flags), " ".join(flags))
        return FileSites(
            "LAMMPS dump",
            positions[order],
            cell if cell.any() else None,
            LENGTH_UNITS[self.units] if self.units else "angstrom",
            unit_is_guess=self.units is None,
            periodic=walls is None,
            walls=walls,
            namings=tuple(table.names(c)[order] for c in ("type", "element", "typelabel") if c in table),
            charges=table.numbers("q")[order] if "q" in table else None,
            masses=table.numbers("mass")[order] if "mass" in table else None,
            molecule_ids=table.integers("mol")[order] if "mol" in table else None,
            ids=None if ids is None else ids[order],
            step=self.step,
            rounding=scale * table.rounding(axis + style for axis in "xyz"),
            unwrapped="u" in style,
            images=None if images is None else images[order],
            warnings=(*self.warnings, *table.unused()),
        )

    def _cell(self) -> Floats:
        if len(self.bounds) != 3:
            raise ValueError("a frame needs `ITEM: BOX BOUNDS` and three lines under it")
        if "abc" in self.box_style:
            return np.array([leading_numbers(line, 3, "an edge vector") for line in self.bounds])
        width = 3 if "xy" in self.box_style or len(self.bounds[0].split()) == 3 else 2
        bounds = np.array([leading_numbers(line, width, "the box's bounds") for line in self.bounds])
        xy, xz, yz = tilts = bounds[:, 2] if width == 3 else np.zeros(3)
        # The bounds are those of a rectangular box around the tilted one.
        return cell_with_tilts(bounds[:, 1] - bounds[:, 0] - [abs(xy) + abs(xz), abs(yz), 0], tilts)


def frames(lines: Iterable[str]) -> Iterator[DumpFrame]:
    """One frame at a time, from lines with their ends. Raises CutShort after the last whole one."""
    units, step, count = None, None, None  # The units are written in the first frame only.
    box_style: list[str] = []
    bounds: list[str] = []
    has_earlier_frame = False
    for heading, rows, is_last in _items(lines):
        if is_last and (heading[:1] != ["ATOMS"] or not rows):
            raise CutShort("its last frame has no atoms under `ITEM: ATOMS`; it is cut short")
        match heading:
            case ["UNITS"]:
                units = "".join(rows).strip().lower()
                if units not in LENGTH_UNITS:
                    raise ValueError(f"its units, {quoted(units)}, are none of {', '.join(LENGTH_UNITS)}")
            case ["TIMESTEP"]:
                step = int(_whole_number(heading, rows))
            case ["NUMBER", "OF", _, *_]:
                require_atoms(heading)
                count = declared_count(_whole_number(heading, rows))
            case ["BOX", "BOUNDS", *style]:
                box_style, bounds = style, rows
            case ["ATOMS", *columns]:
                if count is None:
                    raise ValueError("a frame has no `ITEM: NUMBER OF ATOMS`")
                warnings: tuple[str, ...] = ()
                if is_last:
                    require_count(count, len(rows))
                    warnings = check_ending(
                        [" ".join(columns) + "\n", *rows][-max(count, 2) :], has_earlier_frame
                    )
                yield DumpFrame(units, step, count, box_style, bounds, columns, rows, warnings)
                step, count, has_earlier_frame = None, None, True


def require_atoms(heading: list[str]) -> None:
    """`heading` is the words NUMBER, OF and what is counted."""
    if (kind := " ".join(heading[2:]).lower()) != "atoms":
        raise ValueError(f"it is a dump of {kind[:20]}, not of atoms; use `dump custom`")


def _items(lines: Iterable[str]) -> Iterator[tuple[list[str], list[str], bool]]:
    """The words of each heading, the lines under it, and whether the file ends there."""
    heading: list[str] = []
    rows: list[str] = []
    for line in lines:
        start = line.lstrip()[:5]
        if start == "ITEM:" or (start and "ITEM:".startswith(start)):
            if heading:
                yield heading, rows, False
            heading, rows = line.lstrip()[5:].split(), []
        elif start:
            rows.append(line)
    yield heading, rows, True


def _whole_number(heading: list[str], rows: list[str]) -> str:
    found = re.match(r"\s*([0-9]{1,19})\s", "".join(rows[:1]))
    if found is None:
        raise ValueError(f"`ITEM: {' '.join(heading)}` is not followed by a whole number")
    return found[1]


def _positions(table: Table, style: str, cell: Floats) -> Floats:
    values = table.vectors(axis + style for axis in "xyz")
    return values @ cell if "s" in style else values


def _images(table: Table, styles: list[str], cell: Floats) -> Integers | None:
    """The image flags, or else what unwrapped coordinates beside the wrapped ones imply."""
    flags = image_flags(table)
    wrapped, unwrapped = styles[0], f"{styles[0]}u"
    if flags is not None or unwrapped not in styles or not np.linalg.det(cell):
        return flags
    travel = _positions(table, unwrapped, cell) - _positions(table, wrapped, cell)
    return np.nan_to_num(np.linalg.solve(cell.T, travel.T).T).round().astype(np.int64)
