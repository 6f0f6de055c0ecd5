"""A spec as plain TOML data: parsing it, and setting its dotted keys."""

import json
import re
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from hmc_cli.schema import limits
from hmc_cli.schema.quantities import NUMBER
from hmc_cli.text import UNDECODED, file_error

Document = dict[str, Any]
Key = tuple[str, ...]

_NAMED_BY_USER = (
    ("system", "species"),
    ("system", "pairs"),
    ("system", "molecules"),
    ("system", "types"),
    ("system", "parameters"),
    ("order",),
    ("bias",),
)
_TOO_DEEP = f"nested deeper than the limit of {limits.NESTING} levels"

# What people type that TOML refuses, looked for in a value once its strings are emptied.
_SLIPS = (
    (r"[“”„‘’]", 'has typographic quotes; use straight ones, "like these"'),
    (r"^[+-]?[\d.]+,\d", "has a comma in a number; write a decimal comma as a point, and 500,000 as 500_000"),
    (r"^\d+([ '\u202f]\d{3})+$", "has a separator in a number; write 500_000 or 5e5"),
    (r"^(?i:true|false)$", "must be in lower case: true or false"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "needs a digit on both sides of the decimal point"),
    (
        rf"(?<![\w.])(?>{NUMBER}) *[^\W\d_]",
        'is a quantity without quotes; quote number and unit, as in "30 fs"',
    ),
    (r"^[^\W\d]", "is text without quotes; put it in double quotes"),
)


def parse_document(text: str, source: Path) -> Document:
    """Parse TOML, with keys in lower case except for the names that the user chooses."""
    # Word processors and web pages leave spaces that TOML does not count as such. Strings keep theirs.
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|[\xa0\u2009\u202f]""", lambda found: found[1] or " ", text)
    try:
        return _with_folded_keys(parse_toml(text), ())
    except tomllib.TOMLDecodeError as error:
        raise file_error(source, *(list(_slips(text.split("\n"))) or [f"not valid TOML: {error}"])) from None
    except ValueError as error:
        raise file_error(source, str(error)) from None


def parse_toml(text: str) -> Document:
    # The parser's time and memory grow as the square of a dotted key's length, so that is checked first.
    if re.search(r"(?:\.[^.\n=,]++){64}", re.sub(r"(?m)^\s*#.*", "", text)):
        raise ValueError(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


@cache
def split_key(dotted: str) -> Key:
    """`system.pairs."A-B".Sigma` -> ("system", "pairs", "A-B", "sigma")."""
    key: Key = ()
    for quoted, bare in re.findall(r"""["']([^"']*)["']|([^.]+)""", dotted.strip()):
        key += _parts(quoted or bare.strip(), key)
        if len(key) > limits.NESTING:
            raise ValueError(_TOO_DEEP)
    return key


def with_value(table: Any, key: Key, value: Any, parents: Key = ()) -> Document:
    """A copy of `table` in which `key` holds `value`, or is absent if that is None."""
    if not isinstance(table, dict):
        raise ValueError(f"{'.'.join(parents)} is a value, not a table")
    name = key[0]
    if name not in table:
        name = next((other for other in table if other.lower() == name.lower()), name)
    if value is None and (len(key) == 1 or name not in table):
        return {other: entry for other, entry in table.items() if other != name}
    if len(key) > 1:
        return table | {name: with_value(table.get(name, {}), key[1:], value, (*parents, name))}
    return table | {name: _with_folded_keys(value, (*parents, name))}


def shown(value: object) -> str:
    """A value roughly as it was typed, cut short for a message."""
    text = str(value) if isinstance(value, float) else json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _parts(name: str, parents: Key) -> Key:
    """A target is the same key whether it is written `"order.x"` or `order.x`."""
    folded = _folded(name, parents)
    return tuple(folded.split(".", 1)) if parents == ("run", "until") else (folded,)


def _folded(name: str, parents: Key) -> str:
    of_a_pair = parents[:2] + parents[3:] == ("system", "pairs", "parameters")
    verbatim = parents[:1] == ("sweep",) or parents[:2] == ("system", "arguments")
    return name if parents in _NAMED_BY_USER or of_a_pair or verbatim else name.lower()


def _with_folded_keys(value: Any, parents: Key) -> Any:
    if len(parents) > limits.NESTING:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, list | tuple):
        return [_with_folded_keys(item, (*parents, "*")) for item in value]
    if not isinstance(value, dict):
        return value
    table: Document = {}
    for typed, entry in value.items():
        name, *inner = _parts(typed, parents)
        entry = {inner[0]: entry} if inner else entry
        table = _merged(table, {name: _with_folded_keys(entry, (*parents, name))}, parents)
    return table


def _merged(table: Any, more: Any, key: Key) -> Document:
    """To TOML, `[System]` and `[system.species.Ar]` are unrelated; here they are one table."""
    if not (isinstance(table, dict) and isinstance(more, dict)):
        raise ValueError(f"{'.'.join(key)}: given twice, in different letter case")
    for name, entry in more.items():
        table[name] = _merged(table[name], entry, (*key, name)) if name in table else entry
    return table


def _slips(lines: list[str]) -> Iterator[str]:
    """Name the cause on each line that is not TOML for a familiar reason."""
    table = key = ""
    for number, line in enumerate(lines[:2000], 1):
        line = line.strip()[:400]
        if header := re.fullmatch(r"\[+([^\[\],]+)\]+\s*(#.*)?", line):
            table = header[1].strip() + "."
            continue
        if assignment := re.fullmatch(r"""([\w."' -]+?)\s*=\s*(.*)""", line):
            key, value = table + assignment[1], assignment[2]
        else:  # Perhaps a line of a list.
            value = f"[{line}\n]" if line.startswith("{") or line.endswith(",") else "0"
        try:
            parse_toml(f"value = {value}")
        except ValueError:
            bare = re.sub(r""""[^"]*"|'[^']*'""", '""', value).partition("#")[0].strip()
            causes = [cause for pattern, cause in _SLIPS if re.search(pattern, bare)]
            if UNDECODED in value:
                causes = ["has characters in an unknown encoding; save the spec as UTF-8"]
            elif value.startswith('"') and "\\" in value:
                causes.append("has a backslash; use / in a path, or single quotes")
            if causes:
                yield f"{key}: line {number}, `{line[:60]}`, {causes[0]}"
