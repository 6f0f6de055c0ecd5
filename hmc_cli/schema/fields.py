"""The kinds of value that a spec holds. Each reader raises ValueError with a sentence for the user."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Annotated, Any, Literal, get_args

from pydantic import PlainValidator

from hmc_cli.schema import limits
from hmc_cli.schema.quantities import (
    NUMBER,
    Kind,
    Quantity,
    finite,
    parse_quantity,
    plain_spelling,
    unit_size,
)
from hmc_cli.text import UNDECODED

Reader = Callable[[Any], Any]
Lengths = tuple[Quantity, ...]


def nearest(word: str, known: Iterable[str]) -> str | None:
    """None if nothing is close."""
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower()[:80], by_lower_case, n=1)
    return by_lower_case[close[0]] if close else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A clause to append to a message; empty if nothing is close."""
    return f'; did you mean "{name}"?' if (name := nearest(word, known)) else ""


def whole(lowest: int, highest: int, *, auto: bool = False) -> PlainValidator:
    def read(value: object) -> int:
        number = read_number(value, "a whole number")
        if number < lowest:
            raise ValueError("must be positive" if lowest else "must not be negative")
        if number > highest:
            raise ValueError(f"over the limit of {highest:,}")
        if number != int(number):
            raise ValueError("must be a whole number")
        return int(number)

    return PlainValidator(_or_auto(read) if auto else read)


def positive(kind: Kind, *, auto: bool = False, zero: bool = False) -> PlainValidator:
    def read(value: object) -> Quantity:
        quantity = parse_quantity(value, kind)
        if quantity.value < 0 or (quantity.value == 0 and not zero):
            raise ValueError("must not be negative" if zero else "must be positive")
        return quantity

    return PlainValidator(_or_auto(read) if auto else read)


def signed(kind: Kind) -> PlainValidator:
    return PlainValidator(lambda value: parse_quantity(value, kind))


def one_of(choices: Any) -> PlainValidator:
    """One of `choices`, a Literal or some names, in any letter case and with any word separator."""
    names: tuple[str, ...] = get_args(choices) or tuple(choices)

    def read(value: object) -> str:
        if (name := member(value, names)) is None:
            raise ValueError(f"must be one of {', '.join(names)}{did_you_mean(_spelled(value), names)}")
        return name

    return PlainValidator(read)


def _spelled(value: object) -> str:
    return re.sub(r"[\s_–/-]+", "-", unicodedata.normalize("NFKC", str(value)).strip().lower())


def member(value: object, names: Iterable[str]) -> str | None:
    """The name that `value` spells, with or without separators: SPC/E is spce, and TIP4P/Ice tip4p-ice."""
    letters = _spelled(value).replace("-", "")
    return next((name for name in names if name.replace("-", "") == letters), None)


def between(lowest: float, highest: float) -> PlainValidator:
    def read(value: object) -> float:
        number = read_number(value, "a number")
        if not lowest <= number <= highest:
            raise ValueError(f"must be from {lowest:g} to {highest:g}")
        return float(number)

    return PlainValidator(read)


def bare(*, positive: bool = False) -> PlainValidator:
    def read(value: object) -> float:
        number = finite(read_number(value, "a number without a unit"))
        if positive and not number > 0:
            raise ValueError("must be positive")
        if abs(number) > limits.MAGNITUDE**4 or (positive and number < limits.MAGNITUDE**-4):
            raise ValueError("is out of range; check its exponent")
        return number

    return PlainValidator(read)


def _or_auto(read: Reader) -> Reader:
    def read_or_auto(value: object) -> object:
        word = unicodedata.normalize("NFKC", value).strip().lower() if isinstance(value, str) else ""
        if word == "auto":
            return word
        try:
            return read(value)
        except ValueError as error:
            raise ValueError(f'{error}, or "auto"' if word[:1].isalpha() else str(error)) from None

    return read_or_auto


def read_number(value: object, expected: str) -> float:
    if isinstance(value, str) and re.fullmatch(NUMBER, text := plain_spelling(value).replace("_", "")):
        value = int(text) if text.isdigit() and len(text) < 30 else float(text)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected {expected}")
    return value if isinstance(value, int) else finite(value)


def _fraction(value: object) -> float:
    number = read_number(value, "a number")
    if not 0 <= number < 1:
        raise ValueError("must be at least 0 and less than 1")
    return float(number)


