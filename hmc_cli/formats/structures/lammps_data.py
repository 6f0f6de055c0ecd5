"""LAMMPS data files: a title, a header of counts and bounds, and sections such as `Atoms`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hmc_cli.formats.structures.cells import cell_with_tilts
from hmc_cli.formats.structures.columns import Table, is_number, leading_numbers, numbers, quoted
from hmc_cli.formats.structures.completeness import CutShort, check_ending, declared_count, require_count
from hmc_cli.formats.structures.lammps import IMAGE_FLAGS, LENGTH_UNITS, image_flags, order_of_ids
from hmc_cli.formats.structures.records import FileSites, Names
from hmc_cli.model.parameters import Floats, Integers

# From the manual of read_data. Three image flags may follow.
_STYLES = {
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    "molecular": "id mol type x y z",
    "bond": "id mol type x y z",
    "angle": "id mol type x y z",
    "full": "id mol type q x y z",
    "sphere": "id type diameter density x y z",
    "ellipsoid": "id type ellipsoidflag density x y z",
    "dipole": "id type q x y z mux muy muz",
    "spin": "id type x y z spx spy spz sp",
    "hybrid": "id type x y z",
}
_OTHER_STYLES = (
    "amoeba|apip|body|bpm/sphere|dielectric|dpd|edpd|electron|line|mdpd|meso|oxdna|peri|rheo|smd|sph|tdpd|"
    "template|tri|wavepacket"
)
_TRIPLES = ("xy xz yz", "avec", "bvec", "cvec", "abc origin")
_COUNTED_SECTIONS = ("Bonds", "Angles", "Dihedrals", "Impropers")


class _Section(NamedTuple):
    comment: str
    rows: list[str]  # Without their comments.
    remarks: list[str]  # Each row's comment.


_ABSENT = _Section("", [], [])


def recognises(head: str) -> bool:
    if re.search(r"(?m)^[ \t]*\d+[ \t]+atom[ \t]+types\b", head):
        return True
    return bool(re.search(r"(?m)^[ \t]*\d+[ \t]+atoms\b", head) and re.search(r"[ \t]xlo[ \t]+xhi\b", head))


def read(lines: Iterable[str]) -> FileSites:
    lines = iter(lines)
    title = next(lines)
    header, sections = _parts(lines)
    if "atoms" not in header:
        raise ValueError("a LAMMPS data file needs an `N atoms` line, below its title line")
    if "Atoms" not in sections:
        raise CutShort("it has no `Atoms` section; it may be cut short")
    atoms = sections["Atoms"]
    require_count(_count(header, "atoms"), len(atoms.rows))
    warnings = [*check_ending(atoms.rows), *_unfinished(header, sections)]

    labels = _type_labels(sections)
    style, is_stated = _stated_style(atoms.comment), True
    if style is None:
        style, is_stated = _only_fitting_style(header, sections, labels), False
    table = _atom_table(atoms.rows, style)
    ids = table.integers("id")
    order = order_of_ids(ids) if ids.any() else np.arange(len(ids))  # LAMMPS lets all ids be 0.
    types = _type_numbers(table.names("type"), labels)[order]
    masses, remarks = _masses(sections.get("Masses", _ABSENT), labels)
    images = image_flags(table)

    notes = []
    if not is_stated and style != "atomic":
        notes.append(f"it names no atom style; its columns fit `{style}`")
    if {"Pair Coeffs", "PairIJ Coeffs"} & set(sections):
        notes.append("its pair coefficients are not read; the spec's sigma and epsilon are used")
    if style == "hybrid":
        warnings.append(
            "of the atom style `hybrid`, only types and positions are read; if its other columns number "
            "molecules, add a [system.molecules.NAME] table"
        )
    units = re.search(rf"(?i)\bunits\s*[=:]?\s*({'|'.join(LENGTH_UNITS)})\b", title)
    return FileSites(
        "LAMMPS data",
        table.vectors("xyz")[order],
        _cell(header),
        LENGTH_UNITS[units[1].lower()] if units else "angstrom",
        unit_is_guess=units is None,
        namings=(
            types,
            *(np.array([names.get(t, t) for t in types]) for names in (labels, remarks) if names),
        ),
        charges=table.numbers("q")[order] if "q" in table else None,
        masses=np.array([masses.get(kind, np.nan) for kind in types]) if masses else None,
        molecule_ids=table.integers("mol")[order] if "mol" in table else None,
        bonds=_bonds(sections.get("Bonds", _ABSENT).rows, ids[order]),
        images=None if images is None else images[order],
        notes=tuple(notes),
        warnings=(*warnings, *table.unused()),
    )


def _parts(lines: Iterable[str]) -> tuple[dict[str, str], dict[str, _Section]]:
    """The header's lines by their keywords, and the sections by their names."""
    header: dict[str, str] = {}
    sections: dict[str, _Section] = {}
    section = None
    for line in lines:
        row, mark, comment = line.partition("#")
        words = row.split()
        if not words:
            continue
        if words[0][0].isupper() and not any(map(is_number, words)):
            name = " ".join(words)
            if name in sections and line.endswith("\n"):
                raise ValueError(f"it has two sections called {quoted(name)}; keep one")
            section = sections.setdefault(name, _Section(comment.strip(), [], []))
        elif section is None:
            header[" ".join(word for word in words if word.isalpha())] = row
        else:
            section.rows.append(f"{row}\n" if mark else row)  # A row that reaches its comment is whole.
            section.remarks.append(comment)
    return header, sections


