"""What the comment line of an XYZ frame states: extended XYZ's keys, and those of atooms, i-PI and Lumol."""

import re

from hmc_cli.formats.structures.cells import cell_of, cell_with_tilts
from hmc_cli.formats.structures.columns import NUMBER, is_number, numbers, quoted
from hmc_cli.model.parameters import Floats
from hmc_cli.schema.quantities import unit_size

_UNITS = {
    **dict.fromkeys(["a", "å", "ang", "angstrom", "angstroms"], "angstrom"),
    **dict.fromkeys(["bohr", "bohrs", "atomic_unit"], "bohr"),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], "nm"),
    **dict.fromkeys(["sigma", "reduced", "lj"], "sigma"),
}
_BOX = re.compile(
    rf"""\b(?P<key>lattice|cell|box)(?:\(abcABC\)|[_ ]?(?:size|lengths?))?["']?\s*[:=]\s*
    (?P<opening>["'\[({{][\s"'\[({{]*)?
    (?P<numbers>{NUMBER}(?>(?:(?:\s*x\s*|[\s,\[\]]+){NUMBER})*))(?![\w.])
    (?:\ +(?P<unit>nm|bohr|angstroms?)\b)?""",
    re.IGNORECASE | re.VERBOSE,
)
_MOST_OBLIQUE = 45  # Degrees from a right angle, for bare numbers to pass as angles.
_VECTORS = {"pos": ["x", "y", "z"], "image": ["ix", "iy", "iz"]}
_SYNONYMS = {
    **dict.fromkeys(["position", "positions"], "pos"),
    **dict.fromkeys(["mol-id", "mol_id", "molecule", "molecule_id"], "mol"),
    **dict.fromkeys(["charges", "initial_charges", "q"], "charge"),
    "masses": "mass",
    "element": "species",
    "images": "image",
    "periodic_image": "image",
}


def box(comment: str) -> Floats | None:
    """The cell that the line calls one, in the unit of the positions."""
    stated = sorted(_BOX.finditer(comment), key=lambda found: found["key"].lower() != "lattice")
    for found in stated:
        key, values = found["key"].lower(), numbers(re.findall(NUMBER, found["numbers"]))
        is_constant = key == "lattice" and len(values) == 1 and not found["opening"]
        is_repeats = key != "box" and re.fullmatch(r"\d+ ?x ?\d+ ?x ?\d+", found["numbers"])
        if is_constant or is_repeats or not values.any():
            continue
        if len(values) not in (1, 3, 6, 9) or (key == "lattice" and len(values) == 1):
            raise ValueError(f"the box {quoted(found[0])} needs 3 edges, or 9 numbers for 3 vectors")
        return cell_of(values) * _box_scale(comment)
    if not stated and (broken := re.search(r"""(?i)\blattice\s*=\s*["'\[][^"']*\d[^"']*""", comment)):
        raise ValueError(f"the box {quoted(broken[0])} needs 9 numbers for 3 vectors")
    return None


def unnamed_box(comment: str) -> Floats | None:
    """A line of bare numbers may be the box, but may as well be a step, a time and an energy."""
    words = comment.replace(",", " ").split()
    if len(words) not in (3, 6, 7, 9) or not all(map(is_number, words)):
        return None
    values = numbers(words)
    if len(values) == 6 and (abs(values[3:] - 90) > _MOST_OBLIQUE).any():
        return None
    if len(values) == 7:  # FEASST's and NIST's `id lx ly lz xy xz yz`.
        is_box = (
            values[0].is_integer() and values[1:4].min() > 0 and abs(values[4:]).max() <= values[1:4].max()
        )
        return cell_with_tilts(values[1:4], values[4:]) if is_box else None
    cell = cell_of(values)
    return cell if (cell.diagonal() > 0).all() and not cell[[0, 0, 1], [1, 2, 2]].any() else None


def length_unit(comment: str) -> str | None:
    if found := re.search(
        r"""(?i)\b(?:length_units?\s*[=:]\s*["']?|(?:positions|x_centroid)\{)(\w+)""", comment
    ):
        return _UNITS.get(found[1].lower(), found[1])
    found = re.search(r"""(?i)\bunits?\s*[=:]\s*["']?(\w+)""", comment)
    return _UNITS.get(found[1].lower()) if found else None  # It may be the unit of something else.


def box_unit(comment: str) -> str | None:
    found = re.search(r"(?i)\bcell\{(?P<unit>\w+)", comment) or _BOX.search(comment)
    return _UNITS.get(found["unit"].lower(), found["unit"]) if found and found["unit"] else None


def is_periodic(comment: str) -> bool:
    found = re.search(r"""(?i)\bpbc\s*=\s*("[^"]*"|'[^']*'|\[[^\]]*\]|\{[^}]*\}|\S+)""", comment)
    return found is None or not re.search(r"(?i)\b(?:f|false|0)\b", found[1])


def columns(comment: str) -> list[str] | None:
    """A name for each column, if the line lists them."""
    if found := re.search(r"""(?i)\bproperties\s*=\s*["']?([^\s"':]+:[^\s"']*)""", comment):
        if not re.fullmatch(r"(?i)(?:[^:]+:[SRIL]:\d{1,4}(?::|$))+", found[1]):
            raise ValueError(f"cannot read {quoted(found[0])}; each property is name:type:columns")
        parts = found[1].split(":")
        names = ["atomic_number" if name in ("Z", "numbers") else name.lower() for name in parts[::3]]
        fields = list(zip(names, map(int, parts[2::3]), strict=False))
    elif found := re.search(
        r"""(?i)\b(?:columns|fields)\s*[:=]\s*["']?(\w+(?:, ?[\w.]+(?![\w.:=]))+)""", comment
    ):
        names = [name.strip().lower() for name in found[1].split(",")]
        if not {"species", "name", "type"} & set(names):
            names = ["species" if name == "id" else name for name in names]  # As atooms uses the word.
        fields = [(name, 3 if re.match("pos|vel|force|image", name) else 1) for name in names]
    else:
        return None
    listed = [column for name, width in fields for column in _spread(_SYNONYMS.get(name, name), width)]
    if not {"x", "y", "z"} <= set(listed):
        raise ValueError(f"{quoted(found[0])} lists no position of three columns, such as pos:R:3")
    return listed


def _spread(name: str, width: int) -> list[str]:
    if width == 3 and name in _VECTORS:
        return _VECTORS[name]
    return [name] if width == 1 else [f"{name}[{index}]" for index in range(width)]


def _box_scale(comment: str) -> float:
    of_box, of_positions = box_unit(comment), length_unit(comment)
    if of_box is None or of_positions is None or of_box == of_positions:
        return 1.0
    return unit_size(of_box, "length")[0] / unit_size(of_positions, "length")[0]
