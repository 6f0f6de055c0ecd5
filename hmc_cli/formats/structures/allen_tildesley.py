"""Allen and Tildesley's configurations: the count, the edge, then `x y z`.

Molecules add `q0 q1 q2 q3`. Velocities, and then angular momenta, may follow.
"""

from collections.abc import Iterable

import numpy as np

from hmc_cli.formats.structures.columns import Table, is_number, leading_numbers, numbers
from hmc_cli.formats.structures.completeness import check_ending, declared_count, require_count
from hmc_cli.formats.structures.records import FileSites

_ATOM_WIDTHS = (3, 6)
_MOLECULE_WIDTHS = (7, 13)
_QUATERNION = ["q0", "q1", "q2", "q3"]


def recognises(head: str) -> bool:
    count, edge, first, *others = [line.split() for line in head.lstrip().split("\n", 12)[:12]] + [[], []]
    if len(count) != 1 or not count[0].isdecimal() or len(edge) != 1:
        return False
    if len(first) not in _ATOM_WIDTHS + _MOLECULE_WIDTHS or not all(map(is_number, edge + first)):
        return False
    if len(first) == 3:
        return True
    if len(first) in _MOLECULE_WIDTHS and abs(np.linalg.norm(numbers(first[3:7])) - 1) < 1e-3:
        return True
    # An XYZ file with a step for its comment has a whole number, a type, before each coordinate.
    rows = [row for row in (first, *others) if len(row) == len(first)]
    return not (all(row[0].isdigit() for row in rows) and any("." in row[1] for row in rows))


def read(lines: Iterable[str]) -> FileSites:
    count, edge, *rows = (line for line in lines if line.strip())
    require_count(declared_count(count.strip()), len(rows))
    warnings = check_ending(rows)
    width = len(rows[0].split())
    columns = ["x", "y", "z", *(_QUATERNION if width in _MOLECULE_WIDTHS else [])]
    table = Table(rows, columns + ["v"] * (width - len(columns)), exact=True)
    return FileSites(
        "Allen-Tildesley",
        table.vectors("xyz"),
        leading_numbers(edge, 1, "the box's edge") * np.eye(3),
        None,
        quaternions=table.vectors(_QUATERNION) if "q0" in table else None,
        warnings=warnings,
    )
