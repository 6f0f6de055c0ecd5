"""The parameters of a formula with their units, and the dimension that a formula comes out with."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from hmc_cli.model.parameters import AVOGADRO
from hmc_cli.potentials.pair.formula import Tree, substituted, written
from hmc_cli.schema.fields import read_number
from hmc_cli.schema.quantities import NUMBER, Quantity, finite, plain_spelling, standard_spelling, unit_size

_EXAMPLES = '"0.34 eV", "1.36 1/A" or "1.05 eV A^6"'


class Powers(NamedTuple):
    energy: float = 0.0
    length: float = 0.0

    def plus(self, other: "Powers", times: float = 1.0) -> "Powers":
        return Powers(
            *(round(own + times * theirs, 9) + 0.0 for own, theirs in zip(self, other, strict=True))
        )

    def of(self, energy: str, length: str) -> str:
        named = zip((energy, length), self, strict=True)
        return " ".join(name if power == 1 else f"{name}^{power:g}" for name, power in named if power)

    def __str__(self) -> str:
        return self.of("energy", "length") or "a plain number"


PLAIN, ENERGY, LENGTH = Powers(), Powers(energy=1), Powers(length=1)


@dataclass(frozen=True)
class Dimensional(Quantity):
    """In powers of kJ/mol and nm."""

    powers: Powers


Parameter = float | Dimensional


def read_parameter(typed: object) -> Parameter:
    """Raises ValueError with a sentence for the user."""
    text = plain_spelling(typed) if isinstance(typed, str) else ""
    match = re.fullmatch(rf"({NUMBER}) ?\*? ?(.{{1,60}})", text)
    if not match or re.fullmatch(NUMBER, text):
        return finite(read_number(typed, f"a number, or a number and a unit such as {_EXAMPLES}"))
    value, powers = float(match[1].replace("_", "")), PLAIN
    for sign, word, digits in re.findall(r"(/?)\(?([^\W\d]+)\)?\^?(\d*)", standard_spelling(match[2])):
        power, (size, dimension) = int(digits or 1) * (-1 if sign else 1), _size_of(word)
        try:
            value, powers = value * size**power, powers.plus(dimension, power)
        except OverflowError:
            value = math.inf
    return Dimensional(finite(value), powers.of("(kJ/mol)", "nm") or "1", "none", text, powers)


def _size_of(word: str) -> tuple[float, Powers]:
    """An energy is that of one pair, and so a mole is a plain number."""
    if word == "mol":
        return AVOGADRO, PLAIN
    try:
        return unit_size(word, "length")[0], LENGTH
    except ValueError as error:
        if not str(error).startswith("wrong dimension"):
            raise ValueError(str(error).replace('"0.34 nm"', _EXAMPLES)) from None
    try:
        return unit_size(word, "energy")[0], ENERGY
    except ValueError:
        raise ValueError(
            f'"{word}" is neither an energy nor a length; write units as in {_EXAMPLES}'
        ) from None


def require_energy(tree: Tree, values: Mapping[str, float | str], powers: Mapping[str, Powers]) -> None:
    """Raises ValueError unless it is one. `values` and `powers` have each of its names."""

    def of(part: Tree) -> Powers | None:
        """None for a zero, which suits any dimension."""
        if not isinstance(part, tuple):
            own = powers[part] if isinstance(part, str) else PLAIN
            return None if own == PLAIN and substituted(part, values) == 0.0 else own
        operation, found = part[0], [of(operand) for operand in part[1:]]
        known = list(dict.fromkeys(each for each in found if each is not None))
        first, last = found[0], found[-1]
        if operation in ("+", "-", "min", "max", "abs"):
            if len(known) > 1:
                raise ValueError(f"{written(part)[:80]} mixes {known[0]} with {known[1]}")
            return known[0] if known else None
        if operation in ("*", "/"):
            return None if first is None or last is None else first.plus(last, 1 if operation == "*" else -1)
        if operation == "sqrt":
            return None if first is None else PLAIN.plus(first, 0.5)
        if operation != "step" and last not in (None, PLAIN):
            role = "an exponent" if operation == "^" else f"the argument of {operation}"
            raise ValueError(f"{role} must be a plain number, but {written(part[-1])[:80]} is {last}")
        if operation != "^":
            return PLAIN
        if first is None or first == PLAIN:
            return first
        if not isinstance(exponent := substituted(part[2], values), float):
            raise ValueError(f"{written(part[1])[:80]} is {first}, so its exponent must not depend on r")
        return PLAIN.plus(first, exponent)

    if (whole := of(tree)) not in (None, ENERGY):
        raise ValueError(f"it must come out as an energy, but is {whole}")