def _count(header: dict[str, str], keyword: str) -> int:
    word = header.get(keyword, "0").split()[0]
    if not word.isdecimal():
        raise ValueError(f"the line {quoted(header[keyword])} should begin with a whole number")
    return declared_count(word) if keyword == "atoms" else int(word[:18])


def _unfinished(header: dict[str, str], sections: dict[str, _Section]) -> list[str]:
    expected = {name: _count(header, name.lower()) for name in _COUNTED_SECTIONS}
    if "Velocities" in sections:
        expected["Velocities"] = _count(header, "atoms")
    for name, count in expected.items():
        if (found := len(sections.get(name, _ABSENT).rows)) < count:
            return [f"it is cut short after its atoms, with {found:,} of {count:,} lines under `{name}`"]
    return []


def _cell(header: dict[str, str]) -> Floats | None:
    for keyword, row in header.items():  # Passing over a misspelt line of tilts would give another box.
        words = row.split()[:3]
        if (
            keyword not in _TRIPLES
            and len(words) == 3
            and all(map(is_number, words))
            and numbers(words).any()
        ):
            raise ValueError(f"cannot read the line {quoted(row)}; if it gives tilts, end it in `xy xz yz`")
    general = "avec" in header
    keywords = ["avec", "bvec", "cvec"] if general else [f"{axis}lo {axis}hi" for axis in "xyz"]
    missing = [keyword for keyword in keywords if keyword not in header]
    if missing == keywords:
        return None
    if missing:
        raise ValueError(f"its box has no `{missing[0]}` line")
    if general:
        return np.array([leading_numbers(header[keyword], 3, "an edge vector") for keyword in keywords])
    bounds = np.array([leading_numbers(header[keyword], 2, "two bounds") for keyword in keywords])
    tilts = leading_numbers(header.get("xy xz yz", "0 0 0"), 3, "three tilts")
    return cell_with_tilts(bounds[:, 1] - bounds[:, 0], tilts)


def _stated_style(comment: str) -> str | None:
    """A style's name, or the columns themselves if the comment lists them."""
    comment = comment.lower()
    if found := re.match(rf"(?:atom[_ ]style\W+)?({'|'.join(_STYLES)})\b", comment):
        return found[1]
    if found := re.match(rf"(?:atom[_ ]style\W+)?({_OTHER_STYLES})\b", comment):
        raise ValueError(
            f"its atom style, `{found[1]}`, is not read; use a dump, or one of {', '.join(_STYLES)}"
        )
    listed = re.sub(r"\bmol(?:ecule)?(?:[-_](?:id|tag))?", "mol", re.sub(r"\batom[-_]", "", comment))
    columns = " ".join(listed.replace("charge", "q").replace(",", " ").split())
    return next((name for name, layout in _STYLES.items() if columns.startswith(layout)), None)


