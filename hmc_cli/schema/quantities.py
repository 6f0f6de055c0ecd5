"""Numbers with units, as people type them."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, Literal

from hmc_cli.model.parameters import AVOGADRO, BOLTZMANN

Kind = Literal[
    "length", "energy", "mass", "time", "temperature", "pressure", "density", "stiffness", "volume",
    "compressibility", "expansivity", "heat capacity", "none",
]  # fmt: skip

NUMBER_DENSITY = "1/nm^3"

# For each kind of value, the units it is measured in -> (factor to the standard unit, standard unit).
# Energies and masses may be per particle or per mole, and an energy may be given as a temperature.
_MEASURES: dict[Kind, dict[str, tuple[float, str]]] = {
    "length": {"nm": (1, "nm")},
    "time": {"ps": (1, "ps")},
    "temperature": {"K": (1, "K")},
    "pressure": {"MPa": (1, "MPa")},
    "mass": {"g/mol": (1, "g/mol"), "g": (AVOGADRO, "g/mol")},
    "energy": {"kJ/mol": (1, "kJ/mol"), "kJ": (AVOGADRO, "kJ/mol"), "K": (BOLTZMANN, "kJ/mol")},
    "density": {
        "g/cm^3": (1, "g/cm^3"),
        "1/nm^3": (1, NUMBER_DENSITY),
        "mol/nm^3": (AVOGADRO, NUMBER_DENSITY),
        "g/mol/nm^3": (1e21 / AVOGADRO, "g/cm^3"),
    },
    "stiffness": {
        "kJ/mol/nm^2": (1, "kJ/mol/nm^2"),
        "kJ/nm^2": (AVOGADRO, "kJ/mol/nm^2"),
        "K/nm^2": (BOLTZMANN, "kJ/mol/nm^2"),
    },
    "volume": {"nm^3": (1, "nm^3")},
    "compressibility": {"1/MPa": (1, "1/MPa")},
    "expansivity": {"1/K": (1, "1/K")},
    "heat capacity": {"kJ/mol/K": (1, "kJ/mol/K"), "kJ/K": (AVOGADRO, "kJ/mol/K")},
}

# Loading pint takes a fifth of the time allowed for a run to start, so everyday units do without it.
EVERYDAY_UNITS: dict[str, tuple[float, str]] = {
    "angstrom": (0.1, "nm"),
    "pm": (1e-3, "nm"),
    "fs": (1e-3, "ps"),
    "ns": (1e3, "ps"),
    "kcal/mol": (4.184, "kJ/mol"),
    "eV": (1.6021766339999998e-22, "kJ"),
    "J/mol": (1e-3, "kJ/mol"),
    "kg/m^3": (1e-3, "g/cm^3"),
    "Pa": (1e-6, "MPa"),
    "kPa": (1e-3, "MPa"),
    "GPa": (1e3, "MPa"),
    "bar": (0.1, "MPa"),
    "atm": (0.101325, "MPa"),
} | {unit: (1, unit) for measures in _MEASURES.values() for unit in measures}

# Spellings that pint lacks or reads as something else (to it, A is the ampere), by their lower case.
_SPELLINGS = {
    **dict.fromkeys(("a", "å", "ang", "angstrom", "angstroms", "ångström", "angström"), "angstrom"),
    **dict.fromkeys(("amu", "u", "da", "dalton", "daltons"), "g/mol"),
    **dict.fromkeys(("°c", "c", "degc", "celsius"), "degC"),
    **dict.fromkeys(("°k", "k", "kelvin"), "K"),
    **{word.lower(): word for word in ("nm", "cm", "fs", "ps", "g", "kg", "mol", "kJ", "kcal", "eV")},
    **{word.lower(): word for word in ("kPa", "GPa", "bar", "kbar", "atm", "torr", "bohr", "Ry")},
    **dict.fromkeys(("ha", "hartree", "hartrees"), "hartree"),
    **dict.fromkeys(("ryd", "rydberg"), "Ry"),
    "aa": "angstrom",
}

# Names that depend on a convention, by their lower case, and what to write instead.
_AMBIGUOUS = {
    **dict.fromkeys(
        ("au", "a_u", "aut", "atu"), "name the atomic unit, as in bohr, hartree, m_e or amu, or convert it"
    ),
    **dict.fromkeys(("kt", "kbt", "rt"), "multiply it out at the temperature that you mean"),
    **dict.fromkeys(
        ("sigma", "σ", "epsilon", "eps", "ε", "tau", "τ", "lj"), "a reduced value is a bare number"
    ),
}

# Pint finds a unit in almost any few letters: pa is a picoyear.
# So an abbreviation must stand for one of these, with no prefix or one of those listed.
_SMALL = ("milli", "micro", "nano", "pico", "femto", "atto", "zepto", "yocto")
_PREFIXES: dict[str, tuple[str, ...]] = {
    "meter": ("deci", "centi", "milli", "micro", "nano", "pico", "femto"),
    "liter": ("deci", "centi", *_SMALL),
    "pascal": ("micro", "milli", "hecto", "kilo", "mega", "giga", "tera"),
    "bar": ("milli", "kilo", "mega"),
    **dict.fromkeys(("second", "molar", "newton", "hartree", "rydberg", "torr"), _SMALL),
    **dict.fromkeys(("gram", "mole", "joule", "calorie", "electron_volt", "kelvin"), ("kilo", *_SMALL)),
    **dict.fromkeys(("angstrom", "bohr", "fermi", "cubic_centimeter", "erg", "dyne", "barye"), ()),
    **dict.fromkeys(("standard_atmosphere", "technical_atmosphere"), ()),
    **dict.fromkeys(("pound_force_per_square_inch", "millimeter_Hg"), ()),
    **dict.fromkeys(("electron_mass", "proton_mass", "degree_Rankine"), ()),
    **dict.fromkeys(("boltzmann_constant", "molar_gas_constant", "avogadro_constant"), ()),
    "dalton": ("kilo",),
}

EXAMPLES: dict[Kind, str] = {
    "length": "0.34 nm",
    "energy": "0.996 kJ/mol",
    "mass": "39.948 g/mol",
    "time": "30 fs",
    "temperature": "107.82 K",
    "pressure": "0.1 MPa",
    "density": "1.38 g/cm^3",
    "stiffness": "100 kJ/mol/nm^2",
    "volume": "0.01 nm^3",
    "compressibility": "1e-5 1/MPa",
    "expansivity": "1e-5 1/K",
    "heat capacity": "0.5 J/(mol K)",
}

NUMBER = r"[+-]?(?:\d[\d_]*+\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_FACTOR = re.compile(r" ?([/*·⋅.]?) ?(°?[^\W\d]++)(?:(?:\^|\*\*)?\(?(-?\d\d?)\)?)?")


@dataclass(frozen=True)
class Quantity:
    """A dimensional value of a spec: in nm, kJ/mol, g/mol, ps, K and MPa, or reduced if `unit` is empty."""

    value: float
    unit: str
    kind: Kind
    typed: str | float = field(compare=False)

    def __str__(self) -> str:
        return str(self.typed)

    def equals(self, other: "Quantity") -> bool:
        """Whether the two agree up to the rounding of a change of units. Zero needs no unit."""
        same_unit = self.unit == other.unit or self.value == 0
        return same_unit and math.isclose(self.value, other.value, rel_tol=1e-13)


def one(kind: Kind) -> Quantity:
    """A bare 1, the default of a reduced spec."""
    return Quantity(1.0, "", kind, 1.0)


def parse_quantity(typed: object, kind: Kind) -> Quantity:
    """Read `"30 fs"` or `0.014`. Raises ValueError with a sentence for the user."""
    if isinstance(typed, int | float) and not isinstance(typed, bool):
        return Quantity(finite(typed), "", kind, typed)
    return _parse_text(typed if isinstance(typed, str) else "", kind)


def parse_difference(typed: object, kind: Kind) -> Quantity:
    """The same for an error bar or a width, in which a degree Celsius is a kelvin."""
    return (
        _parse_text(typed, kind, difference=True) if isinstance(typed, str) else parse_quantity(typed, kind)
    )


@lru_cache(maxsize=4096)  # The runs of a sweep share most of their values.
def _parse_text(typed: str, kind: Kind, difference: bool = False) -> Quantity:
    text = plain_spelling(typed)
    match = re.fullmatch(rf"({NUMBER}|[+-]?(?i:nan|inf(?:inity)?)\b) ?(.{{0,60}})", text)
    if not match:
        raise ValueError(f'expected a number, or a number and a unit such as "{EXAMPLES[kind]}"')
    number, unit = finite(float(match[1].replace("_", ""))), match[2]
    if not unit:
        return Quantity(number, "", kind, number)
    factor, offset, standard = unit_size(unit, kind)
    return Quantity(finite(number * factor + (0.0 if difference else offset)), standard, kind, text)


def plain_spelling(text: str) -> str:
    """Turn superscripts, typographic minus signs and odd spaces into ASCII; refuse a decimal comma."""
    text = " ".join(unicodedata.normalize("NFKC", text).replace("−", "-").split())
    if re.search(r"\d,\d", text):
        raise ValueError("a number cannot hold a comma; write a decimal comma as a point, and drop others")
    return text


def finite(number: float) -> float:
    if abs(number) < 1e300:  # Unlike math.isfinite, this also copes with an enormous integer.
        return float(number)
    raise ValueError("must be finite")


@cache
def unit_size(typed: str, kind: Kind) -> tuple[float, float, str]:
    """Factor, offset and standard unit such that x `typed` = (factor x + offset) standard units."""
    for word in re.findall(r"[^\W\d]+", re.sub(r"\ba\. ?u\b", "au", typed.lower())):
        if word in _AMBIGUOUS:
            raise ValueError(f'the unit "{typed}" is ambiguous; {_AMBIGUOUS[word]}')
    unit = standard_spelling(typed)
    factor, measure = EVERYDAY_UNITS.get(unit, (math.nan, ""))
    offset = 0.0
    if unit == "degC" and kind == "temperature":
        factor, offset, measure = 1.0, 273.15, "K"
    elif not measure:
        factor, measure = convert_with_pint(unit, kind)
    if measure not in _MEASURES[kind]:
        raise ValueError(f'wrong dimension: "{typed}" is not a unit of {kind}, as in "{EXAMPLES[kind]}"')
    scale, standard = _MEASURES[kind][measure]
    return factor * scale, offset, standard


def standard_spelling(unit: str) -> str:
    """`g cm-3`, `g/cm3` and `G/CM**3` all become `g/cm^3`."""
    rest = re.sub(r"^(?:1|atoms|particles|molecules)? ?(?=/)", "", unit)
    rest = re.sub(r"/ ?\(([^()/]+)\)$", lambda group: "/" + re.sub(r"[ ·⋅]|\b\*\b", "/", group[1]), rest)
    if _FACTOR.sub("", rest) or not rest:
        raise ValueError(f'cannot read "{unit}" as a unit')
    above: list[str] = []
    below: list[str] = []
    for operator, word, digits in _FACTOR.findall(rest):
        power = int(digits or 1) * (-1 if operator == "/" else 1)
        name = _SPELLINGS.get(word.lower(), word)
        if "/" in name and power != 1:
            name = f"({name})"
        (above if power > 0 else below).append(name if abs(power) == 1 else f"{name}^{abs(power)}")
    return "/".join(["*".join(above) or "1", *below])


def convert_with_pint(unit: str, kind: Kind) -> tuple[float, str]:
    """The size of `unit` in the first of the kind's measures that has its dimension, if any has."""
    import pint

    try:
        one, zero = (_registry().Quantity(number, unit) for number in (1.0, 0.0))
        fitting = [each for each in _MEASURES[kind] if one.is_compatible_with(each) and zero.m_as(each) == 0]
        size = (float(one.m_as(fitting[0])), fitting[0]) if fitting else (math.nan, "")
    except (pint.PintError, ValueError, TypeError, KeyError, ArithmeticError):
        raise ValueError(f'unknown unit "{unit}"; write it as in "{EXAMPLES[kind]}"') from None
    if fitting:
        for word in re.findall(r"[^\W\d]+", unit):
            _require_usual_meaning(word, kind)
    return size


def _require_usual_meaning(word: str, kind: Kind) -> None:
    for prefix, name, _ in _registry().parse_unit_name(word)[:1]:
        spelled_out = word.removesuffix("s") == (prefix + name).removesuffix("s")
        if not (spelled_out or (name in _PREFIXES and prefix in ("", *_PREFIXES[name]))):
            raise ValueError(
                f'"{word}" would be read as {prefix}{name}; write that in full if you mean it, '
                f'or else a unit as in "{EXAMPLES[kind]}"'
            )


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
