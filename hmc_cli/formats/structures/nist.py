"""NIST's sample configurations: three edges, a count, then `index x y z`.

Those of SPC/E water add each site's element, count molecules, and are in angstroms.
"""

import re
from collections.abc import Iterable

import numpy as np

from hmc_cli.formats.structures.columns import NUMBER, Table, leading_numbers
from hmc_cli.formats.structures.completeness import CutShort, check_ending, declared_count, require_count
from hmc_cli.formats.structures.records import FileSites

_THREE = rf"{NUMBER}[ \t]+{NUMBER}[ \t]+{NUMBER}"


def recognises(head: str) -> bool:
    layout = (
        rf"\s*{_THREE}[ \t]*\n\s*[0-9]+[ \t]*\n\s*{NUMBER}[ \t]+{_THREE}(?:[ \t]+[A-Za-z]\w*)?[ \t]*(?:\n|$)"
    )
    return re.match(layout, head) is not None


def read(lines: Iterable[str]) -> FileSites:
    edges, count_line, *rows = (line for line in lines if line.strip())
    cell = np.diag(leading_numbers(edges, 3, "the box's edges"))
    count = declared_count(count_line.strip())
    if len(rows[0].split()) == 4:
        require_count(count, len(rows))
        warnings = check_ending(rows)
        table = Table(rows, ["index", "x", "y", "z"], exact=True)
        return FileSites("NIST", table.vectors("xyz"), cell, None, warnings=warnings)

    warnings = check_ending(rows)
    table = Table(rows, ["index", "x", "y", "z", "element"], exact=True)
    names = table.names("element")
    if not count or len(rows) % count or (names.reshape(count, -1) != names[: len(rows) // count]).any():
        raise CutShort(
            f"its {len(rows):,} sites are not the {count:,} like molecules declared; it may be cut short"
        )
    return FileSites(
        "NIST",
        table.vectors("xyz"),
        cell,
        "angstrom",
        namings=(names,),
        molecule_ids=np.repeat(np.arange(1, count + 1), len(rows) // count),
        warnings=warnings,
    )