def _flag(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise ValueError("must be true or false")
    return word == "true"


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or not str(value).strip():
        raise ValueError("expected some text in quotes")
    if re.search(f"[\0\ud800-\udfff{UNDECODED}]", str(value)):
        raise ValueError("holds characters in an unknown encoding; save the spec as UTF-8")
    return str(value)


def _label(value: object) -> str:
    if len(text := _text(value)) > limits.LABEL_CHARACTERS:
        raise ValueError(f"over the limit of {limits.LABEL_CHARACTERS} characters")
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")  # Labels that look alike are alike.


def _names(value: object) -> tuple[str, ...]:
    if isinstance(value, list | tuple) and not value:
        raise ValueError("expected a name, or a list of names")
    return tuple(_text(name).strip() for name in (value if isinstance(value, list | tuple) else [value]))


def _function(value: object) -> str:
    file, _, name = (part.strip() for part in _text(value).rpartition(":"))
    if not (file and name.isidentifier()):
        raise ValueError('expected a file and a function in it, as in "my_order.py:coordination"')
    return f"{file}:{name}"


def _start(value: object) -> str:
    text = _text(value).strip()
    return "lattice" if text.lower() == "lattice" else text


def _length_unit(value: object) -> str:
    unit = plain_spelling(_text(value))[:60]
    if unit.lower() in ("sigma", "σ"):
        return "sigma"
    unit_size(unit, "length")
    return unit


def _position(value: object) -> tuple[Quantity, ...]:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError("expected three lengths, [x, y, z]")
    return tuple(parse_quantity(length, "length") for length in value)


def _box(value: object) -> Lengths | tuple[Lengths, ...]:
    entries = value if isinstance(value, list | tuple) else [value] * 3
    nested = [isinstance(entry, list | tuple) for entry in entries]
    if len(entries) != 3 or any(nested) != all(nested):
        raise ValueError(
            "expected three lengths, [x, y, z], or three vectors, [[ax, ay, az], [bx, by, bz], [cx, cy, cz]]"
        )
    if all(nested):
        return tuple(map(_position, entries))
    edges = _position(entries)
    if min(edge.value for edge in edges) <= 0:
        raise ValueError("every edge must be positive")
    return edges


def _repeat(value: object) -> tuple[int, ...]:
    entries = value if isinstance(value, list | tuple) else [value] * 3
    expected = "a whole number of copies, or three, as in [3, 3, 3]"
    copies = [read_number(entry, expected) for entry in entries]
    if len(copies) != 3 or any(count != int(count) for count in copies):
        raise ValueError(f"expected {expected}")
    if min(copies) < 1:
        raise ValueError("must be at least 1 along every vector")
    if max(copies) > limits.SITES:
        raise ValueError(f"over the limit of {limits.SITES:,}")
    return tuple(map(int, copies))


Count = Annotated[int | None, whole(1, limits.PARTICLES)]
Length = Annotated[Quantity | None, positive("length")]
Size = Annotated[Quantity | None, positive("length", zero=True)]
Energy = Annotated[Quantity | None, positive("energy", zero=True)]
Mass = Annotated[Quantity | None, positive("mass")]
SiteMass = Annotated[Quantity | None, positive("mass", zero=True)]
Temperature = Annotated[Quantity | None, positive("temperature")]
Position = Annotated[tuple[Quantity, ...], PlainValidator(_position)]
Edges = Annotated[Lengths | tuple[Lengths, ...] | None, PlainValidator(_box)]  # Lengths, or vectors.
Repeat = Annotated[tuple[int, ...] | None, PlainValidator(_repeat)]
Fraction = Annotated[float, PlainValidator(_fraction)]
FractionOrAuto = Annotated[float | Literal["auto"], PlainValidator(_or_auto(_fraction))]
FLAG = PlainValidator(_flag)
Flag = Annotated[bool, FLAG]
Name = Annotated[str, PlainValidator(_text)]
Names = Annotated[tuple[str, ...] | None, PlainValidator(_names)]
Function = Annotated[str | None, PlainValidator(_function)]
Label = Annotated[str | None, PlainValidator(_label)]
Start = Annotated[str, PlainValidator(_start)]
LengthUnit = Annotated[str | None, PlainValidator(_length_unit)]