def _only_fitting_style(header: dict[str, str], sections: dict[str, _Section], labels: dict[str, str]) -> str:
    rows = sections["Atoms"].rows
    type_count = _count(header, "atom types")
    # Spheres have densities in place of a Masses section, and no bonds.
    may_be_spheres = "Masses" not in sections and "Bonds" not in sections
    width = len(rows[0].split())
    styles = [
        style
        for style in ("atomic", "charge", "molecular", "full", "sphere")
        if width - len(_STYLES[style].split()) in (0, 3) and (style != "sphere" or may_be_spheres)
    ]
    if len(styles) > 1:
        styles = [style for style in styles if _fits(rows, style, type_count, labels)]
    if len(styles) != 1:
        choices = " or ".join(f"`Atoms # {style}`" for style in styles or ["full"])
        raise ValueError(
            f"its atom style is {'ambiguous' if styles else 'unknown'}; name it, as in {choices}"
        )
    return styles[0]


def _fits(rows: list[str], style: str, type_count: int, labels: dict[str, str]) -> bool:
    try:
        table = _atom_table(rows, style)
        types = _type_numbers(table.names("type"), labels).astype(float)
        if "mol" in table:
            table.integers("mol")
        if "density" in table and table.numbers("density").min() <= 0:
            return False
    except ValueError:
        return False
    return bool(types.min() >= 1 and types.max() <= (type_count or np.inf))


def _atom_table(rows: list[str], style: str) -> Table:
    columns = _STYLES[style].split()
    if style == "hybrid":
        return Table(rows, columns)
    widths = [len(row.split()) for row in rows]
    for row, width in zip(rows, widths, strict=True):
        if width - len(columns) not in (0, 3):
            raise ValueError(
                f"the line {quoted(row)} has {width} columns, but the atom style `{style}` has "
                f"{len(columns)} ({_STYLES[style]}), or 3 more with image flags"
            )
    return Table(rows, [*columns, *IMAGE_FLAGS] if min(widths) > len(columns) else columns)


def _type_labels(sections: dict[str, _Section]) -> dict[str, str]:
    rows = sections.get("Atom Type Labels", _ABSENT).rows
    if not rows:
        return {}
    table = Table(rows, ["type", "label"])
    return dict(zip(map(str, table.integers("type")), table.names("label").tolist(), strict=True))


def _type_numbers(words: Names, labels: dict[str, str]) -> Names:
    """Each type's number, whether its row gives that or its label."""
    numbered = {label: number for number, label in labels.items()}
    distinct, inverse = np.unique(words, return_inverse=True)
    for word in distinct.tolist():
        if word not in numbered and not word.isdecimal():
            raise ValueError(f"the atom type {quoted(word)} is no whole number, nor in `Atom Type Labels`")
    return np.array([numbered.get(word) or word.lstrip("0") or "0" for word in distinct.tolist()])[inverse]


def _masses(section: _Section, labels: dict[str, str]) -> tuple[dict[str, float], dict[str, str]]:
    """Each type's mass, and the name that a comment beside it gives."""
    if not section.rows:
        return {}, {}
    table = Table(section.rows, ["type", "mass"])
    types = _type_numbers(table.names("type"), labels).tolist()
    remarks = {
        kind: text.split()[0] for kind, text in zip(types, section.remarks, strict=True) if text.strip()
    }
    return dict(zip(types, table.numbers("mass").tolist(), strict=True)), remarks


def _bonds(rows: list[str], sorted_ids: Integers) -> Integers | None:
    rows = [row for row in rows if len(row.split()) >= 4]  # The last may be cut short.
    if not rows:
        return None
    table = Table(rows, ["id", "type", "first", "second"])
    ends = np.column_stack([table.integers("first"), table.integers("second")])
    return np.searchsorted(sorted_ids, ends[np.isin(ends, sorted_ids).all(axis=1)])
